"""Stage 3: mend readings that neither the balances nor the neighbouring scans bear out.

A real change of load moves several meters and keeps the balances closed, so it is left alone.
An imbalance that stands for longer than half of `STANDING` is left to stage 4.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import pdtrc

from edge_app.engine.arrays import Floats, Indices, Mask
from edge_app.engine.flows import accounts
from edge_app.engine.flows.accounts import ODD, UNUSUAL, WILD, Scans
from edge_app.engine.flows.balances import Reduced, diagonal
from edge_app.engine.flows.course import follow
from edge_app.engine.flows.meters import Meters
from edge_app.engine.flows.series import run_lengths, running_median

STANDING = 61  # scans, or a third of a short window
GAIN_ERROR = 0.03  # of a swing in the load may show as imbalance, which is also stage 4's business
HOLE = 3  # up to this many missing readings in a row are filled in
CANCELLING = 0.1  # the share of two spikes in one scan that happen to keep the balance

Groups = list[tuple[Reduced, Indices]]


class Mended(NamedTuple):
    """Arrays [scan, stream]."""

    readings: Floats  # NaN where a meter stays out
    doubt: Floats  # the variance that mending adds
    spikes: Mask


class _Judged(NamedTuple):
    scans: Scans
    standing: Floats
    closed: Mask  # [scan]
    blamed: Mask
    wild: Mask  # beyond any doubt, and so worth a finding


def mend(meters: Meters, readings: Floats, sigma: Floats) -> Mended:
    present = ~np.isnan(readings)
    if len(readings) < 5:
        return Mended(readings, np.zeros(readings.shape), np.zeros_like(present))
    holes = ~present & (run_lengths(~present) <= HOLE) & (present.sum(axis=0) > HOLE)
    groups = list(meters.balances.groups(present | holes))
    judged = _judge(groups, readings, holes, present, sigma)
    if (tails := _tails(judged.scans, judged.blamed) & present & (readings != 0)).any():
        # The tails were taken for sound readings, and have bent the course. So judge again.
        judged = _judge(groups, readings, holes, present & ~tails & ~judged.blamed, sigma)
    scans, standing, closed, blamed, wild = judged

    values, replaced = scans.readings + standing, blamed | holes | tails
    mended, doubt = values.copy(), np.zeros(values.shape)
    for reduced, rows in _among(groups, replaced.any(axis=1) | ~closed):
        free = ~meters.pinned(readings[rows]) | replaced[rows]
        mended[rows], doubt[rows] = _close(reduced, scans.at(rows), replaced[rows], free)
    mended = np.where(doubt > 0, mended + standing, readings)
    kept = meters.weight((values - mended)[blamed] / np.broadcast_to(sigma, values.shape)[blamed])
    mended[blamed] += kept * (values - mended)[blamed]
    return Mended(mended, doubt, blamed & wild)


def _judge(groups: Groups, readings: Floats, holes: Mask, sound: Mask, sigma: Floats) -> _Judged:
    filled = follow(readings, sound, sigma).expected if holes.any() else readings
    values = np.nan_to_num(np.where(holes, filled, readings))
    width = min(STANDING, max(len(values) // 3, 9))
    variance = sigma**2 + (GAIN_ERROR * (values - running_median(values, width))) ** 2
    whole = np.all(sound | np.isnan(readings), axis=1)
    standing, closed = _standing(groups, values, variance, whole, width)

    course = follow(readings, sound & closed[:, None], sigma)
    odd = np.where(closed[:, None], (course.sigmas > ODD) & course.outside, course.sigmas > UNUSUAL)
    spread = course.unrest + course.reach**2 / 4
    values, variance = np.where(holes, course.expected, values), np.where(holes, spread, variance)
    scans = Scans(values - standing, variance, course.expected - standing, spread)

    blamed, may_move = np.zeros_like(odd), _may_move(odd, closed)
    for reduced, rows in _among(groups, odd.sum(axis=1) > 0):
        blamed[rows] = accounts.cheapest(reduced, scans.at(rows), odd[rows], may_move[rows])
    return _Judged(scans, standing, closed, blamed, course.outside & (course.sigmas > WILD))


def _standing(
    groups: Groups, values: Floats, variance: Floats, sound: Mask, width: int
) -> tuple[Floats, Mask]:
    """The imbalance that stands at each scan, and whether the scan is closed apart from that."""
    standing, closed = np.zeros(values.shape), np.ones(len(values), dtype=bool)
    for reduced, rows in groups:
        # Medians depend on the axes. With several checks, take each stream's: those have no order.
        axes = reduced.checks if reduced.dof < 2 else reduced.checks.T @ reduced.checks
        residuals, places = values[rows] @ axes.T, np.arange(len(rows))
        for _ in range(2):  # the second time without the open scans, which pull the median
            kept = places[usable] if (usable := sound[rows] & closed[rows]).any() else places
            nearest = np.minimum(np.searchsorted(kept, places), len(kept) - 1)
            standing[rows] = running_median(residuals[kept], width)[nearest] @ axes
            _, left = accounts.least_squares(reduced, values[rows] - standing[rows], variance[rows])
            closed[rows] = left <= accounts.open_above(reduced.dof)
            if closed[rows].all():
                break
    return standing, closed


def _may_move(odd: Mask, closed: Mask) -> Mask:
    """Whether odd readings that keep the balance are a real pulse, or spikes that cancel.

    Real if the next scan agrees, or if such scans are more than the lone spikes make likely.
    """
    pulses = closed & (odd.sum(axis=1) > 1)
    spiked = np.sum(odd.any(axis=1) & ~pulses) / len(odd)
    by_chance = CANCELLING * spiked**2 / 2 * len(odd)
    if not pulses.any() or pdtrc(pulses.sum() - 1, by_chance) < 0.002:
        return np.ones_like(closed) if pulses.any() else closed
    return np.asarray(np.sum(run_lengths(odd & closed[:, None]) > 1, axis=1) > 1)


def _tails(scans: Scans, blamed: Mask) -> Mask:
    """A transmitter's damping draws a spike out, and its end is too small to be odd.

    So blame that fades over several scans is carried on for as long again.
    """
    excess = (scans.readings - scans.expected) * blamed
    before = np.roll(excess, 1, axis=0)
    fading = run_lengths((excess * before > 0) & (np.abs(excess) < np.abs(before)))
    at = np.arange(len(blamed))[:, None]
    until = np.maximum.accumulate(np.where(fading, at + fading + 1, -1), axis=0)
    return np.asarray((at <= until) & ~blamed)


def _close(reduced: Reduced, scans: Scans, replaced: Mask, free: Mask) -> tuple[Floats, Floats]:
    """Values that the neighbours and the balances agree on, and the doubt that they carry."""
    values, variance = scans.replacing(replaced)
    excess, chi_square = accounts.least_squares(reduced, values, variance)
    doubt = variance - variance**2 * reduced.information(diagonal(variance)).diagonal(0, 1, 2)
    # Still open with nobody to blame: a flow in mid-step, or a spike lost in a restless one.
    # The meters that were on the move share it.
    unsettled = (chi_square > accounts.open_above(reduced.dof))[:, None]
    moving = np.where(free, scans.spread + (values - scans.expected) ** 2, 1e-6 * variance)
    shared, _ = accounts.least_squares(reduced, values, moving)
    return (
        values - np.where(unsettled, shared, excess * replaced),
        replaced * np.maximum(doubt, scans.variance.min(axis=0)) + unsettled * free * shared**2,
    )


def _among(groups: Groups, wanted: Mask) -> Groups:
    return [(reduced, rows[wanted[rows]]) for reduced, rows in groups if wanted[rows].any()]
