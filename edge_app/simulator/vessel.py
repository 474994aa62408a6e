"""A site's reactor, with the benchmark batch in it."""

from edge_app.simulator import batch
from edge_app.site.reactor import Reactor, Source

ROOM = 20.0  # degC
USUAL_NOISE = 0.1  # K


class Vessel:
    """The benchmark batch, scaled in time and power to one reactor's heat capacity and UA."""

    def __init__(self, reactor: Reactor) -> None:
        self.reactor = reactor
        self._power = power = reactor.ua / batch.UA
        size = reactor.heat_capacity / batch.HEAT_CAPACITY
        self.speed = power / size
        self.batch = batch.Batch(
            heat_loss=reactor.heat_loss / power,
            ambient=_constant(reactor.ambient, ROOM),
            stirrer_kw=_constant(reactor.stirrer, 0.0) / power,
        )
        if reactor.jacket_inlet:
            self.batch.jacket_heat_capacity = reactor.jacket_heat_capacity / size
            self.batch.jacket_capacity_rate = reactor.jacket_capacity_rate / power

    @property
    def qr_kw(self) -> float:
        return self.batch.qr_kw * self._power

    @property
    def truth(self) -> dict[str, tuple[float, float]]:
        """Each signal's true value and its probe's noise. Nothing is dosed, and no reset given."""
        reactor, noise = self.reactor, self.reactor.noise or USUAL_NOISE
        truth = {
            signal: (ROOM, noise) if unit == "degC" else (0.0, 0.0)
            for signal, unit in reactor.signals.items()
        }
        truth[reactor.temperature] = self.batch.temperature + reactor.probe_offset, noise
        if reactor.jacket_inlet:
            truth[reactor.jacket_inlet] = self.batch.jacket_inlet, noise
        truth[reactor.jacket_temperature] = self.batch.jacket_temperature, noise
        return truth

    def advance(self, seconds: float) -> None:
        self.batch.advance(seconds * self.speed)


def _constant(source: Source, otherwise: float) -> float:
    return otherwise if isinstance(source, str) else source
