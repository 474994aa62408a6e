"""[network.NAME]: streams, their meters, and the balances that tie them."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from edge_app.errors import suggest
from edge_app.site import values as v
from edge_app.site.equation import coefficients
from edge_app.site.keys import Mistakes, key, named_sections

ESTIMATORS = ("wls", "contaminated-normal", "cauchy", "logistic", "lorentzian", "fair", "hampel")
DAY_S = 86400
LEAST_FACTOR = 0.9  # provings give 0.99 to 1.01; beyond this and its inverse, suspect a slip


class Uncertainty(NamedTuple):
    """A meter's calibration uncertainty at 95 %: a share of the reading, or a flow."""

    share: float = 0.0
    flow: float = 0.0


def _uncertainty(raw: Any) -> Uncertainty:
    not_negative = v.positive(or_zero=True)
    if not isinstance(raw, str):
        return Uncertainty(flow=not_negative(raw))
    try:
        percent, rest = raw.split("%")
        if not rest.strip():
            return Uncertainty(share=not_negative(float(percent)) / 100)
    except ValueError:
        pass
    raise ValueError(f'must be a percentage, "0.35%", or a flow without quotes, not "{raw}"')


def _correlation(raw: Any) -> tuple[str, str, float]:
    if not isinstance(raw, list) or len(raw) != 3 or abs(v.number(raw[2])) > 1:
        raise ValueError(f'each must be ["stream", "stream", a number from -1 to 1], not {raw!r}')
    return v.text(raw[0]), v.text(raw[1]), float(raw[2])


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
    zero_stability: float = key(
        v.positive(or_zero=True), "The least uncertainty, which rules at low flow.", 0.0
    )
    meter_factor: float = key(v.positive(), "From proving: true flow over reading.", 1.0)
    fixed: bool = key(v.flag, "The contract's fiscal meter: tested, but never adjusted.", False)
    min: float | None = key(v.number, "The reconciled flow is never less than this.", None)
    total: str | None = key(v.text, "The signal of the meter's own totaliser.", None)
    total_rollover: float | None = key(
        v.positive(v.quantity("kg")), 'Where the totaliser wraps to zero: "1e7 kg".', None
    )
    volume: float | None = key(
        v.positive(v.quantity("m3")), 'Makes the stream line pack, in a line of "120 m3".', None
    )
    density: str | None = key(v.text, "For line pack, the signal of the line's density.", None)

    def __post_init__(self) -> None:
        object.__setattr__(self, "signal", self.signal or self.density or self.name)

    def mistakes(self) -> Mistakes:
        if (self.volume is None) != (self.density is None):
            yield "density" if self.volume else "volume", "line pack needs volume and density"
        elif self.density and (self.total or self.signal != self.density):
            yield "total" if self.total else "signal", "line pack has no meter; remove this key"
        if not self.metered and (self.fixed or self.signal != self.name):
            yield "metered", "a stream with no meter has no signal and cannot be fixed"

    def cautions(self, unit: str) -> Iterator[str]:
        """Of values that are allowed, but are more likely a slip."""
        if not LEAST_FACTOR <= self.meter_factor <= 1 / LEAST_FACTOR:
            yield f"meter_factor = {self.meter_factor:g} is far from 1; provings give 0.99 to 1.01"
        if 0.05 <= (flow := self.uncertainty.flow) <= 2:  # as data sheets' percentages are
            yield f'uncertainty = {flow:g} means {flow:g} {unit}; for percent, write "{flow:g}%"'


@dataclass(frozen=True, kw_only=True)
class Network:
    name: str
    unit: str = key(v.unit_like("t/h"), 'The unit of every bare flow here, such as "t/h".')
    balances: tuple[str, ...] = key(
        v.list_of(v.text), 'Inflows = outflows, such as ["supply = plant_a + plant_b"].'
    )
    window: float = key(window_length, "The length of a booked window.", 3600.0)
    estimator: str = key(v.choice(ESTIMATORS), "How far-off readings are weighted.", "hampel")
    load: str = key(
        v.choice(["varying", "steady"]), '"steady" fits one constant flow a window.', "varying"
    )
    holdup: str = key(
        v.choice(["learnt", "none"]),
        '"none" makes the flows close every balance exactly.',
        "learnt",
    )
    bill: str = key(
        v.choice(["measured", "reconciled"]), "Which mass is the billable one.", "measured"
    )
    correlations: tuple[tuple[str, str, float], ...] = key(
        v.list_of(_correlation), 'Of calibration errors: [["plant_a", "plant_b", 0.2]].', ()
    )
    streams: dict[str, Stream] = named_sections(Stream, "stream")

    @property
    def signals(self) -> dict[str, str]:
        """Each signal that this network reads, with its unit."""
        read = [s for s in self.streams.values() if s.metered]
        flows = {s.signal: "kg/m3" if s.density else self.unit for s in read}
        return flows | {s.total: "kg" for s in read if s.total}

    @cached_property
    def matrix(self) -> NDArray[np.float64]:
        """A of the balances  A x = 0,  as [balance, stream]. Inflows are positive."""
        terms = [coefficients(equation, self.streams) for equation in self.balances]
        rows = [[term.get(name, 0.0) for name in self.streams] for term in terms]
        return np.array(rows).reshape(len(terms), len(self.streams))

    @cached_property
    def correlation_matrix(self) -> NDArray[np.float64]:
        place, matrix = list(self.streams).index, np.eye(len(self.streams))
        for first, second, value in self.correlations:
            matrix[place(first), place(second)] = matrix[place(second), place(first)] = value
        return matrix

    def mistakes(self) -> Mistakes:
        if not any(stream.metered for stream in self.streams.values()):
            yield "stream", f"no meters; give each a section [network.{self.name}.stream.NAME]"
        elif misnamed := list(self._misnamed()):
            yield from misnamed
        else:
            yield from self._contradictions()

    def cautions(self) -> Iterator[str]:
        for name, stream in self.streams.items():
            yield from (f"{name}: {caution}" for caution in stream.cautions(self.unit))

    def _misnamed(self) -> Mistakes:
        for equation in self.balances:
            try:
                coefficients(equation, self.streams)
            except ValueError as error:
                yield "balances", f'"{equation}" {error}'
        for first, second, _ in self.correlations:
            if first == second:
                yield "correlations", f'"{first}" is paired with itself'
            for name in {first, second}.difference(self.streams):
                yield "correlations", f'no stream is "{name}"; {suggest(name, self.streams)}'

    def _contradictions(self) -> Mistakes:
        names = np.array(list(self.streams))
        fixed = np.array([stream.fixed for stream in self.streams.values()])
        free = np.eye(len(names)) - np.linalg.pinv(self.matrix, 1e-9) @ self.matrix  # what may flow
        if stopped := ", ".join(names[np.diag(free) < 1e-12]):
            yield "balances", f"contradict each other: they hold only with no flow in {stopped}"
        elif fixed.any() and np.linalg.matrix_rank(free[fixed], 1e-9) < fixed.sum():
            yield "stream", f"{', '.join(names[fixed])} cannot all be fixed: the balances tie them"
        if np.linalg.eigvalsh(self.correlation_matrix)[0] < -1e-9:
            yield "correlations", "cannot all hold at once; make them weaker"
        seen: dict[str, str] = {}
        for stream in self.streams.values():
            twin = seen.setdefault(stream.signal, stream.name)
            if stream.metered and not stream.density and twin != stream.name:
                yield f"stream.{stream.name}.signal", f'"{stream.signal}" is the meter of {twin}'
