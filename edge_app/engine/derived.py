"""What one stream's instruments read, turned into what its balances need.

volume flow × density   →  flow
totaliser               →  flow, from its advance
level × area            →  inventory, whose rate the flow engine takes as it does line pack's
"""

import math
from collections.abc import Mapping

import numpy as np

from edge_app import units
from edge_app.engine import advance
from edge_app.engine.arrays import Floats
from edge_app.engine.flows.meters import ABSURD
from edge_app.engine.scan import Scan
from edge_app.engine.windows import GAP_SPANS, Window
from edge_app.site.network import LEVEL_UNIT, Network, Stream


class Derived:
    """One stream's flow in its network's unit, or a tank's inventory in the booked unit."""

    def __init__(self, stream: Stream, network: Network, signal_units: Mapping[str, str]) -> None:
        self.stream, own = stream, stream.signals(network.unit)
        self._scales = [units.convert(1, signal_units[s], unit) for s, unit in own.items()]
        self._rollover = stream.total_rollover.size if stream.total_rollover else None
        self._advance = advance.Advance(self._rollover)
        # A tank's steps would be taken for spikes, unless its noise is stated.
        self._may_be_coarse = stream.total_only or (stream.is_tank and not stream.noise)
        self._factor = stream.constant_density.kg if stream.constant_density else 1.0
        if stream.area:
            self._factor *= stream.area * units.convert(1, LEVEL_UNIT, "m")
        elif not stream.is_tank:
            flow_unit = own[stream.signal] + "/s" * stream.total_only
            self._factor *= units.per_second(flow_unit) / units.per_second(network.unit)
        # With the factor in its name, what was learnt is dropped when a density or an area changes.
        self.signal = " × ".join([*stream.inputs, f"{self._factor:.9g}"])

    @property
    def is_coarse(self) -> bool:
        """As of the last scan."""
        return self._advance.is_coarse

    def is_in(self, signals: frozenset[str]) -> bool:
        return not signals.isdisjoint(self.stream.inputs)

    def of_scan(self, scan: Scan, elapsed_s: float) -> float:
        read = [[scan.readings.get(signal, math.nan) for signal in self.stream.inputs]]
        own, density = self._split(np.array(read))
        value = float(own[0])
        rate = self._advance.rate(value, elapsed_s) if self._may_be_coarse else math.nan
        return (rate if self.stream.total_only else value) * float(density[0]) * self._factor

    def of_window(self, window: Window) -> Floats:
        """[scan, and then the one that follows]"""
        times, own, density = self._read(window)
        if self.stream.total_only:
            inside = np.diff(np.clip(times, window.start, window.end))
            unbroken = inside < GAP_SPANS * window.spans
            own = np.append(advance.rates(times, own, unbroken, self._rollover), np.nan)
        return own * density * self._factor

    def is_coarse_in(self, window: Window) -> bool:
        """Its steps are larger than its stated uncertainty allows for."""
        if not self._may_be_coarse or not len(window.times):
            return False
        stream, (_, own, density) = self.stream, self._read(window)
        if stream.is_tank:
            return advance.moves_in_steps(np.diff(own))
        step = advance.coarseness(own) * self._factor * np.nanmax(density, initial=0)
        passed = np.nansum(np.abs(self.of_window(window)[:-1]) * window.spans)
        least = max(stream.uncertainty.flow, stream.zero_stability) * window.spans.sum()
        return bool(step > max(stream.uncertainty.share * passed, least))

    def _read(self, window: Window) -> tuple[Floats, Floats, Floats]:
        """The times, and as `_split`. The scan that follows comes last."""
        after = np.full(1 + len(window.signals), np.nan)
        after = after if window.following is None else window.following
        columns = [window.signals.index(signal) for signal in self.stream.inputs]
        readings = np.vstack([window.readings[:, columns], after[1:][columns]])
        return np.append(window.times, after[0]), *self._split(readings)

    def _split(self, readings: Floats) -> tuple[Floats, Floats]:
        """Its own readings, and the density's or 1. No fluid has a density of zero or less."""
        scaled = np.where(np.abs(readings) < ABSURD, readings, np.nan) * self._scales
        density = scaled[:, 1:].prod(axis=1)
        return scaled[:, 0], np.where(density > 0, density, np.nan)
