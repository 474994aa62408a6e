"""A site's reactor, with the benchmark batch in it."""

import math

from edge_app.errors import InputError
from edge_app.simulator import batch
from edge_app.site.reactor import Reactor, SignalOrConstant
from edge_app.site.simulation import SimulatedReactor

ROOM = 20.0  # degC
PROBE_NOISE = 0.1  # K


class Vessel:
    """The benchmark batch, scaled in time and power to one reactor's heat capacity and UA."""

    def __init__(self, reactor: Reactor, plan: SimulatedReactor | None = None) -> None:
        self.reactor = reactor
        self._plan = plan = plan or SimulatedReactor(name=reactor.name)
        self._power = power = reactor.ua / batch.UA
        size = reactor.heat_capacity / batch.HEAT_CAPACITY
        self.speed = power / size
        self.batch = batch.SimulatedBatch(
            heat_loss=reactor.heat_loss / power,
            ambient=_constant(reactor.ambient, ROOM),
            stirrer_kw=_constant(reactor.stirrer, 0.0) / power,
            jacket_start=_constant(reactor.jacket_temperature, ROOM),
            ua_loss=plan.ua_loss,
            probe_lag_s=self._lag(plan.probe_lag, reactor.probe_lag),
            jacket_probe_lag_s=self._lag(plan.jacket_probe_lag, reactor.jacket_probe_lag),
            wall_lag_s=self._lag(plan.wall_lag, reactor.wall_lag),
            dose=self._dose(size) if plan.dose else None,
        )
        if not isinstance(reactor.jacket_temperature, str):
            self.batch.jacket_heat_capacity = math.inf
        if reactor.jacket_inlet:
            self.batch.jacket_heat_capacity = reactor.jacket_heat_capacity / size
        if reactor.jacket_capacity_rate:
            self.batch.jacket_capacity_rate = reactor.jacket_capacity_rate / power

    def _lag(self, planned: float | None, stated: float) -> float:
        return (stated if planned is None else planned) * self.speed

    def _dose(self, size: float) -> batch.Dose:
        plan, feed = self._plan, self.reactor.feed
        if not (feed and feed.flow):
            raise InputError(
                f"[simulation.reactor.{plan.name}] dose: needs a [reactor.{plan.name}.feed]"
                " whose flow is a signal"
            )
        return batch.Dose(
            start_s=plan.dose_at * self.speed,
            seconds=plan.dose_for * self.speed,
            heat_capacity=plan.dose * feed.specific_heat / size,
            temperature=_constant(feed.temperature, ROOM),
            fills=feed.fills,
            ua_gain=plan.dose * feed.ua_per_mass / self._power,
        )

    @property
    def qr_kw(self) -> float:
        return self.batch.qr_kw * self._power

    @property
    def truth(self) -> dict[str, tuple[float, float]]:
        """What each signal would read without noise, and its noise. No reset is given."""
        reactor, noise = self.reactor, self.reactor.noise or PROBE_NOISE
        truth = {
            signal: (ROOM, noise) if unit == "degC" else (0.0, 0.0)
            for signal, unit in reactor.signals.items()
        }
        tr, tj = self.batch.probes
        truth[reactor.temperature] = tr + reactor.probe_offset, noise
        if reactor.jacket_inlet:
            truth[reactor.jacket_inlet] = self.batch.jacket_inlet, noise
        if isinstance(reactor.jacket_temperature, str):
            truth[reactor.jacket_temperature] = tj, noise
        if reactor.jacket_flow:
            rate = self.batch.jacket_capacity_rate * self._power
            truth[reactor.jacket_flow] = rate / reactor.jacket_specific_heat, 0.0
        if reactor.feed and reactor.feed.flow and self.batch.dosing:
            truth[reactor.feed.flow] = self._plan.dose / self._plan.dose_for, 0.0
        return truth

    def advance(self, seconds: float) -> None:
        self.batch.advance(seconds * self.speed)


def _constant(source: SignalOrConstant, otherwise: float) -> float:
    return otherwise if isinstance(source, str) else source
