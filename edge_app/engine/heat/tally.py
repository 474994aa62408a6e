"""A batch's totals. The heat comes from the energy balance itself, so it does not lag as Qr does:

heat = ∫ C dTr + ∫ (UA (Tr − Tj) − Qside) dt
"""

import math

from edge_app.engine.heat.model import Tuning
from edge_app.engine.state import State

# A gap is bridged with a straight line for up to this many of the vessel's time constants, C/UA.
# The heat of a longer one is left out, which overstates the reactant left: the safe side.
BRIDGE = 3


class Tally:
    def __init__(self, tuning: Tuning) -> None:
        self._tuning, self._reactor = tuning, tuning.reactor
        reactor = tuning.reactor
        self._bridge_s = max(BRIDGE * reactor.heat_capacity / reactor.ua, 4 * tuning.response)
        self.batch, self.heat_kj, self._dosed_kg = 1, 0.0, 0.0
        self.capacity = reactor.heat_capacity  # kJ/K, with what has been dosed
        self._anchor: tuple[float, float] | None = None  # Tr and the kW leaving, when last counted
        self._uncounted_s = 0.0
        self._signal: float | None = None

    def reset(self) -> None:
        self.batch, self.heat_kj, self._dosed_kg = self.batch + 1, 0.0, 0.0
        self.capacity, self._anchor, self._uncounted_s = self._reactor.heat_capacity, None, 0.0

    def watch(self, signal: float) -> None:
        """A change to anything but 0 starts a batch: a flag's rising edge, or a new number."""
        if math.isfinite(signal):
            if signal and self._signal not in (None, signal):
                self.reset()
            self._signal = signal

    def advance(self, elapsed_s: float, feed_kg_s: float) -> None:
        self._uncounted_s += elapsed_s
        if (feed := self._reactor.feed) and elapsed_s <= self._bridge_s:
            self._dosed_kg += feed_kg_s * elapsed_s
            if feed.fills:
                added = feed.specific_heat * max(self._dosed_kg, 0)
                self.capacity = self._reactor.heat_capacity + added

    def count(self, tr: float, leaving_kw: float, qr_kw: float) -> None:
        seconds = self._uncounted_s
        if self._anchor is None:  # Qr is known only for the few scans of a start
            self.heat_kj += qr_kw * min(seconds, 3 * self._tuning.scan_s)
        elif seconds <= self._bridge_s:
            was, was_kw = self._anchor
            self.heat_kj += self.capacity * (tr - was) + (was_kw + leaving_kw) / 2 * seconds
        self._anchor, self._uncounted_s = (tr, leaving_kw), 0.0

    def reactant(self) -> tuple[float, float] | tuple[None, None]:
        """With kinetics, the kmol left and the share converted, from  dM/dt = −Qr / h."""
        if not (kinetics := self._reactor.kinetics):
            return None, None
        feed = self._reactor.feed
        given = kinetics.charge + (feed.reactant * max(self._dosed_kg, 0) if feed else 0)
        used = min(max(self.heat_kj / kinetics.heat, 0.0), given)
        return given - used, used / given if given else 0.0

    def state(self) -> State:
        return {
            "batch": self.batch,
            "heat_kj": self.heat_kj,
            "dosed_kg": self._dosed_kg,
            "anchor": self._anchor and list(self._anchor),
            "uncounted_s": self._uncounted_s,
            "reset_signal": self._signal,
        }

    def resume(self, state: State) -> None:
        self.batch, self.heat_kj = state.get("batch", 1), state.get("heat_kj", 0.0)
        self._dosed_kg = state.get("dosed_kg", 0.0)
        self._anchor = (anchor[0], anchor[1]) if (anchor := state.get("anchor")) else None
        self._uncounted_s, self._signal = state.get("uncounted_s", 0.0), state.get("reset_signal")
