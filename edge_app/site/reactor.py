"""[reactor.NAME]: a jacketed vessel and its temperature probes."""

from dataclasses import dataclass

from edge_app.site import values as v
from edge_app.site.keys import key


@dataclass(frozen=True, kw_only=True)
class Reactor:
    name: str
    temperature: str = key(v.text, "The signal of the reactor's temperature.")
    jacket_temperature: str = key(v.text, "The signal of the jacket's temperature.")
    heat_capacity: float = key(v.positive(v.quantity("kJ/K")), 'Of the batch: "2850 kJ/K".')
    ua: float = key(v.positive(v.quantity("kW/K")), 'Heat transfer to the jacket: "4.2 kW/K".')
    noise: float = key(v.positive(), "One sigma of one reading, in K.", 0.1)
    response: float = key(v.duration, "The time to follow 90 % of a step in Qr.", 150.0)

    @property
    def signals(self) -> dict[str, str]:
        """Each signal that this reactor reads, with its unit."""
        return {self.temperature: "degC", self.jacket_temperature: "degC"}

    @property
    def streams(self) -> tuple[str, ...]:
        """The reconciled flows that it reads, as NETWORK.STREAM."""
        return ()
