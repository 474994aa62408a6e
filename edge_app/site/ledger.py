"""[ledger]: what is kept in `state_dir`."""

from dataclasses import dataclass

from edge_app.site import values as v
from edge_app.site.keys import key


@dataclass(frozen=True, kw_only=True)
class LedgerSettings:
    keep_readings: float = key(
        v.duration, "How long raw readings are kept, counted in running time.", 90 * 86400.0
    )
    budget_mb: float = key(
        v.positive(), "Above this size, the ledger drops its oldest raw readings early.", 1000.0
    )
