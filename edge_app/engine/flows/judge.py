"""Judges each scan of a window against the balances and its neighbours.

An imbalance that stands for longer than half of `STANDING` is left to stage 4.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import pdtrc

from edge_app.engine.arrays import Floats, Indices, Mask
from edge_app.engine.flows import accounts
from edge_app.engine.flows.accounts import ODD, UNUSUAL, WILD, Scans
from edge_app.engine.flows.balances import Reduced
from edge_app.engine.flows.course import follow
from edge_app.engine.flows.series import running_median

STANDING = 61  # scans, or a third of a short window
GAIN_ERROR = 0.03  # of a swing in the load may show as imbalance, which is also stage 4's business
CANCELLING = 0.1  # the share of two spikes in one scan that happen to keep the balance

Groups = list[tuple[Reduced, Indices]]


class Judged(NamedTuple):
    scans: Scans
    standing: Floats
    closed: Mask  # [scan]
    blamed: Mask
    wild: Mask  # beyond any doubt, and so worth a finding


def judge(groups: Groups, readings: Floats, holes: Mask, sound: Mask, sigma: Floats) -> Judged:
    """`holes` are to be filled, and only `sound` readings may vouch for their neighbours."""
    filled = follow(readings, sound, sigma).expected if holes.any() else readings
    values = np.nan_to_num(np.where(holes, filled, readings))
    width = min(STANDING, max(len(values) // 3, 9))
    swing = running_median(values, 5) - running_median(values, width)
    variance = sigma**2 + (GAIN_ERROR * swing) ** 2
    whole = np.all(sound | np.isnan(readings), axis=1)
    standing, closed = _standing(groups, values, variance, whole, width)

    course = follow(readings, sound & closed[:, None], sigma)
    odd = np.where(closed[:, None], (course.sigmas > ODD) & course.outside, course.sigmas > UNUSUAL)
    spread = course.unrest + course.reach**2 / 4
    values, variance = np.where(holes, course.expected, values), np.where(holes, spread, variance)
    scans = Scans(values - standing, variance, course.expected - standing, spread)

    blamed, may_move = np.zeros_like(odd), _may_move(scans, odd, closed)
    for reduced, rows in among(groups, odd.sum(axis=1) > 0):
        blamed[rows] = accounts.cheapest(reduced, scans.at(rows), odd[rows], may_move[rows])
    return Judged(scans, standing, closed, blamed, course.outside & (course.sigmas > WILD))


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


def _may_move(scans: Scans, odd: Mask, closed: Mask) -> Mask:
    """Whether odd readings that keep the balance are a real pulse, or spikes that cancel.

    Real if a scan close by agrees, or if such scans are more than the lone spikes make likely.
    """
    seconded = np.zeros_like(closed)
    for shift in (-2, -1, 1, 2):
        same = (
            np.roll(scans.readings, shift, axis=0) - scans.readings
        ) ** 2 < ODD**2 * scans.variance
        seconded |= closed & (np.sum(odd & same, axis=1) > 1)
    pulses = closed & (odd.sum(axis=1) > 1) & ~seconded
    lone = np.sum(odd.any(axis=1) & ~closed)
    spiked = (lone + 2 * pulses.sum()) / len(odd) if lone else 0.0  # were they all spikes
    by_chance = CANCELLING * spiked**2 * len(odd)
    return np.asarray(seconded | (closed & (pdtrc(max(pulses.sum() - 1, 0), by_chance) < 0.002)))


def among(groups: Groups, wanted: Mask) -> Groups:
    return [(reduced, rows[wanted[rows]]) for reduced, rows in groups if wanted[rows].any()]
