"""Each flow's moves Δx. A jump across a gap is put at the scan where it most likely came.

The other meters show that scan, because they follow the move. If a meter returns with a new error,
they have followed nothing, and so that jump stays at the end of the gap.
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
        change = residuals[rows] - residuals[first - 1]
        scan = first + _best_fit(change.T, read.T, size * followed[:, meter, : len(change)], gap)
        moves[last + 1, meter], moves[scan, meter] = 0, size
    return moves


def _best_fit(residuals: Floats, read: Mask, followed: Floats, gap: int) -> int:
    """The scan k ≤ `gap` with the least  Σ w(t) (r(t) − s(t − gap) + s(t − k))²;  the last if tied.

    Arrays are [node, scan]. The residuals r are those with the jump at the gap's end. s is how far
    the other side has `followed` the jump, and is 0 before it. w is 1 where a node is `read`.
    """
    count = residuals.shape[1]
    without = residuals - np.pad(followed, [(0, 0), (gap, 0)])[:, :count]
    squares = np.zeros(2 * count - 1)  # less a constant, for k = count − 1, count − 2, ...
    for r, w, s in zip(without, 1.0 * read, followed, strict=True):
        squares += 2 * np.convolve((w * r)[::-1], s) + np.convolve(w[::-1], s**2)
    return gap - int(squares[count - 1 - gap : count].argmin())
