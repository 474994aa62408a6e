"""A window boiled down to a few blocks of scans, cut where the imbalance changes."""

from collections.abc import Iterator
from itertools import islice, pairwise
from typing import NamedTuple

import numpy as np
from scipy.special import chdtri

from edge_app.engine.arrays import Floats, Indices
from edge_app.engine.flows.balances import label_rows
from edge_app.engine.flows.meters import Meters
from edge_app.engine.flows.series import median

PARTS = 6  # even cuts, so that load changes within a window count as evidence
MOST_CUTS = 10  # besides those
FLANKS = (1, 5)  # scans whose median is a level at a block's edge
SKEW = 0.5  # scans by which one meter may be ahead of another, at one sigma
FALSE_CUTS = 1e-3  # a window

# The share of a calibration error that is not constant, but moves with pressure and temperature.
# Without it, an hour of quiet readings would claim to know the meters better than their maker.
WANDER = 0.2


class Samples(NamedTuple):
    """A window's readings after stages 2 and 3."""

    times: Floats  # [scan]
    spans: Floats  # [scan]
    readings: Floats  # [scan, stream], NaN where a meter is out
    weights: Floats  # [scan, stream]
    variance: Floats  # [scan, stream], as it counts in a mean

    def means(self, rows: Indices) -> tuple[Floats, Floats]:
        """Each meter's mean over these scans, or NaN, and that mean's variance from noise."""
        spans, weights = self.spans[rows, None], self.weights[rows]
        total = np.sum(spans * weights, axis=0)
        shares = spans / np.where(total > 0, total, np.nan)
        variance = np.sum(shares**2 * weights * self.variance[rows], axis=0)
        mean = np.sum(shares * weights * self.readings[rows], axis=0, where=weights > 0)
        return np.where(total > 0, mean, np.nan), np.fmin(variance, self.variance[rows].max(axis=0))

    def implied(self, meters: Meters) -> Floats:
        """The readings, with those that are out inferred from the others; else NaN."""
        flows = np.full(self.readings.shape, np.nan)
        for reduced, rows in meters.balances.groups(~np.isnan(self.readings)):
            inferred = np.nan_to_num(self.readings[rows]) @ reduced.infer.T
            flows[rows] = np.where(reduced.observable, inferred, np.nan)
        return flows


class Blocks(NamedTuple):
    """Arrays [block] and [block, stream]: all that stage 4 remembers of the past."""

    time: Floats  # of its first scan
    share: Floats  # of its window's data
    edge: Floats  # 1 where a fault may begin or end: a window's start, or a change of imbalance
    mean: Floats
    variance: Floats
    jitter: Floats  # the variance of one reading
    first: Floats  # [block, flank, stream]: the levels as it starts
    last: Floats  # and as it ends


def divide(meters: Meters, samples: Samples) -> tuple[Indices, Blocks]:
    """The first scan of each block, and the blocks."""
    starts, edges = (np.array([0]), [0]) if meters.steady else _cuts(meters, samples)
    blocks = []
    for first, end in pairwise([*starts, len(samples.times)]):
        readings = samples.readings[first:end]
        blocks.append(
            (
                samples.times[first],
                samples.spans[first:end].sum() / samples.spans.sum(),
                first in edges,
                *comparable_means(meters, samples, np.arange(first, end)),
                samples.variance[first:end].min(axis=0),
                [median(readings[:flank]) for flank in FLANKS],
                [median(readings[-flank:]) for flank in FLANKS],
            )
        )
    return starts, Blocks(*(np.array(column, dtype=float) for column in zip(*blocks, strict=True)))


def comparable_means(meters: Meters, samples: Samples, rows: Indices) -> tuple[Floats, Floats]:
    """Means to test the balances on, and their variances."""
    if meters.steady:
        return samples.means(rows)
    # As the load moves, means agree only over the same scans: those with the same meters read.
    rows = rows[meters.balances.best_checked(~np.isnan(samples.readings[rows]))[1]]
    mean, variance = samples.means(rows)
    moved = np.nan_to_num(samples.readings[rows[-1]] - samples.readings[rows[0]]) * ~meters.packs
    return mean, variance + (SKEW * moved / len(rows)) ** 2


def _cuts(meters: Meters, samples: Samples) -> tuple[Indices, list[int]]:
    """The first scan of each block, and those among them where the imbalance changes."""
    read, count, shortest = ~np.isnan(samples.readings), len(samples.times), FLANKS[-1]
    changes = np.flatnonzero(np.diff(label_rows(read)))[:MOST_CUTS] + 1
    edges = [0]
    for reduced, rows in meters.balances.groups(read):
        if reduced.dof and len(rows) > shortest:
            variance = np.diag(samples.variance[rows].min(axis=0))
            residuals = reduced.whiten(np.nan_to_num(samples.readings[rows]), variance)
            edges += [int(rows[k]) for k in islice(_steps(residuals), MOST_CUTS + 1 - len(edges))]
    even = np.linspace(0, count, min(PARTS, count // (2 * shortest)), endpoint=False).astype(int)
    clear = np.abs(even[:, None] - edges).min(axis=1, initial=count) >= shortest
    return np.unique([*edges, *changes, *even[clear]]), edges


def _steps(residuals: Floats) -> Iterator[int]:
    """Where the mean of white residuals [scan, dof] steps, largest first: binary segmentation."""
    limit = chdtri(residuals.shape[1], FALSE_CUTS / len(residuals))

    def best(first: int, end: int) -> tuple[float, int, int, int]:
        part, size = residuals[first:end], end - first
        sums, left = np.cumsum(part - part.mean(axis=0), axis=0)[:-1], np.arange(1, size)
        scores = np.append(np.sum(sums**2, axis=1) * size / (left * (size - left)), 0)
        return scores.max(), first, first + 1 + int(scores.argmax()), end

    parts = [best(0, len(residuals))]
    while (strongest := max(parts))[0] > limit:
        _, first, step, end = strongest
        yield step
        parts.remove(strongest)
        parts += [best(first, step), best(step, end)]
