"""The running filter.

While scans are regular and complete it uses the fixed gain. A missing reading or an uneven step
makes it carry P as a full Kalman filter does, until P is back at its steady value.
"""

from collections.abc import Mapping, Sequence
from functools import lru_cache, partial
from typing import NamedTuple

import numpy as np

from edge_app.engine.arrays import Floats
from edge_app.engine.heat import kalman
from edge_app.engine.heat.model import QR, SLOPE, OperatingPoint, Tuning

TICKS = 50  # in a scan. Steps are whole ticks, so that their matrices can be used again
DIFFUSE = 1e8  # a variance for a state that is not known, in units of a reading's variance
MOVING = 100  # a temperature may move this many sigmas of a reading in the time C/UA


class Update(NamedTuple):
    """What the filter did in one scan, for a backward pass."""

    transition: Floats | None  # from the scan before; None at a start
    readings: dict[int, float]  # that it used, by the state that each reads
    x: list[float]
    covariance: Floats


class Observer:
    """Call `predict`, then `correct`. Variances are in units of one reading's."""

    def __init__(self, tuning: Tuning) -> None:
        self._tuning = tuning
        self._read = tuning.tr_read, tuning.tj_read
        self._source = [*range(4), *(lag.source for lag in tuning.lags.values())]  # of each state
        self.x = [0.0] * len(self._source)
        self._transition: Floats | None = None
        self._readings: tuple[float | None, float | None] = None, None
        self._p: Floats | None = None  # None while it is steady
        self._spare_ticks = 0.0  # what rounding left over, so that no time is lost
        self.solve(tuning.stated)

    def solve(self, point: OperatingPoint) -> None:
        """Find the fixed gain at a new operating point."""
        self.point, self.steady = point, self._tuning.design(point)
        self._step = lru_cache(4 * TICKS)(partial(kalman.discretise, self.steady.model))
        self._advance = np.hstack(self.steady.step[:2])
        self._gains: list[list[float]] = self.steady.gain.tolist()
        self._priors: list[float] = self.steady.prior.diagonal().tolist()
        self.steady_qr_variance = float(self.steady.posterior[QR, QR])

    def start(self, tr: float, tj: float) -> None:
        """From one pair of readings, with Qr unknown."""
        self.resume([tr, tj, 0.0, 0.0], {})
        variances = self.steady.posterior.diagonal()
        self._p = np.eye(len(self.x))
        self._p[QR, QR], self._p[SLOPE, SLOPE] = DIFFUSE * variances[QR], 30 * variances[SLOPE]
        # A temperature may be changing, and so be ahead of its lagged state.
        for state, (source, lag_s) in enumerate(self._tuning.lags.values(), SLOPE + 1):
            unread = source if state in self._read else state
            self._p[unread, unread] += (MOVING * lag_s / self._tuning.reactor.time_constant) ** 2
        self._transition, self._readings = None, (None, None)

    def resume(self, x: Sequence[float], lagged: Mapping[str, float]) -> None:
        """A lag that is not in `lagged` starts at rest."""
        lags = self._tuning.lags.items()
        self.x, self._p = [*x, *(lagged.get(key, x[lag.source]) for key, lag in lags)], None

    def predict(self, elapsed_s: float, *inputs: float) -> None:
        exact = self._spare_ticks + elapsed_s / self._tuning.scan_s * TICKS
        ticks = TICKS if abs(exact - TICKS) < 1 else round(exact)
        self._spare_ticks = exact - ticks
        if ticks == TICKS and self._p is None:
            self.x = self._advance.dot([*self.x, *inputs]).tolist()
            self._transition = self.steady.step.transition
            return
        g, f, q = self._step(ticks / TICKS * self._tuning.scan_s)
        self.x, self._transition = (g.dot(self.x) + f.dot(inputs)).tolist(), g
        self._p = g.dot(self.steady.posterior if self._p is None else self._p).dot(g.T) + q

    def spread(self, state: int) -> float:
        """The variance of a reading about the prediction."""
        return 1 + (self._priors[state] if self._p is None else self._p.item(state, state))

    def forget(self, state: int) -> None:
        """The next reading replaces this temperature, and says nothing of Qr."""
        self._p = self.steady.prior.copy() if self._p is None else self._p
        together = np.equal(self._source, self._source[state])
        self._p[np.ix_(together, together)] += DIFFUSE

    def correct(self, tr: float | None, tj: float | None) -> None:
        x, self._readings = self.x, (tr, tj)
        if self._p is None and tr is not None and tj is not None:
            first, second = tr - x[self._read[0]], tj - x[self._read[1]]
            self.x = [v + k * first + m * second for v, (k, m) in zip(x, self._gains, strict=True)]
            return
        p = self.steady.prior if self._p is None else self._p
        for state, reading in zip(self._read, self._readings, strict=True):
            if reading is not None:
                column, spread = p[:, state], 1 + p.item(state, state)
                weight = (reading - x[state]) / spread
                x = [v + weight * c for v, c in zip(x, column.tolist(), strict=True)]
                p = p - column[:, None] * column / spread
        self.x = x
        ratios = (p.diagonal() / self.steady.posterior.diagonal()).tolist()
        self._p = None if min(ratios) > 0.99 and max(ratios) < 1.01 else (p + p.T) / 2

    @property
    def update(self) -> Update:
        pairs = zip(self._read, self._readings, strict=True)
        readings = {state: reading for state, reading in pairs if reading is not None}
        covariance = self.steady.posterior if self._p is None else self._p.copy()
        return Update(self._transition, readings, self.x, covariance)

    @property
    def qr_variance(self) -> float:
        return self.steady_qr_variance if self._p is None else self._p.item(QR, QR)
