"""Tells a cold charge from a probe that has failed to a level at which it still looks alive.

Both part Tr from Tj in one leap. After a real leap the batch closes on its jacket as UA says it
must, and Qr is as before. After a false one it does not, and Qr shifts by UA times the leap.
"""

from edge_app.engine.heat.model import QR, TJ, TR, Tuning
from edge_app.engine.heat.probe import LEAP
from edge_app.engine.state import State


class Leap:
    def __init__(self, tuning: Tuning) -> None:
        self._tuning = tuning
        self._shift_kw = 0.0  # what a false leap would add to Qr; 0 if none is in question
        self._before_kw = self._age_s = 0.0
        self.in_doubt = False

    def note(self, expected: list[float], x: list[float]) -> None:
        """After a jump. One that brings the two together is a probe coming back."""
        was, now = expected[TR] - expected[TJ], x[TR] - x[TJ]
        if abs(now - was) > LEAP:
            self._shift_kw = self._tuning.reactor.ua * (now - was) * (abs(now) > abs(was))
            self._before_kw, self._age_s, self.in_doubt = expected[QR], 0.0, False

    def follow(self, qr_kw: float, elapsed_s: float) -> None:
        if self._shift_kw:
            self._age_s += elapsed_s
            self.in_doubt = (qr_kw - self._before_kw) / self._shift_kw > 0.5
            if not self.in_doubt and self._age_s > self._tuning.response:
                self._shift_kw = 0.0

    def state(self) -> State:
        return {"leap": [self._shift_kw, self._before_kw, self._age_s]}

    def resume(self, state: State) -> None:
        self._shift_kw, self._before_kw, self._age_s = state.get("leap", (0.0, 0.0, 0.0))
