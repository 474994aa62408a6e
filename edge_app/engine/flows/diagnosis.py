"""Stage 4: lasting faults. Finds the likeliest, allows for it, and looks again.

Three things can tell causes apart: more balances, load changes (`evidence` weighs both), and which
meter moved when the imbalance did (`onset`). Without them, every cause that fits stays a suspect.
"""

from typing import NamedTuple

import numpy as np

from edge_app.engine.arrays import Z95, Floats, Indices
from edge_app.engine.flows import evidence, onset
from edge_app.engine.flows.blocks import Blocks
from edge_app.engine.flows.evidence import SHAPES, Causes, Fit
from edge_app.engine.flows.fault import Fault, merged
from edge_app.engine.flows.meters import Meters

DECISIVE = 6.0  # a log Bayes factor: to detect a fault, and to clear a suspect
SURE = 0.98  # the posterior probability at which a cause is named
MOST_FAULTS = 6


class _Lead(NamedTuple):
    """One further fault, whatever its cause."""

    odds: Floats  # [shape, cause]: log posterior, the best at 0
    courses: Floats  # [shape, cause, block]
    error: Floats  # [block, stream] of the best


class Diagnosis:
    def __init__(self, meters: Meters, causes: Causes, blocks: Blocks, new: int) -> None:
        """The last `new` blocks are this window's."""
        self._meters, self._causes, self._blocks = meters, causes, blocks
        self._current = len(blocks.time) - new
        self._past = evidence.weigh(meters, blocks)

    def faults(self, test_failed: bool) -> list[Fault]:
        """If the window failed the global test, there is at least one."""
        leads: list[_Lead] = []
        while len(leads) < MOST_FAULTS and (lead := self._look(leads, 1.0, DECISIVE)):
            leads.append(lead)
        # Judge each again in the light of the others, and of how well they all fit.
        temper = Fit(self._past, [lead.error for lead in leads]).overdispersion() if leads else 1.0
        for _ in range(len(leads) if len(leads) > 1 or temper > 1 else 0):
            if lead := self._look(leads := leads[1:], temper, DECISIVE):
                leads.append(lead)

        now = [lead for lead in leads if lead.error[self._current :].any()]
        faults = [self._fault(lead) for lead in now if test_failed or not self._tolerable(lead)]
        if test_failed and not faults and (lead := self._look(leads, temper, -np.inf, now=True)):
            faults.append(self._fault(lead))
        return merged(faults)

    def _look(
        self, known: list[_Lead], temper: float, least: float, *, now: bool = False
    ) -> _Lead | None:
        """A further fault, if its log Bayes factor is above `least`; `now`, one in this window."""
        fit = Fit(self._past, [lead.error for lead in known])
        found, courses = evidence.compare(
            self._causes, self._blocks, self._past, fit, temper, self._current * now
        )
        if not np.logaddexp.reduce(found, axis=None) - np.log(found.size) > least:
            return None
        likeliest = courses[np.unravel_index(found.argmax(), found.shape)]
        odds = found + onset.evidence(self._causes, self._blocks, courses, likeliest)
        shape, cause = np.unravel_index(odds.argmax(), odds.shape)
        error = np.outer(courses[shape, cause], self._causes.directions[cause])
        return _Lead(odds - odds.max(), courses, error)

    def _tolerable(self, lead: _Lead) -> bool:
        """Whether a meter could explain it and still be within its stated uncertainty."""
        streams, now = len(self._meters.names), np.s_[self._current :]
        allowed = Z95 * np.linalg.norm(self._past.calibration[now], axis=2).T
        within = np.all(np.abs(lead.courses[:, :streams, now]) <= allowed, axis=2)
        return bool(np.any(within & (lead.odds[:, :streams] > np.log(1 - SURE))))

    def _fault(self, lead: _Lead) -> Fault:
        streams, posterior = len(self._meters.names), np.exp(lead.odds) / np.exp(lead.odds).sum()
        by_cause, shapes = posterior.sum(axis=0), lead.odds.argmax(axis=0)
        causes = np.argsort(-by_cause)[: np.sum(lead.odds.max(axis=0) > -DECISIVE)]
        best = causes[0]
        if best < streams and by_cause[best] >= SURE:
            kind, causes = "drift" if SHAPES[shapes[best]] == "drift" else "bias", causes[:1]
        elif causes.max() >= streams and posterior[0].sum() < (1 - SURE) * by_cause[streams:].sum():
            # It ignores the load. A meter's constant offset would too, so that stays a suspect.
            kind, causes = "leak", causes[np.argsort(causes < streams, kind="stable")]
        else:
            kind = "imbalance"
        if causes.max() >= streams:
            causes = np.r_[causes, np.setdiff1d(self._shut(causes[causes >= streams]), causes)]
        courses = lead.courses[shapes[causes], causes]
        began = int(np.argmax(courses[0] != 0))
        return Fault(
            kind=kind,
            suspects=np.isin(np.arange(streams), causes),
            leaks=tuple(self._causes.balances[c - streams] for c in causes if c >= streams),
            sizes=courses[:, self._current :],
            directions=self._causes.directions[causes],
            is_leak=causes >= streams,
            follows_load=SHAPES[shapes[causes[0]]] != "offset",
            since=float(self._blocks.time[began]) if began else None,
        )

    def _shut(self, leaks: Indices) -> Indices:
        """Outlets that read zero beside these leaks. A meter dead at zero looks just like one."""
        balances = np.array(self._causes.balances)[leaks - len(self._meters.names)]
        outlets = np.any(self._meters.balances.matrix[balances] < 0, axis=0)
        return np.flatnonzero(outlets & (self._blocks.mean[-1] == 0))
