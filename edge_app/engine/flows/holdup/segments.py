"""A stretch of scans, cut where a fault could begin or end, as weighted rows for the regression.

imbalance = hold-up + calibration error + the segment's own standing error + noise
"""

import numpy as np

from edge_app.engine.arrays import Floats, Mask
from edge_app.engine.flows.holdup.model import Regression, Response
from edge_app.engine.flows.limits import AGREES, MODEL_ERROR, TINY, UNUSUAL
from edge_app.engine.flows.meters import WANDER, Meters
from edge_app.engine.flows.series import filled

MISFIT_SHARE = 1 / 3  # of the last response's residual variance, which the next may also leave


class Segments:
    """Arrays are [scan, node] or [segment, node]."""

    def __init__(
        self, meters: Meters, readings: Floats, variance: Floats, cuts: list[int], inflows: Mask
    ) -> None:
        """`inflows` [node] is true where the inflows lead."""
        nodes, values = meters.nodes, filled(readings)
        self._starts = np.array(sorted({0, *cuts}))
        self._lengths = np.diff(self._starts, append=len(values))
        self._read = nodes.complete(~np.isnan(readings))
        self._count = np.add.reduceat(1.0 * self._read, self._starts) + TINY
        self._calibration = np.sqrt(meters.calibration_variance(values) @ nodes.squares.T)
        self.imbalance, noise = values @ nodes.matrix.T, variance @ nodes.squares.T
        self.variance = np.where(self._read, noise, np.inf)

        # Hold-up means that the other side follows late. If the leader moved alone, it was wrong.
        # If the other side moved less than the noise, the leader's noise would look like hold-up.
        followers = nodes.matrix * ((nodes.matrix > 0) != inflows[:, None])
        following = values @ followers.T
        followed, self._swing = self._scatter(following), following.var(axis=0)
        noise = self._means(noise) * (1 + UNUSUAL * np.sqrt(2 / self._count))
        unsteady = self._scatter(self.imbalance) / AGREES**2
        self._alone = unsteady > np.maximum(followed, noise)
        self._followed = (followed > noise) & ~self._alone
        self.shaped = np.any(self._followed & (unsteady > noise), axis=0)  # [node]: beyond noise

    def shapes(
        self, known: list[Regression], clear: Mask, last: Response, regressors: Floats
    ) -> list[Regression]:
        """Adds the shapes within the segments to `known`. A standing error may have any size."""
        unexplained = self._scatter(self.imbalance - last.predict(regressors))
        # With no response yet, the residuals are the hold-up itself.
        misfit = np.where(last.has_holdup, MISFIT_SHARE, MODEL_ERROR**2) * unexplained
        return self._added(known, regressors, clear, misfit, self._followed, np.inf)

    def levels(
        self,
        known: list[Regression],
        clear: Mask,
        last: Response,
        regressors: Floats,
        faulty: bool,
    ) -> list[Regression]:
        """Like `shapes`, with the segments' means too. Only a clear standing error is allowed."""
        standing, unexplained, inflation = self._residuals(last, regressors)
        calibration = self._means(self._calibration) ** 2
        expected = self._means(last.variance(regressors)) + calibration
        if not faulty:
            mean = np.add.reduceat(regressors, self._starts) / self._lengths[:, None, None]
            expected += last.uncertainty(mean)
        # Readings that already close the balance have no standing error.
        by_chance = calibration + unexplained / self._count
        opened = self._means(self.imbalance) ** 2 > UNUSUAL**2 * by_chance
        clear_error = opened & (standing**2 > UNUSUAL**2 * expected)
        # An open balance is hold-up only if the other side goes on to move. Until then it may be a
        # fault.
        later = np.logical_or.accumulate(self._followed[::-1])[::-1]
        follows = np.where(opened, later, self._followed.any(axis=0))
        counted = self._followed | (follows & ~clear_error & ~self._alone)
        allowed = WANDER**2 * calibration + clear_error * standing**2
        return self._added(known, regressors, clear, inflation * unexplained, counted, allowed)

    def explained(self, response: Response, regressors: Floats) -> Mask:
        """[node]: whether the response explains most of what the following side did.

        If not, it has only explained the leader's own slow noise, which is in the imbalance too.
        """
        unexplained = self._scatter(self.imbalance - response.predict(regressors))
        counts = self._count * self._followed
        total_swing = counts.sum(axis=0) * self._swing
        return np.asarray(2 * np.sum(counts * unexplained, axis=0) < total_swing)

    def _residuals(self, response: Response, regressors: Floats) -> tuple[Floats, Floats, Floats]:
        """The residuals' mean and variance, and how many are worth one independent residual."""
        residuals = self.imbalance - response.predict(regressors)
        residuals -= response.standing * self._calibration
        changes, unexplained = np.zeros_like(residuals), self._scatter(residuals)
        changes[1:] = residuals[1:] - residuals[:-1]
        changes[self._starts] = 0
        # For AR(1) noise that is  (1 + ρ) / (1 − ρ).
        inflation = 4 * unexplained / (self._means(changes**2) + TINY) - 1
        return self._means(residuals), unexplained, np.clip(inflation, 1, self._count + 1)

    def _added(
        self,
        known: list[Regression],
        regressors: Floats,
        clear: Mask,
        misfit: Floats,
        counted: Mask,
        allowed: Floats | float,
    ) -> list[Regression]:
        """`allowed` is the variance of each segment's standing error."""
        weights = 1 / np.maximum(self.variance, self._each(np.where(counted, misfit, np.inf)))
        total = np.add.reduceat(weights, self._starts) + TINY
        shares = (1 - (1 + total * allowed) ** -0.5) / total  # generalised least squares
        added = []
        for node, (regression, own) in enumerate(zip(known, weights.T, strict=True)):
            if own.any():
                rows = self._rows(node, regression.leads, regressors, clear)
                regression = regression.added(self._sums(rows, own, shares[:, node]))
            added.append(regression)
        return added

    def _rows(self, node: int, leads: Mask, regressors: Floats, clear: Mask) -> Floats:
        """z [scan, column]: the calibration error, the leaders' `clear` φ, and the imbalance."""
        leaders = (regressors[:, meter] for meter in np.flatnonzero(leads))
        rows = np.column_stack([self._calibration[:, node], *leaders, self.imbalance[:, node]])
        rows[:, 1:-1] *= clear[:, leads].reshape(len(rows), -1)
        return rows

    def _sums(self, rows: Floats, weights: Floats, shares: Floats) -> Floats:
        """Σ w zᵀz, after a share of each segment's sum has been taken from its rows.

        The rows set the daemon's peak memory, so they are changed in place.
        """
        for start, length, share in zip(self._starts, self._lengths, shares, strict=True):
            segment = slice(start, start + length)
            rows[segment] -= share * (weights[segment] @ rows[segment])
        rows *= np.sqrt(weights)[:, None]
        return np.asarray(rows.T @ rows)

    def _each(self, values: Floats) -> Floats:
        """Each segment's values, for each of its scans."""
        return np.repeat(values, self._lengths, axis=0)

    def _means(self, values: Floats) -> Floats:
        return np.asarray(np.add.reduceat(values * self._read, self._starts) / self._count)

    def _scatter(self, values: Floats) -> Floats:
        return self._means((values - self._each(self._means(values))) ** 2)
