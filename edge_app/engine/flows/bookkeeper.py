"""Turns a closed window into its record."""

from typing import NamedTuple

import numpy as np
from scipy.special import chdtrc

from edge_app import units
from edge_app.engine.arrays import Z95, Floats
from edge_app.engine.estimates import (
    BookedStream,
    BookedWindow,
    Finding,
    Imbalance,
    Quality,
    Verdict,
)
from edge_app.engine.flows import steady
from edge_app.engine.flows.meters import Meters
from edge_app.engine.state import State
from edge_app.engine.windows import Window

HISTORY = 48  # windows: a record depends on no more than these before it
FALSE_ALARMS = 0.005  # of the global test, on a healthy skid


class Lesson(NamedTuple):
    """What a window showed about the meters."""

    noise: Floats


class Booking(NamedTuple):
    record: BookedWindow
    lesson: Lesson


class Bookkeeper:
    def __init__(self, meters: Meters) -> None:
        self._meters = meters

    def state(self) -> State:
        return {}

    def resume(self, state: State) -> None:
        """Nothing is carried from one window to the next."""

    def book(self, window: Window) -> Booking:
        meters, network = self._meters, self._meters.network
        readings = meters.of_window(window)
        present = ~np.isnan(readings)
        read, covered = present.sum(axis=0) > 0, float(window.spans @ present.any(axis=1))
        noise = np.where(np.isnan(meters.noise), [_noise(r) for r in readings.T], meters.noise)
        level, count = np.zeros(len(read)), np.ones(len(read))
        if covered:
            level, weights = steady.fit(meters, readings, noise)
            count = np.maximum(weights.sum(axis=0), 1)

        reduced = meters.balances.reduced(read)
        covariance = meters.covariance(level, noise**2 / count)
        gain = reduced.gain(covariance)
        flows, bands = gain @ level, Z95 * np.sqrt(np.diag(gain @ covariance @ gain.T))
        chi_square = reduced.chi_square(level, covariance) if reduced.dof else None
        failed = chi_square is not None and chdtrc(reduced.dof, chi_square) < FALSE_ALARMS

        kg = units.convert(1, network.unit, "kg/s")
        seconds, sums = window.spans @ present, window.spans @ np.nan_to_num(readings)
        means, coverage = sums / np.maximum(seconds, 1e-300), covered / (window.end - window.start)
        streams = {}
        for i, name in enumerate(meters.names):
            known = bool(reduced.observable[i] and covered)
            doubted = (failed and reduced.redundant[i]) or (meters.metered[i] and not read[i])
            streams[name] = BookedStream(
                measured=float(means[i]) if read[i] else None,
                reconciled=float(flows[i]) if known else None,
                uncertainty95=float(bands[i]) if known else None,
                quality=(Quality.UNCERTAIN if doubted else Quality.GOOD) if known else Quality.BAD,
                measured_mass_kg=float(sums[i] * kg) if read[i] else None,
                mass_kg=float(flows[i] * covered * kg) if known else None,
                coverage=coverage * known,
                flow_time_s=float(window.spans @ (np.nan_to_num(readings[:, i]) != 0)),
            )
        imbalances = tuple(
            Imbalance(text, float(row @ means), Z95 * float(row @ covariance @ row) ** 0.5)
            for text, row in zip(network.balances, meters.balances.matrix, strict=True)
            if read[row != 0].all()
        )
        suspects = tuple(n for n, r in zip(meters.names, reduced.redundant, strict=True) if r)
        message = f"The balances do not close; check {', '.join(suspects)}."
        verdict = Verdict.GROSS_ERROR if failed else Verdict.BALANCED
        record = BookedWindow(
            network=network.name,
            start=window.start,
            end=window.end,
            samples=int(np.sum(present.any(axis=1) & (window.times >= window.start))),
            coverage=coverage,
            unit=network.unit,
            verdict=(verdict if reduced.dof else Verdict.UNCHECKED) if covered else Verdict.NO_DATA,
            chi_square=chi_square,
            dof=reduced.dof,
            streams=streams,
            imbalances=imbalances,
            findings=(Finding("imbalance", suspects, None, message),) if failed else (),
        )
        return Booking(record, Lesson(noise))


def _noise(readings: Floats) -> float:
    """One sigma from the median absolute deviation, and no less than rounding accounts for."""
    values = readings[~np.isnan(readings)]
    if len(steps := np.diff(np.unique(values))) == 0:
        return 0.0
    return float(max(1.4826 * np.median(np.abs(values - np.median(values))), 0.4 * steps.min()))
