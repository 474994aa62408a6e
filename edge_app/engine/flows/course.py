"""Where the neighbouring scans say that each reading should lie."""

from typing import NamedTuple

import numpy as np

from edge_app.engine.arrays import Floats, Mask
from edge_app.engine.flows.accounts import ODD
from edge_app.engine.flows.series import levels_around, scatter


class Course(NamedTuple):
    """Arrays [scan, stream]."""

    expected: Floats  # the level before, the level after, or midway: as most of the scan has it
    reach: Floats  # half the distance between those levels
    unrest: Floats  # the variance of a sound reading about its level
    sigmas: Floats  # how far the reading is from the expected value
    outside: Mask  # far from every value between the levels, so not just in mid-step


def follow(readings: Floats, sound: Mask, sigma: Floats) -> Course:
    before, after, distance = levels_around(readings, sound)
    # What a flow does beyond its noise is taken for a random walk.
    changes = np.diff(np.where(sound, readings, np.nan), axis=0)
    walk = np.fmax(scatter(np.where(changes == 0, np.nan, changes)) ** 2 - 2 * sigma**2, 0)
    unrest = 1.3 * sigma**2 + walk * distance  # the levels have noise too

    middle, reach = (before + after) / 2, np.abs(after - before) / 2
    options = np.array([middle, before, after])
    far = np.nan_to_num((readings - options) ** 2 / unrest) / ODD**2
    misfits = np.sum(np.minimum(far, 1) * (reach**2 > 4 * unrest), axis=2)
    # Where meters disagree on whether a step has come, it has: a meter may be late, but not early.
    costs = misfits * [[1.5], [1], [1]] + [[0], [0.6], [0.3]]
    choice, scans = costs.argmin(axis=0), np.arange(len(readings))
    outside = np.abs(readings - middle) - reach > (ODD - 0.5) * np.sqrt(unrest)
    return Course(options[choice, scans], reach, unrest, ODD * np.sqrt(far[choice, scans]), outside)
