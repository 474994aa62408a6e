"""UA: as stated, rising with the mass dosed, or followed from the jacket's balance.

It has a scalar Kalman filter of its own. One extended filter for Qr, UA and Wj together does far
worse on a jacket that is not one stirred tank.

    dUA/dt = k F + noise
         q = UA (Tr − Tj) + noise

So UA is learnt while the jacket is steady and Tr − Tj is large, and is held otherwise.

A step in q that is too sudden for UA may be a new offset of a probe, and the two cannot be told
apart. UA follows the step in the end. Its band then includes the size of the step, unless the step
led back to the stated UA.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

from edge_app.engine.arrays import Z95
from edge_app.engine.heat.jacket import JacketBalance
from edge_app.engine.state import State
from edge_app.site.reactor import Reactor

# These are one sigma, as shares of UA.
AT_START = 0.1  # of a batch: the wall may have fouled since `ua` was found
UA_WANDER = 0.13  # in one of the vessel's time constants, C/UA
AT_MOST = 0.3  # however long it has been held
FILM = 0.3  # for each e-fold change of the jacket's flow

# A larger innovation is ignored until UA could have drifted that far. AT_MOST limits that drift, so
# a failed signal that shows no heat, or twice the heat, is never followed.
INNOVATION_SIGMAS = 2.5
NEW_FLOW = 0.1  # a smaller change than this may be its meter's noise
LEAST_DRIVE = 1.0  # K. Below this, Tr − Tj is mostly the probes' own error
RANGE = 0.05, 10.0  # of the stated UA. Beyond it, the jacket's balance is what is wrong


class UaEstimate(NamedTuple):
    """What is known of UA, in kW/K."""

    ua: float
    variance: float
    bias: float  # what an offset between the jacket's probes would have added to it
    step_kw: float  # the heat by which it has followed steps


class HeatTransfer:
    def __init__(self, reactor: Reactor) -> None:
        self._reactor = reactor
        self._per_kg = reactor.feed.ua_per_mass if reactor.feed else 0.0
        self.moves = reactor.ua_moves
        self.ua = self._expected = reactor.ua  # kW/K; the second is without what was learnt
        self._rate = 0.0  # Wj + UA, at the flow for which UA was learnt
        self.reset()

    def reset(self) -> None:
        """A new batch starts at the stated UA, with a band that covers what the last one showed."""
        reactor = self._reactor
        sigma = max(AT_START, abs(self.ua / self._expected - 1) / Z95) * reactor.ua
        self.ua = self._expected = reactor.ua
        self._variance = sigma**2 * reactor.track_ua
        self._bias = self._step_kw = 0.0
        # The time left in which any change of UA counts as part of a step.
        self._catching_up_s = 0.0
        self.prior: UaEstimate | None = None  # before this scan's reading; None at a batch's start

    @property
    def estimate(self) -> UaEstimate:
        return UaEstimate(self.ua, self._variance, self._bias, self._step_kw)

    def advance(self, elapsed_s: float, dosed_kg: float) -> None:
        reactor = self._reactor
        expected = reactor.ua + self._per_kg * dosed_kg
        self.ua, self._expected = self.ua * (expected / self._expected), expected
        if reactor.track_ua:
            self._widen(UA_WANDER**2 * elapsed_s / reactor.time_constant)

    def _widen(self, relative_variance: float) -> None:
        room = max((AT_MOST * self.ua) ** 2 - self._variance, 0.0)
        self._variance += min(relative_variance * self.ua**2, room)
        self.prior = self.estimate

    def learn(self, jacket: JacketBalance, noise: float) -> None:
        drive = jacket.drive_k
        if not jacket.seconds:
            return
        self._allow_for_flow(jacket)
        if jacket.frozen or abs(drive) < max(LEAST_DRIVE, 3 * noise):
            return
        innovation, sigma_kw = jacket.heat_kw - self.ua * drive, jacket.sigma_kw(noise)
        usual_kw = INNOVATION_SIGMAS * math.sqrt(self._variance * drive**2 + sigma_kw**2)
        if abs(innovation) > usual_kw:
            self._catching_up_s = self._reactor.time_constant
            # A return to what is stated need not wait: the vessel may have been cleaned.
            if abs(jacket.heat_kw - self._expected * drive) > usual_kw:
                return
        # The means are correlated, so all the scans in twice their memory count as one reading.
        reading = sigma_kw**2 * 2 * jacket.memory_s / jacket.seconds
        gain = self._variance * drive / (self._variance * drive**2 + reading)
        ua = self.ua + gain * innovation
        self.ua = min(max(ua, RANGE[0] * self._expected), RANGE[1] * self._expected)
        if self._catching_up_s > 0:
            self._catch_up(gain * innovation * drive, jacket.seconds)
        self._bias += gain * (self.offset_kw(jacket) - self._bias * drive)
        self._variance *= 1 - gain * drive

    def _catch_up(self, learnt_kw: float, seconds: float) -> None:
        self._step_kw += learnt_kw
        self._catching_up_s -= seconds
        if self._catching_up_s <= 0 and abs(self.ua / self._expected - 1) < AT_START:
            self._step_kw = 0.0

    def offset_kw(self, jacket: JacketBalance) -> float:
        """One sigma of the heat that an offset between the jacket's probes adds, through UA."""
        return math.hypot(jacket.offset_kw, self._step_kw / Z95) * self._reactor.track_ua

    def _allow_for_flow(self, jacket: JacketBalance) -> None:
        """The jacket's film thins as its flow rises, so a new flow puts UA in doubt at once."""
        rate, was = jacket.settled_rate + self._reactor.ua, self._rate
        if was and abs(change := math.log(rate / was)) < NEW_FLOW:
            return
        if was and self.prior:
            self._widen((FILM * change) ** 2)
        self._rate = rate

    @property
    def learnt_band(self) -> float:
        """In kW/K, at 95 %: the part that `uncertainty` does not state."""
        return Z95 * math.sqrt(self._variance + self._bias**2)

    @property
    def band(self) -> float:
        return math.hypot(self.learnt_band, self._reactor.uncertainty * self.ua)

    def state(self) -> State:
        if not self._reactor.track_ua:
            return {}
        return {"ua": list(self.estimate), "catching_up_s": self._catching_up_s}

    def resume(self, state: State, dosed_kg: float) -> None:
        self.advance(0.0, dosed_kg)
        if self._reactor.track_ua and "ua" in state:
            self.ua, self._variance, self._bias, self._step_kw = state["ua"]
            self._catching_up_s = state["catching_up_s"]


class SmoothedTransfer(HeatTransfer):
    """UA as a backward pass found it, one estimate for each scan."""

    def __init__(self, reactor: Reactor, estimates: Iterator[UaEstimate]) -> None:
        super().__init__(reactor)
        self._estimates = estimates

    def advance(self, elapsed_s: float, dosed_kg: float) -> None:
        self.ua, self._variance, self._bias, self._step_kw = next(self._estimates)

    def learn(self, jacket: JacketBalance, noise: float) -> None:
        """There is nothing left to learn."""
