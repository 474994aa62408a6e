"""[simulation]: the true flows and the script that `simulate` plays. The daemon ignores it."""

import math
from dataclasses import dataclass

from edge_app.site import values as v
from edge_app.site.keys import key, listed_sections, named_sections
from edge_app.site.simulated_reactor import SimulatedReactor

EVENT_KINDS = ("load", "spike", "bias", "dropout", "freeze")


@dataclass(frozen=True, kw_only=True)
class ScriptEvent:
    kind: str = key(v.choice(EVENT_KINDS), "A real change of load, or a fault of the instrument.")
    target: str = key(
        v.text, 'NETWORK.STREAM; for a fault also a signal; for a dropout also "plc".'
    )
    at: float = key(v.positive(v.quantity("s"), or_zero=True), "When it starts.", 0.0)
    until: float = key(v.duration, "When it ends; a spike lasts for one reading.", math.inf)
    size: float = key(v.number, "The new flow, or what a spike or bias adds.", 0.0)


@dataclass(frozen=True, kw_only=True)
class Simulation:
    flows: dict[str, float] = key(
        v.table_of(v.number), "True flows by NETWORK.STREAM; the balances give the rest.", {}
    )
    line_pack: dict[str, float] = key(
        v.table_of(v.duration), "By NETWORK: how late the flows that are not given follow.", {}
    )
    damping: dict[str, float] = key(
        v.table_of(v.duration), "By NETWORK.STREAM: the time constant of its meter.", {}
    )
    seed: int = key(v.integer(0, 2**32), "Of the noise.", 0)
    events: tuple[ScriptEvent, ...] = listed_sections(ScriptEvent, "event")
    reactors: dict[str, SimulatedReactor] = named_sections(SimulatedReactor, "reactor")
