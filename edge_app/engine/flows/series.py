"""Statistics down the columns of [scan, stream] arrays, unmoved by spikes and by NaN."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from edge_app.engine.arrays import Floats, Indices, Mask


def median(values: Floats) -> Floats:
    """NaN for a column that has no values. Much faster than numpy's nanmedian on small arrays."""
    if not len(values):
        return np.full(values.shape[1:], np.nan)
    ordered, count = np.sort(values, axis=0), np.sum(~np.isnan(values), axis=0)
    columns = np.arange(values.shape[1])
    return np.asarray((ordered[(count - 1) // 2, columns] + ordered[count // 2, columns]) / 2)


def running_median(values: Floats, width: int) -> Floats:
    """Follows steps and ramps, and ignores whatever lasts for less than half of `width`."""
    half = min(width // 2, len(values) - 1)
    padded = np.concatenate([values[half:0:-1], values, values[-2 : -half - 2 : -1]])
    around, medians = sliding_window_view(padded, 2 * half + 1, axis=0), np.empty(values.shape)
    for k in range(0, len(values), 128):  # all at once would take `width` times the memory
        medians[k : k + 128] = np.sort(around[k : k + 128])[..., half]
    return medians


def scatter(values: Floats, step: Floats | float = 0.0) -> Floats:
    """One sigma about zero: the RMS of all but outliers. `step` is what values are rounded to."""
    sizes = np.abs(values)
    inliers = sizes <= 3.5 * np.fmax(1.4826 * median(sizes), step)
    count = inliers.sum(axis=0)
    return np.asarray(
        np.sqrt(np.sum(sizes**2, axis=0, where=inliers) / np.where(count, count, np.nan))
    )


def run_lengths(flags: Mask) -> Indices:
    """For each true flag, the length of the run that it is in; 0 for a false one."""
    rows = np.arange(len(flags))[:, None]
    before = np.maximum.accumulate(np.where(flags, -1, rows), axis=0)
    after = np.minimum.accumulate(np.where(flags, len(flags), rows)[::-1], axis=0)[::-1]
    return np.asarray((after - before - 1) * flags)


def runs(flags: Mask) -> tuple[Indices, Indices]:
    """Where each run of true flags in one column starts, and where it has ended."""
    edges = np.flatnonzero(np.diff(flags, prepend=False, append=False))
    return edges[::2], edges[1::2]


def levels_around(readings: Floats, sound: Mask) -> tuple[Floats, Floats, Floats]:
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
