"""Each flow's moves Δx. A jump across a gap is split into a real move and a new error.

The real move may have come in any scan of the gap. The other meters follow it, so they show its
time and its size. What they do not clearly show stays at the gap's end, and is tested as a fault.
"""

import numpy as np

from edge_app.engine.arrays import Floats, Mask
from edge_app.engine.flows.holdup.model import Response, high_pass
from edge_app.engine.flows.limits import JUMP, MEAN_SCANS
from edge_app.engine.flows.nodes import Nodes
from edge_app.engine.flows.series import filled, run_lengths


def moves_of(
    nodes: Nodes, flows: Floats, variance: Floats, response: Response, start: Floats
) -> Floats:
    """Δx [scan, stream]. `flows` are NaN in a gap, and `start` is φ before the first scan."""
    unbroken, out = filled(flows), np.isnan(flows)
    moves = np.diff(unbroken, axis=0, prepend=unbroken[:1])
    if not (jumped := out[:-1] & (moves[1:] ** 2 > JUMP**2 * variance[1:])).any():
        return moves
    residuals = unbroken @ nodes.matrix.T - response.predict(high_pass(moves, start))
    followed, gaps = nodes.matrix[..., None] - response.to_step(len(flows)), run_lengths(out)
    for last, meter in np.argwhere(jumped):
        gap, size = gaps[last, meter], moves[last + 1, meter]
        first = last + 1 - gap
        rows = slice(first, last + 1 + MEAN_SCANS)
        read = nodes.complete(~out[rows] | (np.arange(out.shape[1]) == meter))
        change = (residuals[rows] - residuals[first - 1]) / size
        scan, share, fall = _real_move(change.T, read.T, followed[:, meter, : len(change)], gap)
        if fall * size**2 > JUMP**2 * nodes.largest(nodes.squares @ variance[last + 1])[meter]:
            moves[last + 1, meter] -= share * size
            moves[first + scan, meter] += share * size
    return moves


def _real_move(
    residuals: Floats, read: Mask, followed: Floats, gap: int
) -> tuple[int, float, float]:
    """The real move's scan k ≤ `gap`, its share m of a unit jump, and the fall in this sum:

        Σ (r(t) + m d(t))² + (m − 1)²        d(t) = s(t − k) − s(t − gap)

    Arrays are [node, scan], and the sum is over those that are `read`. The residuals r are those
    with the jump at the gap's end. s is how far the other side has `followed` a step, and is 0
    before it. The last term keeps the jump whole if the scans show little. m may be below 0 or
    above 1, because a move and an error can have opposite signs.
    """
    count = residuals.shape[1]

    def lagged(values: Floats, step: Floats) -> Floats:
        """[k]: Σ values(t) step(t − k), over the scans that are read."""
        sums = [np.correlate(*pair, "full") for pair in zip(values * read, step, strict=True)]
        return np.asarray(np.sum(sums, axis=0)[count - 1 : count + gap])

    at_end = np.pad(followed, [(0, 0), (gap, 0)])[:, :count]
    along, overlap = lagged(residuals, followed), lagged(at_end, followed)
    score = 1 + along[gap] - along  # 1 − Σ r d
    precision = 1 + lagged(np.ones_like(residuals), followed**2) - 2 * overlap + overlap[gap]
    falls = score**2 / precision - 1
    scan = int(falls.argmax())
    return scan, score[scan] / precision[scan], falls[scan]
