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
from edge_app.engine.flows.diagnosis import Fault
from edge_app.engine.flows.meters import PINNED, SUSPECT, Meters

UNSEEN = 0.5  # of its mean: one sigma of a flow while nothing observes it


class Booked(NamedTuple):
    """Arrays [stream]."""

    flows: Floats
    bands: Floats  # at 95 %, if the meters are sound
    exposure: Floats  # how far off the flows are if the worst of the suspects is the cause
    observed_s: Floats
    passed: Floats  # flow × seconds over that time
    calibration: Floats  # u, the errors in sigmas, as far as the window showed them


class _Lots(NamedTuple):
    block: Indices  # [lot]
    seconds: Floats  # [lot]
    mean: Floats  # [lot, stream], NaN if not read
    variance: Floats  # [lot, stream]
    observed: Mask  # [lot, stream]


def book(meters: Meters, samples: Samples, starts: Indices, faults: list[Fault]) -> Booked:
    lots = _lots(meters, samples, starts)
    read, means = ~np.isnan(lots.mean), np.nan_to_num(lots.mean)
    share = (lots.seconds / lots.seconds.sum())[:, None, None]
    errors = meters.calibration(means)
    shared = np.sqrt(1 - WANDER**2) * errors
    own = diagonal(lots.variance) + WANDER**2 * errors @ errors.mT / share

    # The weights differ from these true uncertainties: a pinned reading takes none of an
    # imbalance, and the suspects take all of it, in their usual proportions.
    pinned, suspect = meters.pinned(means), np.zeros_like(read)
    for fault in faults if meters.robust else []:
        active = np.any(fault.sizes != 0, axis=0)[lots.block, None] & fault.suspects & ~meters.fixed
        suspect |= active
        if fault.named:
            means, pinned = means - active * fault.errors[0, lots.block], pinned & ~active
    usual = np.sum(errors**2, axis=2) / share[..., 0] + lots.variance
    hold = np.where(pinned, PINNED, 1)[..., None]
    weights = hold * (own + diagonal(SUSPECT**2 * suspect * usual)) * hold.mT

    gains, information = np.zeros((2, *own.shape))
    base, misfit = np.zeros((2, *means.shape))
    for reduced, rows in meters.balances.groups(read):
        gains[rows], information[rows] = (
            reduced.gain(weights[rows]),
            reduced.information(weights[rows]),
        )
        misfit[rows] = reduced.misfit(means[rows])
        base[rows] = (means[rows] - misfit[rows]) @ reduced.infer.T

    # u = Σ learn · misfit,  and  the mean flow = Σ effect · mean,  summed over the lots.
    held = hold * shared
    precision = np.eye(means.shape[1]) + np.sum(held.mT @ information @ held, axis=0)
    learn = np.linalg.solve(precision, held.mT @ information)
    calibration = times(learn, misfit).sum(axis=0)
    flows = base + times(gains, misfit - held @ calibration)
    effect = share * gains - np.sum(share * gains @ held, axis=0) @ learn

    def covariance(own: Floats, shared: Floats) -> Floats:
        common = np.sum(effect @ shared, axis=0)
        return np.asarray(np.sum(effect @ own @ effect.mT, axis=0) + common @ common.T)

    mean = np.sum(share[..., 0] * flows, axis=0)
    observed_s = lots.seconds @ lots.observed
    minimum = np.where(observed_s > 0, meters.minimum, -np.inf)
    bounded = bounds.lift(mean, covariance(weights, held), minimum)
    bounded[np.all(pinned & read & (means == 0), axis=0) & (np.abs(bounded) < 1e-6)] = 0

    exposure = np.zeros_like(mean)
    for fault in faults:
        added = fault.errors[:, lots.block]
        real = fault.is_leak[:, None] * np.sum(share[..., 0] * added, axis=1)  # a leak does flow
        exposure += np.abs(times(effect, added).sum(axis=1) - real).max(axis=0)
    return Booked(
        flows=bounded,
        bands=Z95 * np.sqrt(np.maximum(np.diag(covariance(own, shared)), 0)),
        exposure=exposure,
        observed_s=observed_s,
        passed=lots.seconds @ ((flows + bounded - mean) * lots.observed),
        calibration=calibration * np.sqrt(1 - WANDER**2) * ~meters.fixed,
    )


def _lots(meters: Meters, samples: Samples, starts: Indices) -> _Lots:
    scans = np.arange(len(samples.times))
    block = np.searchsorted(starts, scans, side="right") - 1
    alike = label_rows(np.c_[np.isnan(samples.readings), meters.pinned(samples.readings)])
    if meters.steady:  # one flow a window, whenever each meter saw it
        alike[:] = 0
    _, firsts, lot = np.unique(block * len(scans) + alike, return_index=True, return_inverse=True)
    mean, variance = np.array(
        [samples.means(scans[lot == k]) for k in range(len(firsts))]
    ).swapaxes(0, 1)
    observed = np.array([meters.balances.reduced(row).observable for row in ~np.isnan(mean)])
    # For the means to close the balances, a flow that is lost for a while is taken to have stayed
    # about as it was. That widens its band; its mass leaves that time out.
    usual, _ = samples.means(scans)
    mean = np.where(observed, mean, usual)
    variance = np.where(observed, variance, variance + (UNSEEN * np.nan_to_num(usual)) ** 2)
    return _Lots(
        block[firsts], np.bincount(lot, samples.spans).astype(float), mean, variance, observed
    )
