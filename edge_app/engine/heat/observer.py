"""The running filter.

While scans are regular and complete it uses the fixed gain. A missing reading or an uneven step
makes it carry P as a full Kalman filter does, until P is back at its steady value.
"""

from collections.abc import Sequence
from functools import lru_cache, partial

import numpy as np

from edge_app.engine.arrays import Floats
from edge_app.engine.heat import kalman
from edge_app.engine.heat.model import QR, SLOPE, TJ, TR, Point, Tuning

TICKS = 50  # in a scan. Steps are whole ticks, so that their matrices can be used again
UNKNOWN = 1e8  # a variance that says nothing, in units of a reading's


class Observer:
    """Call `predict`, then `correct`. Variances are in units of one reading's."""

    def __init__(self, tuning: Tuning) -> None:
        self._tuning = tuning
        self.x = [0.0] * 4
        self._p: Floats | None = None  # None while it is steady
        self._spare_ticks = 0.0  # what rounding left over, so that no time is lost
        self.solve(Point(tuning.reactor.heat_capacity))

    def solve(self, point: Point) -> None:
        """Find the fixed gain at a new operating point."""
        self.point, self.steady = point, self._tuning.design(point)
        self._step = lru_cache(4 * TICKS)(partial(kalman.discretise, self.steady.model))
        self._advance = np.hstack(self.steady.step[:2])
        self._gains: list[list[float]] = self.steady.gain.tolist()
        self._priors: list[float] = self.steady.prior.diagonal().tolist()
        self.steady_qr_variance = float(self.steady.posterior[QR, QR])

    def start(self, tr: float, tj: float) -> None:
        """From one pair of readings, with Qr unknown."""
        self.x = [tr, tj, 0.0, 0.0]
        variances = self.steady.posterior.diagonal()
        self._p = np.diag([1, 1, UNKNOWN * variances[QR], 30 * variances[SLOPE]])

    def resume(self, x: Sequence[float]) -> None:
        self.x, self._p = list(x), None

    def predict(self, elapsed_s: float, side_kw: float, inlet: float) -> None:
        exact = self._spare_ticks + elapsed_s / self._tuning.scan_s * TICKS
        ticks = TICKS if abs(exact - TICKS) < 1 else round(exact)
        self._spare_ticks = exact - ticks
        if ticks == TICKS and self._p is None:
            self.x = self._advance.dot([*self.x, side_kw, inlet]).tolist()
            return
        g, f, q = self._step(ticks / TICKS * self._tuning.scan_s)
        self.x = (g.dot(self.x) + f.dot([side_kw, inlet])).tolist()
        self._p = g.dot(self.steady.posterior if self._p is None else self._p).dot(g.T) + q

    def spread(self, state: int) -> float:
        """The variance of a reading about the prediction."""
        return 1 + (self._priors[state] if self._p is None else self._p.item(state, state))

    def forget(self, state: int) -> None:
        """The next reading replaces this temperature, and says nothing of Qr."""
        self._p = self.steady.prior.copy() if self._p is None else self._p
        self._p[state, state] += UNKNOWN

    def correct(self, tr: float | None, tj: float | None) -> None:
        x = self.x
        if self._p is None and tr is not None and tj is not None:
            first, second = tr - x[TR], tj - x[TJ]
            self.x = [v + k * first + m * second for v, (k, m) in zip(x, self._gains, strict=True)]
            return
        p = self.steady.prior if self._p is None else self._p
        for state, reading in ((TR, tr), (TJ, tj)):
            if reading is not None:
                column, spread = p[:, state], 1 + p.item(state, state)
                weight = (reading - x[state]) / spread
                x = [v + weight * c for v, c in zip(x, column.tolist(), strict=True)]
                p = p - column[:, None] * column / spread
        self.x = x
        ratios = (p.diagonal() / self.steady.posterior.diagonal()).tolist()
        self._p = None if min(ratios) > 0.99 and max(ratios) < 1.01 else (p + p.T) / 2

    @property
    def qr_variance(self) -> float:
        return self.steady_qr_variance if self._p is None else self._p.item(QR, QR)
