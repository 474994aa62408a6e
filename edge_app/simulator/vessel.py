"""A site's reactor, with the benchmark batch in it."""

from edge_app.simulator import batch
from edge_app.site.reactor import Reactor


class Vessel:
    """The benchmark batch, scaled in time and power to one reactor's heat capacity and UA."""

    def __init__(self, reactor: Reactor) -> None:
        self.reactor, self.batch = reactor, batch.Batch()
        self.speed = (batch.HEAT_CAPACITY / batch.UA) / (reactor.heat_capacity / reactor.ua)

    @property
    def qr_kw(self) -> float:
        return self.batch.qr_kw * self.reactor.ua / batch.UA

    @property
    def truth(self) -> dict[str, tuple[float, float]]:
        """Each signal's true value and its probe's noise."""
        noise = self.reactor.noise or 0.1
        return {
            self.reactor.temperature: (self.batch.temperature, noise),
            self.reactor.jacket_temperature: (self.batch.jacket_temperature, noise),
        }

    def advance(self, seconds: float) -> None:
        self.batch.advance(seconds * self.speed)
