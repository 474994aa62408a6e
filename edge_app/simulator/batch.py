"""The benchmark batch reactor of Cott and Macchietto (1989):  A + B → C,  A + C → D."""

import math
from dataclasses import dataclass

import numpy as np

from edge_app.engine.arrays import Floats

MOLAR_HEAT = np.array([75.31, 167.36, 217.57, 334.73])  # of A to D, kJ/(kmol K)
HEAT_CAPACITY = 2850.0  # kJ/K, about its mean over the batch
UA = 4.248  # kW/K
SET_POINT, INLET_RANGE = 95.0, (20.0, 120.0)  # degC
CHARGE = 12.0  # kmol, of A and of B


@dataclass(frozen=True)
class Dose:
    """A steady feed that brings all of the A."""

    start_s: float
    seconds: float
    heat_capacity: float  # of all of it, kJ/K
    temperature: float  # degC
    fills: bool = True
    ua_gain: float = 0.0  # from all of it, kW/K


@dataclass
class SimulatedBatch:
    """A and B at 20 degC, heated to the set point and held there."""

    jacket_heat_capacity: float = 1303.0  # kJ/K
    jacket_capacity_rate: float = 10.92  # kW/K
    jacket_start: float = 20.0  # degC
    heat_loss: float = 0.0  # kW/K
    ambient: float = 20.0  # degC
    stirrer_kw: float = 0.0
    ua_loss: float = 0.0  # the share of UA that is gone once all the A has reacted
    probe_lag_s: float = 0.0
    jacket_probe_lag_s: float = 0.0
    wall_lag_s: float = 0.0
    dose: Dose | None = None
    forced_inlet: float | None = None  # by a controller other than its own
    age_s: float = 0.0

    def __post_init__(self) -> None:
        a, tj = 0.0 if self.dose else CHARGE, self.jacket_start
        self._state = np.array([a, CHARGE, 0.0, 0.0, 20.0, tj])  # A to D, Tr, Tj
        self.probes = 20.0, tj  # Tr and Tj, through their lags
        self._wall_behind = 0.0  # K, from Tj
        self._dosed = 0.0  # the share of the dose

    @property
    def dosing(self) -> bool:
        return self.dose is not None and 0 <= self.age_s - self.dose.start_s < self.dose.seconds

    @property
    def ua(self) -> float:
        reacted = (self._state[2] + 2 * self._state[3]) / CHARGE
        wetted = UA + (self.dose.ua_gain * self._dosed if self.dose else 0.0)
        return float(wetted * (1 - self.ua_loss * reacted))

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
        """From its own controller, which knows the true Qr and UA."""
        if self.forced_inlet is not None:
            return self.forced_inlet
        released_kw = self.qr_kw + self._side_kw(self.temperature)
        return control(self.temperature, self.jacket_temperature, released_kw, self.ua)

    def advance(self, seconds: float) -> None:
        """By the midpoint rule, in steps that are short for the jacket and for a runaway."""
        jacket_s = self.jacket_heat_capacity / (self.jacket_capacity_rate + self.ua)
        left_s = seconds
        while left_s > 0:
            inlet, dt = self.jacket_inlet, min(left_s, 2, jacket_s / 5, 2000 / (self.qr_kw + 1))
            before = self._state
            midpoint = before + self._rates(before, inlet) * dt / 2
            self._state = before + self._rates(midpoint, inlet) * dt
            self._follow(before, dt)
            self._dosed += self._dose_rate * dt
            self.age_s += dt
            left_s -= dt

    def _follow(self, before: Floats, dt: float) -> None:
        """Move the probes and the wall after the temperatures."""
        (was_tr, was_tj), (tr, tj) = before[4:].tolist(), self._state[4:].tolist()
        self.probes = (
            tr + _behind(self.probes[0] - was_tr, tr - was_tr, dt, self.probe_lag_s),
            tj + _behind(self.probes[1] - was_tj, tj - was_tj, dt, self.jacket_probe_lag_s),
        )
        self._wall_behind = _behind(self._wall_behind, tj - was_tj, dt, self.wall_lag_s)

    @property
    def _dose_rate(self) -> float:
        """The share of the dose in a second."""
        return 1 / self.dose.seconds if self.dose and self.dosing else 0.0

    def _side_kw(self, tr: float) -> float:
        dose = self.dose
        feed_kw = dose.heat_capacity * self._dose_rate * (dose.temperature - tr) if dose else 0.0
        return self.stirrer_kw + self.heat_loss * (self.ambient - tr) + feed_kw

    def _rates(self, state: Floats, inlet: float) -> Floats:
        first, second, qr = _reactions(state)
        (tr, tj), ua, capacity = state[4:], self.ua, MOLAR_HEAT @ state[:4]
        if dose := self.dose:  # a solvent stands in for the A that is still to come
            capacity += MOLAR_HEAT[0] * CHARGE * (1 - self._dosed)
            capacity += dose.heat_capacity * self._dosed * dose.fills
        warming = (qr + self._side_kw(tr) - ua * (tr - tj - self._wall_behind)) / capacity
        jacket_kw = ua * (tr - tj) + self.jacket_capacity_rate * (inlet - tj)
        amounts = CHARGE * self._dose_rate - first - second, -first, first - second, second
        return np.array([*amounts, warming, jacket_kw / self.jacket_heat_capacity])


def _behind(was: float, moved: float, dt: float, lag_s: float) -> float:
    """A lag's output less its input, after the input has moved in a straight line."""
    if not lag_s:
        return 0.0
    return was * math.exp(-dt / lag_s) + moved * lag_s / dt * math.expm1(-dt / lag_s)


def control(tr: float, tj: float, qr_kw: float, ua: float = UA) -> float:
    """The jacket's inlet, by generic model control: close 22 % of the error a minute."""
    heating_kw = HEAT_CAPACITY * 0.22 / 60 * (SET_POINT - tr) - qr_kw
    shortfall = tr + heating_kw / ua - tj
    return min(max(tj + 4 * shortfall, INLET_RANGE[0]), INLET_RANGE[1])


def _reactions(state: Floats) -> tuple[float, float, float]:
    """The two rates in kmol/s, and Qr in kW."""
    a, b, c, _, tr, _ = state.tolist()
    first = math.exp(20.9057 - 10000 / (tr + 273.15)) * a * b / 60
    second = math.exp(38.9057 - 17000 / (tr + 273.15)) * a * c / 60
    return first, second, 41840 * first + 25105 * second
