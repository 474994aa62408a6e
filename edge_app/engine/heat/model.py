"""A reactor's balances as a linear model, tuned so that Qr follows a step in `response`.

    C  dTr/dt = Qr + Qside − UA (Tr − Tj)
    Cj dTj/dt = UA (Tr − Tj) + Wj (Tin − Tj) + noise    without an inlet signal, noise alone
       dQr/dt = slope + h c M dTr/dt − c Tr Qr + noise    the terms in c come with kinetics

The terms in c are the derivative of  Qr = h c Tr M,  with  dM/dt = −Qr / h.
"""

import math
from typing import NamedTuple

import numpy as np

from edge_app.engine.heat import kalman
from edge_app.errors import InputError
from edge_app.site.reactor import Reactor

TR, TJ, QR, SLOPE = range(4)  # the states, in degC, degC, kW and kW/s
FEWEST_SCANS = 3  # in a response: Qr is a difference of readings
MOST_SCANS = 1e6  # beyond which the Riccati equation is lost in rounding
# The noise on the slope, against that on Qr. More follows a ramp better but overshoots a step.
SLOPE_SHARE = 0.8
SLOPE_LIFE = 4  # in responses: a slope fades, so a coasting Qr levels off
SLOWEST_PACE_S = 3600.0  # scans further apart than this are gaps, however regular
PATIENCE = 0.25  # in responses: how long a signal may be lost before Qr is in doubt
JACKET_LAG = 0.01  # in responses: Tj follows its probe, since a jacket can move at any moment


class Point(NamedTuple):
    """The operating point: what the model takes as constant until it is solved again."""

    capacity: float  # C, kJ/K
    temperature: float = 0.0  # Tr, degC
    reactant: float = 0.0  # M, kmol


class Tuning:
    def __init__(self, reactor: Reactor, scan_s: float) -> None:
        self.reactor, self._site_scan_s = reactor, scan_s
        self._odd_steps: list[float] = []
        try:
            self._tune(scan_s)
        except np.linalg.LinAlgError:
            raise InputError(
                f"[reactor.{reactor.name}]: no filter can find Qr from these temperatures; check"
                " the sizes and units of heat_capacity, ua and response"
            ) from None

    def keep_pace(self, elapsed_s: float) -> bool:
        """Tune again if scans keep coming at another pace, as a historian's may. True if so."""
        step_s = max(min(elapsed_s, SLOWEST_PACE_S), self._site_scan_s)
        if 0.6 * self.scan_s < step_s < 1.6 * self.scan_s:
            self._odd_steps.clear()
            return False
        self._odd_steps = steps = [*self._odd_steps[-3:], step_s]
        if len(steps) < 4 or max(steps) > 2 * min(steps):
            return False
        self._tune(sum(steps) / len(steps))
        return True

    def _tune(self, scan_s: float) -> None:
        """Search for the noise on Qr that makes the filter show 90 % of a step in one response."""
        reactor, self.scan_s = self.reactor, scan_s
        self.response = max(reactor.response, FEWEST_SCANS * scan_s)
        self.patience_s = max(PATIENCE * self.response, 2.5 * scan_s)
        self._bandwidth = 1 / self.response  # rad/s
        point = Point(reactor.heat_capacity)
        if self.response > MOST_SCANS * scan_s or not kalman.observable(self.model(point)):
            raise np.linalg.LinAlgError
        low, high = 0.1 / self.response, 1000 / self.response
        while high > 1.002 * low:
            self._bandwidth = math.sqrt(low * high)
            if followed(self.design(point), self.response / scan_s) < 0.9:
                low = self._bandwidth
            else:
                high = self._bandwidth

    def design(self, point: Point) -> kalman.SteadyFilter:
        return kalman.design(self.model(point), self.scan_s)

    def model(self, point: Point) -> kalman.Model:
        """Its inputs are Qside and Tin."""
        reactor, response = self.reactor, self.response
        a, b = np.zeros((4, 4)), np.zeros((4, 2))
        a[TR] = np.array([-reactor.ua, reactor.ua, 1, 0]) / point.capacity
        b[TR, 0] = 1 / point.capacity
        if reactor.jacket_inlet:
            flow, jacket = reactor.jacket_capacity_rate, reactor.jacket_heat_capacity
            a[TJ] = np.array([reactor.ua, -reactor.ua - flow, 0, 0]) / jacket
            b[TJ, 1] = flow / jacket
        if kinetics := reactor.kinetics:
            rate = min(kinetics.rate_constant, self.fastest_kinetics(point))
            per_kelvin = kinetics.heat * rate * point.reactant
            a[QR], b[QR] = per_kelvin * a[TR], per_kelvin * b[TR]
            a[QR, QR] -= rate * max(point.temperature, 0)
        a[QR, SLOPE], a[SLOPE, SLOPE] = 1, -1 / (SLOPE_LIFE * response)
        wander = self._bandwidth**4 * point.capacity**2
        densities = 0, (JACKET_LAG * response) ** -2, wander, SLOPE_SHARE * wander / response**2
        return kalman.Model(a, b, np.eye(2, 4), np.diag(densities) * self.scan_s)

    def fastest_kinetics(self, point: Point) -> float:
        """The largest c by which Qr neither grows nor dies away within one response.

        A faster model would outrun the readings that correct it.
        """
        heat = self.reactor.kinetics.heat if self.reactor.kinetics else 0.0
        kelvins = max(abs(heat) * point.reactant / point.capacity, point.temperature, 1)
        return 1 / (kelvins * self.response)

    def has_moved(self, old: Point, capacity: float, temperature: float, reactant: float) -> bool:
        """By enough to solve again: C enters Qr directly, but the kinetics only guide it."""
        if abs(capacity - old.capacity) > 0.003 * old.capacity:
            return True
        if not (kinetics := self.reactor.kinetics):
            return False
        moved_kmol = abs(reactant - old.reactant)
        kelvins = moved_kmol * abs(kinetics.heat) / capacity + abs(temperature - old.temperature)
        return kelvins > 20


def followed(steady: kalman.SteadyFilter, scans: float) -> float:
    """The share of a step in Qr that the filter shows after so many scans."""
    whole, part = divmod(scans, 1)
    decay = steady.decay
    error = np.linalg.matrix_power(decay, int(whole))[:, QR]
    return float(1 - (1 - part) * error[QR] - part * (decay @ error)[QR])
