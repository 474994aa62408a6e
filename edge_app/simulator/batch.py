"""The benchmark batch reactor of Cott and Macchietto (1989):  A + B → C,  A + C → D."""

import math

import numpy as np

from edge_app.engine.arrays import Floats

MOLAR_HEAT = np.array([75.31, 167.36, 217.57, 334.73])  # of A to D, kJ/(kmol K)
HEAT_CAPACITY = 2850.0  # kJ/K, about its mean over the batch
UA = 4.248  # kW/K
JACKET_HEAT_CAPACITY = 1303.0  # kJ/K
JACKET_CAPACITY_RATE = 10.92  # kW/K
SET_POINT, INLET_RANGE = 95.0, (20.0, 120.0)  # degC


class Batch:
    """12 kmol each of A and B at 20 degC, heated to the set point and held there."""

    def __init__(self) -> None:
        self._state = np.array([12.0, 12.0, 0.0, 0.0, 20.0, 20.0])  # A to D, Tr, Tj
        self.age_s = 0.0
        self.forced_inlet: float | None = None  # by a controller other than its own

    @property
    def temperature(self) -> float:
        return float(self._state[4])

    @property
    def jacket_temperature(self) -> float:
        return float(self._state[5])

    @property
    def qr_kw(self) -> float:
        return _reactions(self._state)[2]

    @property
    def jacket_inlet(self) -> float:
        """Generic model control, which knows the true Qr: close 22 % of the error a minute."""
        if self.forced_inlet is not None:
            return self.forced_inlet
        heating_kw = HEAT_CAPACITY * 0.22 / 60 * (SET_POINT - self.temperature) - self.qr_kw
        shortfall = self.temperature + heating_kw / UA - self.jacket_temperature
        return float(np.clip(self.jacket_temperature + 4 * shortfall, *INLET_RANGE))

    def advance(self, seconds: float) -> None:
        steps = math.ceil(seconds / 2)  # the midpoint rule, in steps of 2 s at most
        for _ in range(steps):
            inlet, dt = self.jacket_inlet, seconds / steps
            midpoint = self._state + _rates(self._state, inlet) * dt / 2
            self._state = self._state + _rates(midpoint, inlet) * dt
        self.age_s += seconds


def _reactions(state: Floats) -> tuple[float, float, float]:
    """The two rates in kmol/s, and Qr in kW."""
    a, b, c, _, tr, _ = state.tolist()
    first = math.exp(20.9057 - 10000 / (tr + 273.15)) * a * b / 60
    second = math.exp(38.9057 - 17000 / (tr + 273.15)) * a * c / 60
    return first, second, 41840 * first + 25105 * second


def _rates(state: Floats, inlet: float) -> Floats:
    first, second, qr = _reactions(state)
    tr, tj = state[4:]
    to_jacket = UA * (tr - tj)
    warming = (qr - to_jacket) / (MOLAR_HEAT @ state[:4])
    jacket_warming = (to_jacket + JACKET_CAPACITY_RATE * (inlet - tj)) / JACKET_HEAT_CAPACITY
    return np.array([-first - second, -first, first - second, second, warming, jacket_warming])
