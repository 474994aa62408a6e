"""The benchmark batch reactor of Cott and Macchietto (1989):  A + B → C,  A + C → D."""

import math
from dataclasses import dataclass

import numpy as np

from edge_app.engine.arrays import Floats

MOLAR_HEAT = np.array([75.31, 167.36, 217.57, 334.73])  # of A to D, kJ/(kmol K)
HEAT_CAPACITY = 2850.0  # kJ/K, about its mean over the batch
UA = 4.248  # kW/K
SET_POINT, INLET_RANGE = 95.0, (20.0, 120.0)  # degC


@dataclass
class Batch:
    """12 kmol each of A and B at 20 degC, heated to the set point and held there."""

    jacket_heat_capacity: float = 1303.0  # kJ/K
    jacket_capacity_rate: float = 10.92  # kW/K
    heat_loss: float = 0.0  # kW/K
    ambient: float = 20.0  # degC
    stirrer_kw: float = 0.0
    forced_inlet: float | None = None  # by a controller other than its own
    age_s: float = 0.0

    def __post_init__(self) -> None:
        self._state = np.array([12.0, 12.0, 0.0, 0.0, 20.0, 20.0])  # A to D, Tr, Tj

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
        """From its own controller, which knows the true Qr."""
        if self.forced_inlet is not None:
            return self.forced_inlet
        released_kw = self.qr_kw + self._side_kw(self.temperature)
        return control(self.temperature, self.jacket_temperature, released_kw)

    def advance(self, seconds: float) -> None:
        """By the midpoint rule, in steps that are short for the jacket and for a runaway."""
        jacket_s = self.jacket_heat_capacity / (self.jacket_capacity_rate + UA)
        left_s = seconds
        while left_s > 0:
            inlet, dt = self.jacket_inlet, min(left_s, 2, jacket_s / 5, 2000 / (self.qr_kw + 1))
            midpoint = self._state + self._rates(self._state, inlet) * dt / 2
            self._state = self._state + self._rates(midpoint, inlet) * dt
            left_s -= dt
        self.age_s += seconds

    def _side_kw(self, tr: float) -> float:
        return self.stirrer_kw + self.heat_loss * (self.ambient - tr)

    def _rates(self, state: Floats, inlet: float) -> Floats:
        first, second, qr = _reactions(state)
        tr, tj = state[4:]
        to_jacket, from_inlet = UA * (tr - tj), self.jacket_capacity_rate * (inlet - tj)
        warming = (qr + self._side_kw(tr) - to_jacket) / (MOLAR_HEAT @ state[:4])
        jacket_warming = (to_jacket + from_inlet) / self.jacket_heat_capacity
        return np.array([-first - second, -first, first - second, second, warming, jacket_warming])


def control(tr: float, tj: float, qr_kw: float) -> float:
    """The jacket's inlet, by generic model control: close 22 % of the error a minute."""
    heating_kw = HEAT_CAPACITY * 0.22 / 60 * (SET_POINT - tr) - qr_kw
    shortfall = tr + heating_kw / UA - tj
    return min(max(tj + 4 * shortfall, INLET_RANGE[0]), INLET_RANGE[1])


def _reactions(state: Floats) -> tuple[float, float, float]:
    """The two rates in kmol/s, and Qr in kW."""
    a, b, c, _, tr, _ = state.tolist()
    first = math.exp(20.9057 - 10000 / (tr + 273.15)) * a * b / 60
    second = math.exp(38.9057 - 17000 / (tr + 273.15)) * a * c / 60
    return first, second, 41840 * first + 25105 * second
