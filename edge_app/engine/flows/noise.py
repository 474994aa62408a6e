"""Stage 1: how much each meter scatters, and how far that averages out.

A meter's own scatter includes the real unrest of its flow. The balances' residuals do not, so they
set the level wherever a meter is checked.
"""

import numpy as np

from edge_app.engine.arrays import Floats
from edge_app.engine.flows.meters import PRECISION, Meters
from edge_app.engine.flows.series import median, running_median, scatter

FEWEST = 6  # scans from which anything can be learnt
CHANGED = 1.3  # learnt noise replaces the usual beyond this ratio, and beyond chance
ROUNDING = 0.4  # of a rounding step: the least noise, allowing that the errors are not normal
BATCHES = 16


def own_scatter(meters: Meters, readings: Floats) -> Floats:
    """One sigma from each meter's changes between scans; NaN if there are too few."""
    readings = _flowing(meters, readings)
    changes = np.diff(readings, axis=0)
    step = _rounding_step(readings)
    # A value that is not coarse, yet often repeats, is only refreshed less often than it is read.
    fresh = np.sum(np.abs(changes) > 0, axis=0)
    changes[(changes == 0) & (step == 0) & (fresh >= 2 * FEWEST)] = np.nan
    sigma = np.maximum(scatter(changes, step) / np.sqrt(2), ROUNDING * step)
    return np.where(np.sum(~np.isnan(changes), axis=0) < FEWEST - 1, np.nan, sigma)


def learn(meters: Meters, readings: Floats, sigma: Floats) -> Floats:
    """One sigma of one reading, from these scans and their `own_scatter`; NaN if unchecked."""
    least = _least(readings)
    reduced, rows = meters.balances.best_checked(~np.isnan(readings))
    values, own = np.nan_to_num(readings[rows]), np.nan_to_num(sigma) + least
    calm = values[np.all(np.abs(values - running_median(values, 21)) <= 3.5 * own, axis=1)]
    calm = calm[calm.any(axis=1) & np.diff(calm, axis=0, prepend=np.nan).any(axis=1)]
    if not reduced.dof or len(calm) < FEWEST:
        return np.full_like(sigma, np.nan)
    # No meter scatters more than the balances that it is in. Then scale the shares to fit them.
    own = np.fmin(own, _scatter_at(reduced.implied_errors(calm, np.diag(own**2))[0], 1) + least)
    errors, expected = reduced.implied_errors(calm, np.diag(own**2))
    seen = _scatter_at(errors, min(1 + len(calm) // 50, 8))  # a lag beyond the meters' damping
    checked = reduced.redundant & ~np.isnan(sigma)
    fitted = np.maximum(
        own * seen / expected, ROUNDING * _rounding_step(_flowing(meters, readings))
    )
    return np.where(checked, fitted, np.nan)


def settle(meters: Meters, readings: Floats, own: Floats, learnt: Floats, usual: Floats) -> Floats:
    """The noise to work with: the usual, unless this window clearly differs."""
    ratio = CHANGED + 5 / np.sqrt(len(readings))
    quieter = (learnt < usual / ratio) & np.isnan(meters.stated_noise)
    differs = (learnt > ratio * usual) | quieter | np.isnan(usual)
    sigma = np.where(differs, learnt, usual)
    return np.fmax(np.where(np.isnan(sigma), own, sigma), _least(readings))


def memory(meters: Meters, readings: Floats, sigma: Floats) -> Floats:
    """How many mended readings are worth one independent one: 1 for white noise, NaN if unknown.

    By AR(1) or by batch means, whichever is more, and only where that is beyond chance. A fault
    that comes and goes must not pass for slow noise, so AR(1) needs growth at short lags too.
    """
    reduced, rows = meters.balances.best_checked(~np.isnan(readings))
    size = len(rows) // BATCHES
    if size < 2 or not reduced.dof:
        return np.full_like(sigma, np.nan)
    errors, expected = reduced.implied_errors(np.nan_to_num(readings[rows]), np.diag(sigma**2))
    near, further, lag = _scatter_at(errors, 1) ** 2, _scatter_at(errors, 3) ** 2, len(rows) // 4
    far = scatter(errors[lag:] - errors[:-lag]) ** 2 / 2
    turnover = np.maximum(near / np.where(far > 0, far, np.nan), 2 / len(rows))  # 1 − ρ
    # A window only a few memories long shows too little of the noise, hence the last factor.
    modelled = far * (2 / turnover - 1) * (1 + 4 / (turnover * len(rows)))
    grows = further > near * (1 + 4 / np.sqrt(len(rows)))
    means = errors[: size * BATCHES].reshape(BATCHES, size, -1).mean(axis=1)
    batched = size * _scatter_at(means, 1) ** 2
    lasting = np.fmax(grows * modelled, (batched > 3 * near) * batched)
    return np.asarray(np.maximum(lasting / expected**2, 1))


def _flowing(meters: Meters, readings: Floats) -> Floats:
    """Without the zeros of a low-flow cut-off, which have no noise."""
    return np.where(meters.cut_off(readings), np.nan, readings)


def _least(readings: Floats) -> float:
    return PRECISION * (float(np.fmax.reduce(np.abs(median(readings)), initial=0)) or 1.0)


def _rounding_step(readings: Floats) -> Floats:
    """A meter's smallest change, if it comes again and again; else 0."""
    sizes = np.abs(np.diff(readings, axis=0))
    sizes[sizes < 1e-9 * np.abs(readings[1:])] = 0  # the arithmetic's own rounding
    smallest = np.min(sizes, axis=0, where=sizes > 0, initial=np.inf)
    return np.where(np.sum((sizes > 0) & (sizes < 1.01 * smallest), axis=0) > 3, smallest, 0)


def _scatter_at(errors: Floats, lag: int) -> Floats:
    """From differences, so that a fault's step or drift is not taken for noise."""
    changes = errors[lag:] - errors[:-lag]
    return np.asarray(scatter(changes - median(changes)) / np.sqrt(2))
