"""Flows that close the balances, every scan."""

import numpy as np
from scipy.special import chdtrc

from edge_app.engine.arrays import Z95, Floats, Mask
from edge_app.engine.estimates import Flow, Quality
from edge_app.engine.flows.bookkeeper import Lesson
from edge_app.engine.flows.meters import Meters
from edge_app.engine.scan import Scan
from edge_app.engine.state import State

FALSE_ALARMS = 1e-4  # a scan


class LiveFlows:
    """Where a scan opens a balance, the meter that moved most since the last is left out."""

    def __init__(self, meters: Meters) -> None:
        self._meters = meters
        self._noise = np.nan_to_num(meters.noise)
        self._flows = np.zeros(len(meters.names))

    def learn(self, lesson: Lesson) -> None:
        self._noise = lesson.noise

    def state(self) -> State:
        return {"flows": dict(zip(self._meters.names, self._flows.tolist(), strict=True))}

    def resume(self, state: State) -> None:
        self._flows = np.array([state["flows"].get(name, 0.0) for name in self._meters.names])

    def step(self, scan: Scan, elapsed_s: float) -> dict[str, Flow]:
        meters, readings = self._meters, self._meters.of_scan(scan)
        used, values = ~np.isnan(readings), np.nan_to_num(readings)
        covariance = meters.covariance(values, self._noise**2)
        if opened := self._opens(used, values, covariance):
            moved = np.abs(values - self._flows) * meters.balances.reduced(used).redundant
            used[np.argmax(moved)] = False
        reduced = meters.balances.reduced(used)
        gain = reduced.gain(covariance)
        self._flows = np.where(reduced.observable, gain @ values, self._flows)
        bands = Z95 * np.sqrt(np.diag(gain @ covariance @ gain.T))
        doubted = (meters.metered & ~used) | (opened and self._opens(used, values, covariance))
        trust = np.where(doubted, Quality.UNCERTAIN, Quality.GOOD) * reduced.observable
        return {
            name: Flow(
                None if np.isnan(readings[i]) else float(readings[i]),
                float(self._flows[i]),
                float(bands[i]) if trust[i] else None,
                Quality(trust[i]),
            )
            for i, name in enumerate(meters.names)
        }

    def _opens(self, used: Mask, values: Floats, covariance: Floats) -> bool:
        reduced = self._meters.balances.reduced(used)
        chi_square = reduced.chi_square(values, covariance)
        return reduced.dof > 0 and bool(chdtrc(reduced.dof, chi_square) < FALSE_ALARMS)
