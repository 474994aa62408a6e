"""A window's readings after screening, and their means."""

from typing import NamedTuple

import numpy as np

from edge_app.engine.arrays import Floats, Indices, Mask, or_zero
from edge_app.engine.flows.limits import MODEL_ERROR
from edge_app.engine.flows.meters import Meters

SKEW = 0.5  # scans by which one meter may be ahead of another, as they are polled in turn


class Means(NamedTuple):
    """Over some scans. Stacks of them have the same fields."""

    mean: Floats  # [stream], NaN if not read
    variance: Floats  # [stream], from noise and imputation
    holdup: Floats  # [node]
    holdup_variance: Floats  # [node]

    def net(self, meters: Meters) -> Floats:
        """The means less the hold-up: these should close the balances. 0 if not read."""
        return or_zero(self.mean - self.holdup @ meters.nodes.spread.T)


class Samples(NamedTuple):
    times: Floats  # [scan]
    spans: Floats  # [scan]
    readings: Floats  # [scan, stream], NaN where a meter is out
    weights: Floats  # [scan, stream]
    unfollowed: Mask  # [scan, stream]: jumps of a reading that the other meters have not followed
    variance: Floats  # [scan, stream], as it counts in a mean
    holdup: Floats  # [scan, node], its rate
    holdup_variance: Floats  # [scan, node], as it counts in a mean
    holdup_errors: Floats  # [scan, node, error]: see Response.errors
    storage: Floats  # [node]: the most that a step stores, in scans of that step; 0 if no hold-up

    def means(self, meters: Meters, rows: Indices) -> Means:
        spans, weights, readings = self.spans[rows], self.weights[rows], self.readings[rows]
        total, own = spans @ weights, self.variance[rows]
        shares = spans[:, None] / np.where(total > 0, total, np.nan)
        mean = np.sum(shares * weights * readings, axis=0, where=weights > 0) + 0 * shares[0]
        variance = np.fmin(np.sum(shares**2 * weights * own, axis=0), own.max(axis=0))
        # Line pack's readings are differences, so in a sum all but the first and last cancel.
        variance = np.where(meters.packs, variance / len(rows), variance)
        if not self.storage.any():
            return Means(mean, variance, self.storage, self.storage)
        # Hold-up passes, so its error in a mean is a share of what was stored meanwhile.
        share = spans / spans.sum()
        stored = np.cumsum(share[:, None] * self.holdup[rows], axis=0)
        swing = stored.max(axis=0, initial=0) - stored.min(axis=0, initial=0)
        error = (MODEL_ERROR * swing) ** 2 + share**2 @ self.holdup_variance[rows]
        error += np.sum(np.tensordot(share, self.holdup_errors[rows], 1) ** 2, axis=1)
        if not total.all():
            error += self.unseen(meters, rows) * ~meters.nodes.complete(total > 0)
        return Means(mean, variance, stored[-1], error)

    def lateness(self, meters: Meters, rows: Indices, scans: Floats | float = SKEW) -> Floats:
        """[stream]: the variance of a mean, if its meter may be so many `scans` late."""
        moved = or_zero(self.readings[rows[-1]] - self.readings[rows[0]]) * ~meters.packs
        return np.asarray((moved * scans / len(rows) * (not meters.steady)) ** 2)

    def unseen(self, meters: Meters, rows: Indices) -> Floats:
        """[node]: the variance of the hold-up that a meter's moves cause while it is out."""
        values = or_zero(self.readings[rows])
        residuals = values @ meters.nodes.matrix.T - self.holdup[rows]
        return np.asarray((self.storage / len(rows)) ** 2 * residuals.var(axis=0))

    def moves(self) -> Floats:
        """[scan, stream]: of each reading since the last scan; 0 where either is out."""
        return or_zero(np.diff(self.readings, axis=0, prepend=np.nan))

    def implied(self, meters: Meters) -> Floats:
        """The readings, with those that are out inferred from the others; else NaN."""
        flows, held = np.full(self.readings.shape, np.nan), self.holdup @ meters.nodes.spread.T
        for reduced, rows in meters.balances.groups(~np.isnan(self.readings)):
            inferred = or_zero(self.readings[rows] - held[rows]) @ reduced.infer.T
            flows[rows] = np.where(reduced.observable, inferred + held[rows], np.nan)
        return np.where(np.isnan(self.readings), flows, self.readings)


def stack(means: list[Means]) -> Means:
    return Means(*(np.array(column) for column in zip(*means, strict=True)))
