"""Qr from  C dTr/dt = Qr − UA (Tr − Tj),  with Qr as a random walk and Tj as an input."""

import math
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from edge_app.engine.arrays import Z95, Floats
from edge_app.engine.estimates import Heat, Quality
from edge_app.engine.heat import kalman
from edge_app.engine.scan import Scan
from edge_app.engine.state import State
from edge_app.site.reactor import Reactor

RISE = 2.65  # a second-order Butterworth filter reaches 90 % of a step at ω t = 2.65


class HeatEstimator:
    def __init__(self, reactor: Reactor, scan_s: float) -> None:
        self._reactor, noise = reactor, reactor.noise or 0.1
        capacity, rate = reactor.heat_capacity, reactor.ua / reactor.heat_capacity
        # The filter's bandwidth is  ω⁴ = wander / (C² noise² scan).
        wander = (RISE / reactor.response) ** 4 * (capacity * noise) ** 2 * scan_s
        self._filter = kalman.design(
            a=np.array([[-rate, 1 / capacity], [0, 0]]),
            b=np.array([[rate], [0]]),
            h=np.array([[1.0, 0]]),
            w=np.diag([0, wander]),
            r=np.array([[noise**2]]),
            scan_s=scan_s,
        )
        self._band = Z95 * math.sqrt(self._filter.posterior[1, 1])
        self._state: Floats | None = None  # Tr, Qr
        self._started = 0.0
        self._last = Heat(0.0, None, 0.0, 0.0, 0.0, Quality.BAD)

    def reset_batch(self) -> None:
        self._last = replace(self._last, heat_kj=0.0, batch=self._last.batch + 1)

    def state(self) -> State:
        return {"heat_kj": self._last.heat_kj, "batch": self._last.batch}

    def resume(self, state: State) -> None:
        self._last = replace(self._last, heat_kj=state["heat_kj"], batch=state["batch"])

    def step(
        self, scan: Scan, elapsed_s: float, feeds: Mapping[str, tuple[float, Quality]]
    ) -> Heat:
        tr = scan.readings.get(self._reactor.temperature, math.nan)
        tj = scan.readings.get(self._reactor.jacket_temperature, math.nan)
        if not math.isfinite(tr + tj):
            self._state = None
            return replace(self._last, uncertainty95_kw=None, quality=Quality.BAD)
        if self._state is None:
            self._state, self._started = np.array([tr, self._last.qr_kw]), scan.time
        else:
            jacket = (tj + self._last.jacket_temperature_c) / 2  # its mean over the scan
            prior = self._filter.transition @ self._state + self._filter.drive[:, 0] * jacket
            self._state = prior + self._filter.gain[:, 0] * (tr - prior[0])
        filtered, qr = self._state.tolist()
        settled = scan.time - self._started >= self._reactor.response
        quality = Quality.GOOD if settled else Quality.UNCERTAIN
        self._last = Heat(
            qr,
            self._band,
            self._last.heat_kj + qr * scan.span,
            filtered,
            tj,
            quality,
            self._last.batch,
        )
        return self._last
