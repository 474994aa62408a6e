"""How well each lasting fault would explain the imbalances of recent blocks.

Less the hold-up, block b's readings are  y = true flows + C u + θ f(b) d + noise.  The calibration
errors u are the same in every block. A fault has a cause (a meter or a leak, in direction d), a
shape f over an interval of blocks, and a size θ. With u and θ integrated out, each gets a log Bayes
factor. If a meter's own reading jumped by θ f at an end of the interval, and no other followed,
that supports this cause against the others. It is no evidence that there is a fault at all.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from edge_app.engine.arrays import Floats, Indices, or_zero
from edge_app.engine.flows.balances import ROUNDING, diagonal, times
from edge_app.engine.flows.limits import AGREES, DECISIVE, TINY
from edge_app.engine.flows.meters import WANDER, Meters
from edge_app.engine.flows.window.blocks import Blocks

SHAPES = ("gain", "offset", "drift")  # follows the flow; constant; grows with time
USUAL_SIZE = 0.02  # of the flow: the scale of a Cauchy prior, under which any size is possible
MOST_EDGES = 80  # the latest are tried


@dataclass(frozen=True)
class Causes:
    """Each stream's meter, then a leak from each independent balance."""

    directions: Floats  # [cause, stream]: what one unit of it adds to the readings
    inflows: Floats  # [cause, stream]: the streams whose readings it raises first
    balances: list[int]  # of the leaks

    @classmethod
    def of(cls, meters: Meters) -> "Causes":
        leaks, own = meters.balances.independent, np.eye(len(meters.names))
        rows = meters.balances.matrix[leaks]
        return cls(np.r_[own, np.linalg.pinv(rows).T], np.r_[own, np.maximum(rows, 0)], leaks)


class Weighed(NamedTuple):
    """Blocks, ready for least squares."""

    flows: Floats  # [block, stream]: reconciled by noise alone, so independent of its `residual`
    residual: Floats  # [block, stream]
    information: Floats  # W [block, stream, stream]
    calibration: Floats  # C [block, stream, stream], the part that all blocks share
    dof: Floats  # [block]


def weigh(meters: Meters, blocks: Blocks) -> Weighed:
    means, errors = blocks.means.net(meters), meters.calibration(or_zero(blocks.mean))
    own = diagonal(or_zero(blocks.variance)) + meters.nodes.covariance(blocks.holdup_variance)
    covariance = own + WANDER**2 * errors @ errors.mT / blocks.share[:, None, None]
    flows, residual = np.zeros((2, *means.shape))
    information, dof = np.zeros(own.shape), np.zeros(len(means))
    # A skid that is shut shows nothing, and its exact zeros would outweigh every other block.
    read = ~np.isnan(blocks.mean) & or_zero(blocks.mean).any(axis=1, keepdims=True)
    for reduced, rows in meters.balances.groups(read):
        residual[rows], dof[rows] = reduced.residual(means[rows]), reduced.dof
        information[rows] = reduced.information(covariance[rows])
        score = times(information[rows], residual[rows])
        flows[rows] = (means[rows] - times(covariance[rows], score)) @ reduced.infer.T
    # A meter's gain error stays in its reconciled flow, by the share that reconciling leaves. Make
    # that share the same in every block, so that the flow is still in proportion to the error.
    precision = np.einsum("bii->bi", information)
    checked = precision > ROUNDING * precision.max(axis=1, keepdims=True)
    shares = np.einsum("bij,bji->bi", covariance, information) * checked
    shares -= shares.sum(axis=0) / (checked.sum(axis=0) + TINY) * checked
    flows += shares * times(information, residual) / (precision + TINY)
    return Weighed(flows, residual, information, np.sqrt(1 - WANDER**2) * errors, dof)


class Fit:
    """The calibration errors, and the sizes of the faults found so far, fitted to all blocks."""

    def __init__(self, past: Weighed, faults: list[Floats]) -> None:
        columns = np.concatenate([past.calibration, *(f[..., None] for f in faults)], axis=2)
        streams = past.flows.shape[1]
        self._past, weighted = past, past.information @ columns
        prior = np.diag([1.0] * streams + [1e-6] * len(faults))
        sizes, axes = np.linalg.eigh(prior + np.tensordot(columns, weighted, ([0, 1], [0, 1])))
        root = axes / np.sqrt(np.maximum(sizes, 1e-12 * sizes[-1]))
        self.absorbed = weighted @ root  # [block, stream, column]: what the fit can explain away
        self.sizes = root @ np.tensordot(past.residual, self.absorbed, 2)
        self.left = past.residual - columns @ self.sizes
        self.score = times(past.information, self.left)

    def overdispersion(self, first: int) -> float:
        """How much more the blocks from `first` on vary than their noise explains; at least 1.

        Evidence is divided by this, so a skid that fits the model badly is slow to name a meter.
        """
        information, dofs = self._past.information[first:], self._past.dof[first:]
        constant = np.linalg.lstsq(
            information.sum(axis=0), self.score[first:].sum(axis=0), rcond=1e-9
        )[0]
        varying = self.left[first:] - constant
        score = times(information, varying)
        chi_square, dof = np.sum(score * varying), dofs.sum() - dofs.max()
        if dof < 2 or chi_square < dof + AGREES * np.sqrt(2 * dof):  # within chance
            return 1.0
        rho = np.clip(np.sum(score[1:] * varying[:-1]) / chi_square, 0, 1 - 1 / dof)
        return float(chi_square / dof * (1 + rho) / (1 - rho))


class Hypotheses(NamedTuple):
    """For each [shape, cause], the best interval and the evidence summed over all intervals."""

    evidence: Floats  # log Bayes factor against no further fault
    courses: Floats  # [shape, cause, block]: θ f(b), in the network's unit
    support: Floats  # what a meter's own jumps at the interval's ends add to the evidence


def compare(
    causes: Causes,
    blocks: Blocks,
    past: Weighed,
    fit: Fit,
    overdispersion: float,
    ending_after: int,
) -> Hypotheses:
    """Tries every interval between edges that ends after the block `ending_after`."""
    count, streams = past.flows.shape
    edges = np.array([0, *np.flatnonzero(blocks.edge[1:])[-MOST_EDGES:] + 1, count])
    flows = past.flows @ causes.inflows.T  # [block, cause]
    scale = np.maximum(np.abs(flows).mean(axis=0), USUAL_SIZE * np.abs(past.flows).mean() + TINY)
    load = np.where(np.arange(len(scale)) < streams, flows / scale, 1)  # a leak ignores the load

    # For one unit of each cause in each block: its score, its precision, and what the fit absorbs.
    score = fit.score @ causes.directions.T
    precision = np.sum(causes.directions @ past.information * causes.directions, axis=2)
    absorbed = causes.directions @ fit.absorbed
    age = np.cumsum(blocks.share) - blocks.share / 2  # in windows
    ramps = np.maximum(age - (age - blocks.share / 2)[edges[:-1], None], 0)
    ramps /= ramps[:, -1:]

    first, end = np.triu_indices(len(edges), 1)
    whole = len(edges) - 1
    # A third of the prior each: there all along; began and goes on; came and went.
    prior = -np.log(3 * np.where(end < whole, len(first), np.where(first > 0, whole, 1)))
    prior[edges[end] <= ending_after] = -np.inf
    blocks_in, jumps = np.arange(count), np.zeros((len(edges), len(scale)))
    jumps[:-1, :streams] = blocks.jump[edges[:-1]]
    evidence, courses, supported = [], [], []
    for shape in SHAPES:
        f = np.ones_like(load) if shape == "offset" else load
        terms = score * f, precision * f**2, absorbed * f[..., None]
        sums = _ramped(*terms, ramps) if shape == "drift" else _between(*terms, edges, first, end)
        log_factor, size = _bayes(*sums, USUAL_SIZE * scale, overdispersion)
        log_factor += -np.log(3 * whole) if shape == "drift" else prior[:, None]
        evidence.append(_summed(log_factor))
        supported.append(evidence[-1])
        if shape != "drift" and jumps.any():
            for jump, at in ((jumps[first], edges[first]), (-jumps[end], edges[end] - 1)):
                log_factor += DECISIVE * (np.abs(size * f[at] - jump) < np.abs(jump) / 2)
            supported[-1] = _summed(log_factor)
        best = log_factor.argmax(axis=0)
        inside = (blocks_in >= edges[first[best], None]) & (blocks_in < edges[end[best], None])
        when = ramps[best] if shape == "drift" else inside
        courses.append(size[best, np.arange(len(best)), None] * when * f.T)
    support = np.maximum(supported, -1 / TINY) - np.maximum(evidence, -1 / TINY)
    found = Hypotheses(np.array(evidence), np.array(courses), support)
    # A leak has no gain, and never adds mass.
    found.evidence[SHAPES.index("gain"), streams:] = -np.inf
    found.evidence[:, streams:][found.courses[:, streams:].sum(axis=2) <= 0] = -np.inf
    return found


def _summed(log_factors: Floats) -> Floats:
    """[cause]: the log of the factors' sum over all intervals. Faster than numpy's logaddexp."""
    most = log_factors.max(axis=0)
    scaled = np.exp(log_factors - np.maximum(most, -1 / TINY))
    return np.asarray(most + np.log(scaled.sum(axis=0) + TINY))


def _between(
    score: Floats, precision: Floats, absorbed: Floats, edges: Indices, first: Indices, end: Indices
) -> tuple[Floats, Floats, Floats]:
    """The three sums [interval, cause] over every interval, from running totals."""
    a, q, v = (
        np.concatenate([np.zeros_like(term[:1]), np.cumsum(term, axis=0)])[edges]
        for term in (score, precision, absorbed)
    )
    gram = (v.swapaxes(0, 1) @ v.transpose(1, 2, 0)).T
    lost = gram[first, first] + gram[end, end] - 2 * gram[first, end]
    return a[end] - a[first], q[end] - q[first], lost


def _ramped(
    score: Floats, precision: Floats, absorbed: Floats, ramps: Floats
) -> tuple[Floats, Floats, Floats]:
    return (
        ramps @ score,
        ramps**2 @ precision,
        np.sum(np.tensordot(ramps, absorbed, 1) ** 2, axis=2),
    )


def _bayes(
    score: Floats, precision: Floats, lost: Floats, usual: Floats, overdispersion: float
) -> tuple[Floats, Floats]:
    """The log Bayes factor, by Laplace's approximation, and the best size θ."""
    visible = precision - lost > 1e-6 * precision + 1e-12 * precision.max()
    precision = np.where(visible, precision - lost, 1)
    size, variance = score / precision, overdispersion / precision
    width = usual**2 + variance
    occam_factor = 0.5 * np.log(2 / np.pi * variance * width) - np.log(width + size**2)
    return np.where(visible, size**2 / variance / 2 + occam_factor, -np.inf), size * visible
