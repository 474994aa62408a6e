"""Tells a real jump, such as a cold charge, from a probe that fails to a plausible value.

Both move Tr away from Tj in one jump. After a real jump, Tr returns towards Tj at the rate that UA
gives, and Qr is as before. After a false one it does not, and Qr shifts by UA times the jump.

A false jump stays in doubt until both kinds of failure are ruled out. A stuck probe stays at the
level that it jumped to. A probe with a new offset keeps Qr shifted. If the vessel is at rest and
its probes agree, it is neither.
"""

from edge_app.engine.heat.model import QR, TJ, TR, Tuning
from edge_app.engine.heat.probe import LARGE_JUMP_K
from edge_app.engine.state import State


class JumpCheck:
    def __init__(self, tuning: Tuning) -> None:
        self._tuning = tuning
        self._shift_kw = 0.0  # what a false jump would add to Qr; 0 if none is in question
        self._before_kw = 0.0
        self._age_s = 0.0  # counts only while Tr is accepted, since nothing else can judge it
        self._jumped_to: tuple[int, float, float] | None = None  # which probe, where, and how far
        self.in_doubt = False

    @property
    def is_open(self) -> bool:
        return bool(self._shift_kw)

    @property
    def _is_false(self) -> bool:
        return self.in_doubt and self._age_s > self._tuning.response

    def note(self, expected: list[float], x: list[float], ua: float) -> float:
        """Call this after a jump. One that brings Tr and Tj together is a probe that recovered.

        Returns the kW of Qr that only the false reading explained.
        """
        was, now = expected[TR] - expected[TJ], x[TR] - x[TJ]
        probe = max(TR, TJ, key=lambda state: abs(x[state] - expected[state]))
        if abs(now - was) <= LARGE_JUMP_K or (
            self._is_false and self._jumped_to and self._jumped_to[0] != probe
        ):
            return 0.0
        if abs(now) <= abs(was):
            false_kw = ua * (was - now) * self.in_doubt
            self._shift_kw, self.in_doubt = 0.0, False
            return false_kw
        self._jumped_to = probe, x[probe], abs(now - was)
        if not self._is_false:
            self._shift_kw, self._before_kw = ua * (now - was), expected[QR]
            self._age_s, self.in_doubt = 0.0, False
        return 0.0

    def follow(self, x: list[float], elapsed_s: float) -> None:
        """Call this in each scan in which Tr was accepted."""
        if not self._shift_kw:
            return
        shifted = (x[QR] - self._before_kw) / self._shift_kw > 0.5
        if self._is_false and self._jumped_to:
            probe, level, size = self._jumped_to
            stuck = abs(x[probe] - level) < size / 2
            at_rest = (
                abs(x[TR] - x[TJ]) < min(size / 2, LARGE_JUMP_K)
                and abs(x[QR] / self._shift_kw) < 0.5
            )
            self.in_doubt = (stuck or shifted) and not at_rest
        else:
            self._age_s += elapsed_s
            self.in_doubt = shifted
        if not self.in_doubt and self._age_s > self._tuning.response:
            self._shift_kw = 0.0

    def state(self) -> State:
        """These keys are stored, so they must not be renamed."""
        return {
            "leap": [self._shift_kw, self._before_kw, self._age_s],
            "landed": self._jumped_to and list(self._jumped_to),
        }

    def resume(self, state: State) -> None:
        self._shift_kw, self._before_kw, self._age_s = state.get("leap", (0.0, 0.0, 0.0))
        self._jumped_to = tuple(saved) if (saved := state.get("landed")) else None
        self.in_doubt = self.is_open and self._age_s > self._tuning.response
