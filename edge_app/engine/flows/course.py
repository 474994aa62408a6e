"""Where the neighbouring scans say that each reading should lie."""

from typing import NamedTuple

import numpy as np

from edge_app.engine.arrays import Floats, Mask
from edge_app.engine.flows.accounts import ODD
from edge_app.engine.flows.series import scatter


class Course(NamedTuple):
    """Arrays [scan, stream]."""

    expected: Floats  # the level before, the level after, or midway: as most of the scan has it
    reach: Floats  # half the distance between those levels
    unrest: Floats  # the variance of a sound reading about its level
    sigmas: Floats  # how far the reading is from the expected value
    outside: Mask  # far from every value between the levels, so not just in mid-step


def follow(readings: Floats, sound: Mask, sigma: Floats) -> Course:
    before, after, distance = _levels(readings, sound)
    # What a flow does beyond its noise is taken for a random walk.
    changes = np.diff(np.where(sound, readings, np.nan), axis=0)
    walk = np.fmax(scatter(np.where(changes == 0, np.nan, changes)) ** 2 - 2 * sigma**2, 0)
    unrest = 1.3 * sigma**2 + walk * distance  # the levels have noise too

    middle, reach = (before + after) / 2, np.abs(after - before) / 2
    options = np.array([middle, before, after])
    far = np.nan_to_num((readings - options) ** 2 / unrest) / ODD**2
    # A side must fit clearly better than the middle, and a shut stream's zero settles a tie.
    costs = np.sum(np.minimum(far, 1) * np.where(readings == 0, 1.5, 1), axis=2)
    costs[1:] += 0.5
    choice, scans = costs.argmin(axis=0), np.arange(len(readings))
    outside = np.abs(readings - middle) - reach > (ODD - 0.5) * np.sqrt(unrest)
    return Course(options[choice, scans], reach, unrest, ODD * np.sqrt(far[choice, scans]), outside)


def _levels(readings: Floats, sound: Mask) -> tuple[Floats, Floats, Floats]:
    """The medians of the three nearest sound readings on each side, and the nearer's distance."""
    scans = np.arange(len(readings))
    before, after = np.nan_to_num(readings), np.nan_to_num(readings)
    distance = np.zeros(readings.shape)
    for i in np.flatnonzero(sound.sum(axis=0) >= 3):
        at = np.flatnonzero(sound[:, i])
        a, b, c = readings[at[:-2], i], readings[at[1:-1], i], readings[at[2:], i]
        levels = np.minimum(np.maximum(b, np.minimum(a, c)), np.maximum(a, c))
        left, right = np.searchsorted(at, scans) - 3, np.searchsorted(at, scans, side="right")
        left, right = np.where(left < 0, right, left), np.where(right < len(levels), right, left)
        left, right = np.clip([left, right], 0, len(levels) - 1)
        before[:, i], after[:, i] = levels[left], levels[right]
        distance[:, i] = np.minimum(np.abs(at[left + 1] - scans), np.abs(at[right + 1] - scans))
    return before, after, distance
