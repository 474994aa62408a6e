"""One constant flow a window:  minimise Σ rho((y − x) / noise)  subject to the balances."""

import numpy as np

from edge_app.engine.arrays import Floats
from edge_app.engine.flows.meters import Meters

ROUNDS, SETTLED = 100, 1e-4  # stop when no flow moves by this many sigmas


def fit(meters: Meters, readings: Floats, noise: Floats) -> tuple[Floats, Floats]:
    """Each meter's robust mean, and the weight [scan, stream] that each reading got.

    Reweighted least squares from the medians. Errors are taken about each meter's own level, so
    that an ordinary calibration error does not make outliers of all its readings.
    """
    read = ~np.isnan(readings)
    values = np.where(read, readings, 0.0)
    level = np.nanmedian(np.where(read.any(axis=0), readings, 0.0), axis=0)
    sigma = np.maximum(noise, 1e-9 * (1 + np.abs(level)))
    for _ in range(ROUNDS):
        weights = read * np.maximum(meters.weight((values - level) / sigma), 1e-12)
        before, level = level, (weights * values).sum(0) / np.maximum(weights.sum(0), 1e-300)
        if np.all(np.abs(level - before) <= SETTLED * sigma):
            break
    return level, weights
