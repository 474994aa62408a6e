"""Hold-up that no move predicts: a drum that fills, and is emptied in batches.

Its imbalance swings both ways, time after time, and mostly cancels. No fault of a meter does that.
"""

import numpy as np

from edge_app.engine.arrays import Floats
from edge_app.engine.flows.limits import FEWEST, JUMP, UNUSUAL
from edge_app.engine.flows.meters import Meters
from edge_app.engine.flows.series import filled


def cycling(
    meters: Meters, readings: Floats, baseline: Floats, variance: Floats, holdup: Floats
) -> Floats:
    """[scan, node]: the imbalance left after `holdup`, where it cycles; else 0."""
    nodes = meters.nodes
    left = (baseline @ nodes.matrix.T - holdup) * nodes.complete(~np.isnan(readings))
    allowed = (variance + meters.calibration_variance(baseline)) @ nodes.squares.T
    opened = left**2 > JUMP**2 * allowed
    swings = np.count_nonzero(
        np.diff(filled(np.where(opened, np.sign(left), np.nan)), axis=0), axis=0
    )
    cancels = UNUSUAL * np.abs(left.sum(axis=0)) < np.abs(left).sum(axis=0)
    return np.asarray(left * (cancels & (swings >= FEWEST) & (2 * opened.sum(axis=0) > len(left))))
