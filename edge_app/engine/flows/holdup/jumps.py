"""The jumps of each meter in a stretch of scans, and which of them were not moves of its flow."""

from typing import NamedTuple

import numpy as np

from edge_app.engine.arrays import Floats, Indices, Mask
from edge_app.engine.flows.holdup.model import Response, after_step
from edge_app.engine.flows.limits import AGREES, JUMP, MODEL_ERROR, TINY
from edge_app.engine.flows.nodes import Nodes
from edge_app.engine.flows.series import median

MOST = 48  # only this many of the largest jumps are tested, which bounds the time


class Jump(NamedTuple):
    meter: int
    first: int  # scan
    end: int


def find(moves: Floats, variance: Floats) -> list[Jump]:
    """Runs of moves [scan, stream] that are far beyond noise and the meter's usual moves."""
    far = moves**2 > JUMP**2 * np.maximum(variance, median(moves**2))
    ways = np.array([far & (moves > 0), far & (moves < 0)]).transpose(2, 0, 1)
    meters, _, edges = np.nonzero(np.diff(ways, prepend=False, append=False))
    return list(map(Jump, meters[::2].tolist(), edges[::2].tolist(), edges[1::2].tolist()))


def lone(nodes: Nodes, jumps: list[Jump], moves: Floats) -> list[int]:
    """The first scans of the jumps that other meters did not share. A fault may begin there."""
    return [first for i, first, end in jumps if nodes.alone(moves[first:end].sum(axis=0))[i]]


def dominant(nodes: Nodes, jumps: list[Jump], moves: Floats) -> Mask:
    """[scan, stream]: the jumps that are over twice as large as all the moves beside them.

    At the other jumps, the plant itself moved.
    """
    found = np.zeros(moves.shape, dtype=bool)
    for meter, first, end in jumps:
        sizes = np.abs(moves[first:end].sum(axis=0))
        found[first:end, meter] = sizes[meter] > 2 * np.abs(nodes.coupling[meter]) @ sizes
    return found


def leader(nodes: Nodes, jumps: list[Jump], moves: Floats, readings: Floats) -> Floats:
    """[node]: 1 if the inflows' jumps are over twice as sharp; −1 if the outflows' are sharper.

    Otherwise it is 0. Hold-up smooths the moves of the side that follows.
    """
    inflows, outflows = sides = np.zeros((2, len(nodes)))
    jumped = np.zeros(moves.shape, dtype=bool)
    for meter, first, end in jumps:
        jumped[first:end, meter] = True
    # A register that is seldom refreshed shows several moves as one, and so looks too sharp.
    repeats = np.sum((readings[1:] == readings[:-1]) & (readings[1:] != 0), axis=0)
    complete = nodes.complete(~np.isnan(readings))
    for node in np.flatnonzero(nodes.members @ jumped.any(axis=0)):
        own, scans = nodes.members[node], np.flatnonzero(complete[:, node])
        sharpness = _sharpness(moves[:, own], jumped[:, own], scans)
        sharpness *= (1 - repeats[own] / len(moves)) * nodes.squares[node, own]
        sides[:, node] = [sharpness @ (way * nodes.matrix[node, own] > 0) for way in (1, -1)]
    return np.asarray(1.0 * (inflows > 2 * outflows) - (outflows > inflows))


def _sharpness(moves: Floats, jumped: Mask, scans: Indices) -> Floats:
    """The sum of each meter's squared jumps, from one of these `scans` to the next.

    One meter's move across a gap looks like a jump, however smooth it was. So, over that gap, every
    meter's total move counts as one jump.
    """
    sizes, counts = (np.diff(np.cumsum(a, axis=0)[scans], axis=0) for a in (moves, jumped))
    in_gap = (np.diff(scans) > 1) & counts.any(axis=1)
    return np.asarray(np.sum(sizes**2, axis=0, where=(counts > 0) | in_gap[:, None]))


def not_followed(
    nodes: Nodes,
    response: Response,
    jumps: list[Jump],
    moves: Floats,
    residuals: Floats,
    variance: Floats,
) -> list[Jump]:
    """The jumps at which the meter's error changes by about as much as its reading.

    From one of its jumps to the next, each meter has an unknown error e. That leaves
    e × (g − the hold-up after a unit step)  in the `residuals` [scan, node]. Ridge regression finds
    the errors: without the ridge, meters that jump together could have large ones that cancel.
    """
    size = {jump: moves[jump.first : jump.end, jump.meter].sum() for jump in jumps}
    if not (jumps := sorted(sorted(jumps, key=lambda jump: -abs(size[jump]))[:MOST])):
        return []
    count = len(residuals)
    of_unit_error = nodes.matrix[..., None] - response.to_step(count)
    steps = np.zeros((len(jumps), len(nodes), count))
    for step, (meter, first, end) in zip(steps, jumps, strict=True):
        peak = first + int(np.abs(moves[first:end, meter]).argmax())
        step[:, peak:] = of_unit_error[:, meter, : count - peak]
    same_meter = np.diff([jump.meter for jump in jumps]) == 0
    steps[:-1] -= same_meter[:, None, None] * steps[1:]

    weights = 1 / variance.T
    table = np.concatenate([steps, residuals.T[None]])
    table -= np.sum(table * weights, axis=2, keepdims=True) / (
        weights.sum(axis=1, keepdims=True) + TINY
    )
    table = (table * np.sqrt(weights)).reshape(len(table), -1)
    sums = table[:-1] @ table.T
    ridge = np.diag(MODEL_ERROR / 2 * sums.diagonal() + TINY)
    errors = np.linalg.solve(sums[:, :-1] + ridge, sums[:, -1])
    shown = errors**2 * sums.diagonal() > JUMP**2
    errors[1:] -= same_meter * errors[:-1]
    shown[1:] |= same_meter & shown[:-1]
    false = []
    for k in np.flatnonzero(shown & (np.abs(errors / [size[jump] for jump in jumps] - 1) < 1 / 2)):
        # The other side must have had time to follow, as far as θ is known.
        meter, first, _ = jumps[k]
        until = jumps[k + 1].first if k < len(same_meter) and same_meter[k] else count
        regressors = after_step(count)[: max(until - first, 1)].mean(axis=0)
        followed = nodes.matrix[:, meter] - response.mean[:, meter] @ regressors
        if np.sum(followed**2) > AGREES**2 * np.sum((regressors @ response.root[:, meter]) ** 2):
            false.append(jumps[k])
    return false
