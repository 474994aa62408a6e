"""A reactor's balances as a linear model, tuned so that Qr follows a step in `response`.

    C  dTr/dt = Qr + Qside − UA (Tr − Tw)
    Cj dTj/dt = UA (Tr − Tj) + Wj (Tin − Tj) + noise    without an inlet signal, noise alone
       dQr/dt = slope + h c M dTr/dt + c Tr (h r F − Qr) + noise    c comes with kinetics

The terms in c are the derivative of  Qr = h c Tr M,  with  dM/dt = r F − Qr / h.

Each lag that is stated adds a state,  lag dy/dt = x − y.  The probes read Tr and Tj through theirs,
and Tw is Tj through the wall's.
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
LONGEST_SCAN_STEP_S = 3600.0  # scans further apart than this are gaps, however regular
SIGNAL_TIMEOUT = 0.25  # in responses: how long a signal may be lost before Qr is in doubt
LEAST_LAG = 0.01  # in scans: a shorter lag shows in no reading
JACKET_LAG = 0.01  # in responses: Tj follows its probe, since a jacket can move at any moment


class OperatingPoint(NamedTuple):
    """What the model takes as constant until it is solved again."""

    capacity: float  # C, kJ/K
    ua: float  # kW/K
    capacity_rate: float  # Wj, kW/K
    temperature: float = 0.0  # Tr, degC
    reactant: float = 0.0  # M, kmol


class Lag(NamedTuple):
    source: int  # the state that it follows
    seconds: float


class Tuning:
    def __init__(self, reactor: Reactor, scan_s: float) -> None:
        self.reactor, self._site_scan_s = reactor, scan_s
        self.stated = OperatingPoint(
            reactor.heat_capacity, reactor.ua, reactor.jacket_capacity_rate
        )
        self.lags: dict[str, Lag] = {}  # the states after SLOPE, by their keys
        self.tr_read = self._lagged("probe_lag", TR)
        self.tj_read = self._lagged("jacket_probe_lag", TJ)
        self.wall = self._lagged("wall_lag", TJ)
        self._odd_steps: list[float] = []
        try:
            self._tune(scan_s)
        except np.linalg.LinAlgError:
            raise InputError(
                f"[reactor.{reactor.name}]: no filter can find Qr from these temperatures; check"
                " the sizes and units of heat_capacity, ua and response"
            ) from None

    def _lagged(self, key: str, state: int) -> int:
        """The index of the state that is `state` after this lag. It is added if the lag matters."""
        if (lag_s := getattr(self.reactor, key)) < LEAST_LAG * self._site_scan_s:
            return state
        self.lags[key] = Lag(state, lag_s)
        return SLOPE + len(self.lags)

    def follow_scan_rate(self, elapsed_s: float) -> bool:
        """Tunes again if scans keep coming at another rate, as a historian's may.

        True if it did.
        """
        step_s = max(min(elapsed_s, LONGEST_SCAN_STEP_S), self._site_scan_s)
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
        self.response = max(reactor.response, math.hypot(FEWEST_SCANS * scan_s, reactor.probe_lag))
        self.timeout_s = max(SIGNAL_TIMEOUT * self.response, 2.5 * scan_s)
        self._bandwidth = 1 / self.response  # rad/s
        point = self.stated
        if self.response > MOST_SCANS * scan_s or not kalman.observable(self._balances(point)):
            raise np.linalg.LinAlgError
        low, high = 0.1 / self.response, 1000 / self.response
        while high > 1.002 * low:
            self._bandwidth = math.sqrt(low * high)
            if followed(self.design(point), self.response / scan_s) < 0.9:
                low = self._bandwidth
            else:
                high = self._bandwidth

    def design(self, point: OperatingPoint) -> kalman.SteadyFilter:
        return kalman.design(self.model(point), self.scan_s)

    def model(self, point: OperatingPoint) -> kalman.Model:
        """Its inputs are the kW into the batch, the kW into the jacket, and the feed's kg/s."""
        a, b, _, w = self._balances(point)
        if more := len(self.lags):
            a, b, w = np.pad(a, (0, more)), np.pad(b, ((0, more), (0, 0))), np.pad(w, (0, more))
        if self.wall != TJ:
            a[[TR, QR], self.wall], a[[TR, QR], TJ] = a[[TR, QR], TJ], 0
        for state, (source, lag_s) in enumerate(self.lags.values(), SLOPE + 1):
            a[state, source], a[state, state] = 1 / lag_s, -1 / lag_s
        return kalman.Model(a, b, np.eye(len(a))[[self.tr_read, self.tj_read]], w)

    def _balances(self, point: OperatingPoint) -> kalman.Model:
        """The model without its lags."""
        reactor, response, ua = self.reactor, self.response, point.ua
        a, b = np.zeros((4, 4)), np.zeros((4, 3))
        a[TR] = np.array([-ua, ua, 1, 0]) / point.capacity
        b[TR, 0] = 1 / point.capacity
        if reactor.jacket_inlet:
            a[TJ] = np.array([ua, -ua - point.capacity_rate, 0, 0]) / reactor.jacket_heat_capacity
            b[TJ, 1] = 1 / reactor.jacket_heat_capacity
        if kinetics := reactor.kinetics:
            rate = min(kinetics.rate_constant, self.fastest_kinetics(point))
            per_kelvin, per_s = (
                kinetics.heat * rate * point.reactant,
                rate * max(point.temperature, 0),
            )
            a[QR], b[QR] = per_kelvin * a[TR], per_kelvin * b[TR]
            a[QR, QR] -= per_s
            b[QR, 2] = per_s * kinetics.heat * (reactor.feed.reactant if reactor.feed else 0.0)
        a[QR, SLOPE], a[SLOPE, SLOPE] = 1, -1 / (SLOPE_LIFE * response)
        wander = self._bandwidth**4 * point.capacity**2
        densities = 0, (JACKET_LAG * response) ** -2, wander, SLOPE_SHARE * wander / response**2
        return kalman.Model(a, b, np.eye(2, 4), np.diag(densities) * self.scan_s)

    def inputs(
        self,
        solved: OperatingPoint,
        now: OperatingPoint,
        x: list[float],
        side_kw: float,
        inlet: float | None,
    ) -> tuple[float, float]:
        """The kW into batch and jacket that make the model for `solved` behave as that for `now`.

        Without an inlet temperature, the jacket is left where it is.
        """
        drive = x[TR] - x[self.wall]
        stored_kw = (x[QR] + side_kw - now.ua * drive) * solved.capacity / now.capacity
        jacket_kw = solved.capacity_rate * x[TJ] - solved.ua * (x[TR] - x[TJ])
        if inlet is not None:
            jacket_kw += now.capacity_rate * (inlet - x[TJ]) + now.ua * (x[TR] - x[TJ])
        return stored_kw - x[QR] + solved.ua * drive, jacket_kw

    def fastest_kinetics(self, point: OperatingPoint) -> float:
        """The largest c by which Qr neither grows nor dies away within one response.

        A faster model would outrun the readings that correct it.
        """
        heat = self.reactor.kinetics.heat if self.reactor.kinetics else 0.0
        kelvins = max(abs(heat) * point.reactant / point.capacity, point.temperature, 1)
        return 1 / (kelvins * self.response)

    def has_moved(self, old: OperatingPoint, new: OperatingPoint) -> bool:
        """Whether the gain must be solved again. Until then, `inputs` makes up the difference."""
        if (
            abs(new.capacity - old.capacity) > 0.05 * old.capacity
            or abs(new.ua - old.ua) > 0.1 * old.ua
            or abs(new.capacity_rate - old.capacity_rate) > 0.2 * (old.capacity_rate + old.ua)
        ):
            return True
        if not (kinetics := self.reactor.kinetics):
            return False
        kelvins = abs((new.reactant - old.reactant) * kinetics.heat) / new.capacity
        return kelvins + abs(new.temperature - old.temperature) > 20


def fading_mean(rate: float, amount: float, elapsed_s: float, memory_s: float) -> float:
    """Updates an exponentially weighted mean rate, with `amount` more in `elapsed_s`."""
    return (rate * memory_s + amount) / (memory_s + elapsed_s)


def followed(steady: kalman.SteadyFilter, scans: float) -> float:
    """The share of a step in Qr that the filter shows after so many scans."""
    whole, part = divmod(scans, 1)
    decay = steady.decay
    error = np.linalg.matrix_power(decay, int(whole))[:, QR]
    return float(1 - (1 - part) * error[QR] - part * (decay @ error)[QR])
