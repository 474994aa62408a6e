"""Which meter moved when the imbalance did.

If a meter is at fault, then its true flow is its reading less the fault. A meter that stood still
while the imbalance changed is all but cleared: its flow must have moved by exactly the opposite.
"""

import numpy as np

from edge_app.engine.arrays import Floats
from edge_app.engine.flows.blocks import FLANKS, Blocks
from edge_app.engine.flows.evidence import Causes
from edge_app.engine.flows.series import median

# Bounds on the log likelihood ratio. Chance can make a real move match the fault's size, so a match
# counts for less than standing still does.
CLEARS, ACCUSES = -6.0, 2.0


def evidence(causes: Causes, blocks: Blocks, courses: Floats, likeliest: Floats) -> Floats:
    """The log likelihood ratio of each of `courses` [shape, cause, block].

    It is taken where the `likeliest` course rises most and where it falls most, on the time scale
    at which that stands out best from the flows' usual unrest.
    """
    count = len(blocks.time)
    if count < 2:
        return np.zeros(courses.shape[:2])
    # The closest look is at the few scans on each side of an edge, the widest at half of history.
    noise = median(blocks.variance * blocks.share[:, None])  # of a whole window's mean
    jumps, jitter = blocks.first[1:] - blocks.last[:-1], median(blocks.jitter)
    looks = [(1, jumps[:, k], 2 * jitter / flank) for k, flank in enumerate(FLANKS)]
    for width in (3**k for k in range(8) if 2 * 3**k <= count):
        seen = median(_sums(blocks.share[:, None], width))
        looks.append((width, _changes(blocks.mean, blocks.share, width), 2 * noise / seen))

    best = 0.0, np.zeros(courses.shape[:2])
    for width, moves, variance in reversed(looks):
        unrest = np.sqrt(np.fmax((1.4826 * median(np.abs(moves))) ** 2, variance))
        faults = _changes(likeliest[:, None], blocks.share, width)[:, 0]
        clarity = np.nansum(np.minimum(_surprise(np.abs(faults).max() / unrest), -CLEARS))
        if clarity > best[0]:
            claimed = _changes(courses.reshape(-1, count).T, blocks.share, width)
            claimed = claimed.reshape(-1, *courses.shape[:2])
            places = {faults.argmax(), faults.argmin()}
            ratios = [_ratios(causes, moves[at], claimed[at], unrest) for at in places]
            best = clarity, np.sum(ratios, axis=0)
    return best[1]


def _ratios(causes: Causes, moves: Floats, claimed: Floats, unrest: Floats) -> Floats:
    """A leak draws on an inflow, so it fares as the best of those does."""
    raises = causes.inflows > 0
    true_moves = moves - claimed[..., None] / np.where(raises, causes.inflows, 1)
    ratios = np.nan_to_num(_surprise(moves / unrest) - _surprise(true_moves / unrest))
    return np.asarray(
        np.clip(np.max(ratios, axis=2, where=raises, initial=CLEARS), CLEARS, ACCUSES)
    )


def _surprise(sigmas: Floats) -> Floats:
    """Minus the log density of Student's t with 3 degrees of freedom: loads do jump."""
    return 2 * np.log1p(sigmas**2 / 3)


def _changes(values: Floats, share: Floats, width: int) -> Floats:
    """At each place, the mean of the next `width` blocks less that of the last."""
    weights = share[:, None] * ~np.isnan(values)
    totals = _sums(weights, width)
    means = _sums(weights * np.nan_to_num(values), width) / np.where(totals > 1e-9, totals, np.nan)
    return means[width:] - means[:-width]


def _sums(values: Floats, width: int) -> Floats:
    totals = np.concatenate([np.zeros_like(values[:1]), np.cumsum(values, axis=0)])
    return np.asarray(totals[width:] - totals[:-width])
