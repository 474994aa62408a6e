"""[network.NAME]: streams, their meters, and the balances that tie them."""

from dataclasses import dataclass
from typing import Any, NamedTuple

from edge_app.site import values as v
from edge_app.site.equation import coefficients
from edge_app.site.keys import Mistakes, key, named_sections

ESTIMATORS = ("hampel", "wls", "contaminated-normal", "cauchy", "logistic", "lorentzian", "fair")
DAY_S = 86400


class Uncertainty(NamedTuple):
    """A meter's calibration uncertainty at 95 %: a share of the reading, or a flow."""

    share: float = 0.0
    flow: float = 0.0


def _uncertainty(raw: Any) -> Uncertainty:
    not_negative = v.positive(or_zero=True)
    if not isinstance(raw, str):
        return Uncertainty(flow=not_negative(raw))
    try:
        percent, _ = raw.split("%")
        return Uncertainty(share=not_negative(float(percent)) / 100)
    except ValueError:
        raise ValueError(f'must be a percentage, "0.35%", or a bare flow, not "{raw}"') from None


def window_length(raw: Any) -> float:
    if (seconds := float(v.duration(raw))) > DAY_S:
        raise ValueError(f'must be a day at most, not "{raw}"')
    return seconds


@dataclass(frozen=True, kw_only=True)
class Stream:
    name: str
    signal: str = key(v.text, "The meter's reading; the stream's name if left out.", "")
    metered: bool = key(v.flag, "False for a stream that has no meter.", True)
    noise: float | None = key(
        v.positive(or_zero=True), "One sigma of one reading; learnt if left out.", None
    )
    uncertainty: Uncertainty = key(
        _uncertainty, 'Calibration, at 95 %: "0.35%" of reading, or a flow.', Uncertainty()
    )
    total: str | None = key(v.text, "The signal of the meter's own totaliser.", None)
    total_rollover: float | None = key(
        v.positive(v.quantity("kg")), 'Where the totaliser wraps to zero: "1e7 kg".', None
    )

    def __post_init__(self) -> None:
        object.__setattr__(self, "signal", self.signal or self.name)


@dataclass(frozen=True, kw_only=True)
class Network:
    name: str
    unit: str = key(v.unit_like("t/h"), 'The unit of every bare flow here, such as "t/h".')
    balances: tuple[str, ...] = key(v.list_of(v.text), 'Such as ["supply = plant_a + plant_b"].')
    window: float = key(window_length, "The length of a booked window.", 3600.0)
    estimator: str = key(v.choice(ESTIMATORS), "How far-off readings are weighted.", "hampel")
    load: str = key(v.choice(["steady"]), "Fit one constant flow a window.", "steady")
    streams: dict[str, Stream] = named_sections(Stream, "stream")

    @property
    def signals(self) -> dict[str, str]:
        """Each signal that this network reads, with its unit."""
        meters = [s for s in self.streams.values() if s.metered]
        return {s.signal: self.unit for s in meters} | {s.total: "kg" for s in meters if s.total}

    def mistakes(self) -> Mistakes:
        if not self.signals:
            yield "stream", f"no meters; give each a section [network.{self.name}.stream.NAME]"
            return
        for equation in self.balances:
            try:
                coefficients(equation, self.streams)
            except ValueError as error:
                yield "balances", f'"{equation}" {error}'
