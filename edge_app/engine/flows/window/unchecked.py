"""What may be wrong in the time when a meter is out, and so its node checks nothing.

The inferred flow takes up any leak or second fault, which shows only if that flow is absurd. And a
jump of another meter may be such a fault. Its reading stands, and the bands cover both cases.
"""

from typing import NamedTuple

import numpy as np

from edge_app.engine.arrays import Floats, Mask
from edge_app.engine.flows.limits import JUMP
from edge_app.engine.flows.meters import Meters
from edge_app.engine.flows.plausible import plausible
from edge_app.engine.flows.window.samples import Samples


class Doubts(NamedTuple):
    absurd: Mask  # [scan, stream]: an inferred flow that its stream cannot carry
    unconfirmed: Floats  # [stream]: the bias bound from jumps


def doubts(
    meters: Meters, samples: Samples, implied: Floats, noise: Floats, carried: Floats
) -> Doubts:
    """`implied` and `noise` are [scan, stream], and `carried` is that of `Learner`."""
    if not (out := np.isnan(samples.readings) & meters.metered).any():
        return Doubts(out, np.zeros(len(meters.names)))
    absurd = out & ~plausible(meters, implied, noise, carried)
    return Doubts(absurd, _unconfirmed(meters, samples, noise))


def _unconfirmed(meters: Meters, samples: Samples, noise: Floats) -> Floats:
    """[stream]: the error of each mean flow, if all lone jumps in that time were false."""
    nodes, read = meters.nodes, ~np.isnan(samples.readings)
    unchecked = np.zeros_like(read)
    for reduced, rows in meters.balances.groups(read):
        unchecked[rows] = read[rows] & ~reduced.redundant & nodes.members.any(axis=0)
    if not unchecked.any():
        return np.zeros(len(meters.names))
    moves = np.nan_to_num(np.diff(samples.readings, axis=0, prepend=np.nan))
    usual = np.maximum(
        2 * (noise + meters.tolerance(samples.readings)), np.median(moves**2, axis=0)
    )
    jumps = unchecked & nodes.alone(moves) & (moves**2 > JUMP**2 * usual)
    total = np.cumsum(moves * jumps, axis=0)
    last_checked = np.maximum.accumulate(np.arange(len(read))[:, None] * ~unchecked, axis=0)
    errors = total - np.take_along_axis(total, last_checked, axis=0)
    own = samples.spans @ np.abs(errors) / samples.spans.sum()
    inferred = own + ~read.all(axis=0) * (np.abs(nodes.coupling) @ own)
    return np.asarray(np.abs(meters.balances.reduced(meters.metered).infer) @ inferred)
