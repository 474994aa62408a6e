"""A batch's totals. The heat comes from the energy balance itself, so it does not lag as Qr does:

heat = ∫ C dTr + ∫ (UA (Tr − Tw) − Qside) dt
"""

import math

from edge_app.engine.arrays import Z95
from edge_app.engine.heat.band import MARGIN
from edge_app.engine.heat.jacket import JacketBalance
from edge_app.engine.heat.model import Tuning
from edge_app.engine.heat.transfer import HeatTransfer
from edge_app.engine.state import State

# A gap is bridged with a straight line for up to this many of the vessel's time constants, C/UA.
# The heat of a longer one is left out, which overstates the reactant left: the safe side.
BRIDGE = 3


class BatchTotals:
    def __init__(self, tuning: Tuning) -> None:
        self._tuning, self._reactor = tuning, tuning.reactor
        reactor = tuning.reactor
        self._bridge_s = max(BRIDGE * reactor.time_constant, 4 * tuning.response)
        self._signal: float | None = None
        self.batch = 0
        self.reset()

    def reset(self) -> None:
        self.batch += 1
        self.heat_kj = self.dosed_kg = self._counted_s = self._uncounted_s = 0.0
        self.capacity = self._reactor.heat_capacity  # kJ/K, with what has been dosed
        self._anchor: tuple[float, float] | None = None  # Tr and the kW leaving, when last counted
        self._stored_kj = 0.0  # the part of the heat that is ∫ C dTr
        self._doubted_kj = 0.0  # without signs, what was counted in doubt or across a gap
        self._missing_kj = 0.0  # what was counted as sent to the jacket, and never showed there
        self._offset_kj = 0.0  # what an offset between the jacket's probes would add, through UA
        self._whole = True  # no gap was too long to bridge

    def starts_batch(self, signal: float) -> bool:
        """A change to any value but 0 starts a batch: a flag's rising edge, or a new number."""
        if not math.isfinite(signal):
            return False
        was, self._signal = self._signal, signal
        return bool(signal) and was not in (None, signal)

    def advance(self, elapsed_s: float, feed_kg_s: float) -> None:
        self._uncounted_s += elapsed_s
        if (feed := self._reactor.feed) and elapsed_s <= self._bridge_s:
            self.dosed_kg += feed_kg_s * elapsed_s
            if feed.fills:
                added = feed.specific_heat * max(self.dosed_kg, 0)
                self.capacity = self._reactor.heat_capacity + added

    def count(self, tr: float, leaving_kw: float, qr_kw: float, *, in_doubt: bool) -> None:
        seconds = self._uncounted_s
        if self._anchor is None:  # Qr is known only for the few scans of a start
            self.heat_kj += qr_kw * min(seconds, 3 * self._tuning.scan_s)
            self._doubted_kj += (abs(qr_kw) + abs(leaving_kw)) * seconds
        elif seconds <= self._bridge_s:
            was, was_kw = self._anchor
            stored_kj = self.capacity * (tr - was)
            released_kj = stored_kj + (was_kw + leaving_kw) / 2 * seconds
            self.heat_kj += released_kj
            self._stored_kj += stored_kj
            self._counted_s += seconds
            if in_doubt or seconds > self._tuning.timeout_s:
                self._doubted_kj += abs(released_kj)
        self._whole &= seconds <= self._bridge_s
        self._anchor, self._uncounted_s = (tr, leaving_kw), 0.0

    def check(self, jacket: JacketBalance, transfer: HeatTransfer) -> None:
        """Compares the heat that was counted with the jacket's own balance."""
        self._missing_kj += jacket.missing_kj(transfer.ua)
        self._offset_kj += transfer.offset_kw(jacket) * jacket.seconds

    def reactant(self) -> tuple[float, float] | tuple[None, None]:
        """With kinetics, the kmol left and the share converted, from  dM/dt = −Qr / h."""
        if not (kinetics := self._reactor.kinetics):
            return None, None
        given = self._given()
        used = min(max(self.heat_kj / kinetics.heat, 0.0), given)
        return given - used, used / given if given else 0.0

    def reactant_band(self, noise: float, qr_kw: float) -> float | None:
        """In kmol, at 95 %. The probes may be offset by as much as their noise, all batch long."""
        reactor = self._reactor
        if not (kinetics := reactor.kinetics):
            return None
        kj = math.hypot(
            Z95 * noise * self.capacity * math.sqrt(2),
            Z95 * noise * reactor.ua * self._counted_s,
            reactor.uncertainty * self._stored_kj,
            reactor.uncertainty * (self.heat_kj - self._stored_kj),
            MARGIN * self._missing_kj,
            Z95 * self._offset_kj,
            self._doubted_kj,
            qr_kw * self._uncounted_s,
        )
        return min(kj / abs(kinetics.heat), self._given()) if self._whole else self._given()

    def _given(self) -> float:
        """The kmol charged and dosed."""
        kinetics, feed = self._reactor.kinetics, self._reactor.feed
        dosed = feed.reactant * max(self.dosed_kg, 0) if feed else 0.0
        return kinetics.charge + dosed if kinetics else 0.0

    def state(self) -> State:
        return {
            "batch": self.batch,
            "heat_kj": self.heat_kj,
            "dosed_kg": self.dosed_kg,
            "anchor": self._anchor and list(self._anchor),
            "uncounted_s": self._uncounted_s,
            "reset_signal": self._signal,
            "band": [self._counted_s, self._stored_kj, self._doubted_kj, self._whole],
            "jacket_kj": [self._missing_kj, self._offset_kj],
        }

    def resume(self, state: State) -> None:
        self.batch, self.heat_kj = state.get("batch", 1), state.get("heat_kj", 0.0)
        self.dosed_kg = state.get("dosed_kg", 0.0)
        self._anchor = (anchor[0], anchor[1]) if (anchor := state.get("anchor")) else None
        self._uncounted_s, self._signal = state.get("uncounted_s", 0.0), state.get("reset_signal")
        self._missing_kj, self._offset_kj = state.get("jacket_kj", (0.0, 0.0))
        if band := state.get("band"):
            self._counted_s, self._stored_kj, self._doubted_kj, self._whole = band
