"""Stage 5: the window's mean flows and masses, closing every balance, with their bands.

Scans in which the same meters are read, shut or suspect form a lot. Each lot is reconciled by least
squares, and all lots share one calibration error a meter: what the balance showed while a meter
worked still holds while it is out. The result is linear in the lots' means, which gives the band.
"""

from typing import NamedTuple

import numpy as np

from edge_app.engine.arrays import Z95, Floats, Indices, Mask
from edge_app.engine.flows import bounds
from edge_app.engine.flows.balances import diagonal, label_rows, times
from edge_app.engine.flows.blocks import WANDER, Samples
from edge_app.engine.flows.fault import Fault
from edge_app.engine.flows.meters import PINNED, PRECISION, SUSPECT, Meters

UNSEEN = 0.5  # of its mean: one sigma of a flow while nothing observes it


class Booked(NamedTuple):
    """Arrays [stream]."""

    flows: Floats
    bands: Floats  # at 95 %, if the meters are sound
    exposure: Floats  # how far off the flows are if the worst of the suspects is the cause
    strain: Floats  # the part of that which a `min` shows
    observed_s: Floats
    passed: Floats  # flow × seconds over that time
    calibration: Floats  # u, the errors in sigmas, as far as the window showed them


class _Lots(NamedTuple):
    block: Indices  # [lot]
    seconds: Floats  # [lot]
    mean: Floats  # [lot, stream], NaN if not read
    variance: Floats  # [lot, stream]
    observed: Mask  # [lot, stream]

    @property
    def share(self) -> Floats:
        return np.asarray(self.seconds / self.seconds.sum())


class _Solution(NamedTuple):
    flows: Floats  # [lot, stream]
    effect: Floats  # [lot, stream, stream]: the window's mean flow is Σ effect · the lot's mean
    calibration: Floats  # u

    def covariance(self, own: Floats, shared: Floats) -> Floats:
        """Of the mean flows, from each lot's `own` covariance and its part in the shared errors."""
        common = np.sum(self.effect @ shared, axis=0)
        return np.asarray(np.sum(self.effect @ own @ self.effect.mT, axis=0) + common @ common.T)


def book(meters: Meters, samples: Samples, starts: Indices, faults: list[Fault]) -> Booked:
    lots = _lots(meters, samples, starts)
    errors, share = meters.calibration(np.nan_to_num(lots.mean)), lots.share[:, None, None]
    shared = np.sqrt(1 - WANDER**2) * errors
    own = diagonal(lots.variance) + WANDER**2 * errors @ errors.mT / share

    # The weights differ from these true uncertainties: a pinned reading takes none of an
    # imbalance, and the suspects take all of it, in their usual proportions.
    means, pinned, suspect = _allow_for(meters, lots, faults if meters.robust else [])
    usual = lots.variance + np.sum(errors**2 / share, axis=2)
    hold = np.where(pinned, PINNED, 1)[..., None]
    weights = hold * (own + diagonal(SUSPECT**2 * suspect * usual)) * hold.mT, hold * shared
    solution = _solve(meters, means, lots.share, *weights)

    mean, observed_s = lots.share @ solution.flows, lots.seconds @ lots.observed
    minimum = np.where(observed_s > 0, meters.minimum, -np.inf)
    flows = bounds.lift(mean, solution.covariance(*weights), minimum)
    shut = np.all(pinned & (means == 0), axis=0) & (np.abs(flows) < PRECISION * np.abs(flows).max())

    bands = Z95 * np.sqrt(np.abs(np.diag(solution.covariance(own, shared))))
    strain = bounds.strain(flows - mean, bands)
    exposure = strain.copy()
    for fault in faults:
        added = fault.errors[:, lots.block]
        real = fault.is_leak[:, None] * (lots.share @ added)  # what leaks does pass the meters
        exposure += np.abs(times(solution.effect, added).sum(axis=1) - real).max(axis=0)
    return Booked(
        flows=flows * ~shut,
        bands=bands,
        exposure=exposure,
        strain=strain,
        observed_s=observed_s,
        passed=lots.seconds @ ((solution.flows + flows - mean) * lots.observed) * ~shut,
        calibration=solution.calibration * np.sqrt(1 - WANDER**2) * ~meters.fixed,
    )


def _allow_for(meters: Meters, lots: _Lots, faults: list[Fault]) -> tuple[Floats, Mask, Mask]:
    """The lots' means less the errors of named meters, and which are pinned and which suspect."""
    means, pinned, suspect = lots.mean, meters.pinned(lots.mean), np.zeros_like(lots.observed)
    for fault in faults:
        active = np.any(fault.sizes != 0, axis=0)[lots.block, None] & fault.suspects & ~meters.fixed
        suspect |= active
        if fault.named:
            means, pinned = means - active * fault.errors[0, lots.block], pinned & ~active
    return means, pinned, suspect


def _solve(meters: Meters, means: Floats, share: Floats, own: Floats, shared: Floats) -> _Solution:
    """Least squares on all lots at once: first the calibration errors, then each lot's flows."""
    read, means = ~np.isnan(means), np.nan_to_num(means)
    gains, information = np.zeros((2, *own.shape))
    base, misfit = np.zeros((2, *means.shape))
    for reduced, rows in meters.balances.groups(read):
        gains[rows] = reduced.gain(own[rows])
        information[rows] = reduced.information(own[rows])
        misfit[rows] = reduced.misfit(means[rows])
        base[rows] = (means[rows] - misfit[rows]) @ reduced.infer.T

    precision = np.eye(means.shape[1]) + np.sum(shared.mT @ information @ shared, axis=0)
    learn = np.linalg.solve(precision, shared.mT @ information)  # u = Σ learn · mean
    calibration = times(learn, misfit).sum(axis=0)
    direct = share[:, None, None] * gains
    effect = direct - np.sum(direct @ shared, axis=0) @ learn
    return _Solution(base + times(gains, misfit - shared @ calibration), effect, calibration)


def _lots(meters: Meters, samples: Samples, starts: Indices) -> _Lots:
    scans = np.arange(len(samples.times))
    block = np.searchsorted(starts, scans, side="right") - 1
    alike = label_rows(np.c_[np.isnan(samples.readings), meters.pinned(samples.readings)])
    if meters.steady:  # one flow a window, whenever each meter saw it
        alike[:] = 0
    _, firsts, lot = np.unique(block * len(scans) + alike, return_index=True, return_inverse=True)
    members = [scans[lot == k] for k in range(len(firsts))]
    mean, variance = np.stack([samples.means(rows) for rows in members], axis=1)
    observed = np.array([meters.balances.reduced(row).observable for row in ~np.isnan(mean)])
    # For the means to close the balances, a flow that is lost for a while is taken to have stayed
    # about as it was. That widens its band; its mass leaves that time out.
    usual, _ = samples.means(scans)
    mean = np.where(observed, mean, usual)
    variance = np.where(observed, variance, variance + (UNSEEN * np.nan_to_num(usual)) ** 2)
    seconds = np.array([samples.spans[rows].sum() for rows in members])
    return _Lots(block[firsts], seconds, mean, variance, observed)
