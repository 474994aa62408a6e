"""Follows a meter's own totaliser from window to window, to bridge the gaps in its flow."""

from dataclasses import asdict, dataclass

import numpy as np

from edge_app.engine.arrays import Floats, Mask
from edge_app.engine.state import State
from edge_app.engine.windows import Window
from edge_app.ledger.records import REBOOT, Break, Totals

HEADROOM = 2  # unseen flow may be this many times the highest that was seen
SLACK_S = 600  # a coarse totaliser moves in steps, each worth up to this much flow
LEAST_GAP_S = 0.005  # less is the rounding of time stamps
MOST_BREAKS = 20  # listed for one window


@dataclass
class Carried:
    """The last reading, and what has happened between it and the last window's end."""

    total_kg: float | None = None
    time: float = 0.0
    elapsed_s: float = 0.0
    measured_s: float = 0.0
    measured_kg: float = 0.0
    rebooted: bool = False
    least_kg_s: float = 0.0  # the range of all flows so far
    most_kg_s: float = 0.0


class Totaliser:
    def __init__(self, flow: str, to_kg_s: float, total: str, rollover_kg: float | None) -> None:
        self._flow, self._to_kg_s, self._total, self._rollover = flow, to_kg_s, total, rollover_kg
        self._last = Carried()

    def state(self) -> State:
        return {"signal": self._total, **asdict(self._last)}

    def resume(self, state: State) -> None:
        if state["signal"] == self._total:
            self._last = Carried(**{k: v for k, v in state.items() if k != "signal"})

    def follow(self, window: Window) -> Totals:
        """Between two readings:  bridged = the totaliser's advance − the flow's own integral."""
        last = self._last
        flows = window.readings[:, window.signals.index(self._flow)] * self._to_kg_s
        totals = window.readings[:, window.signals.index(self._total)]
        if len(seen := flows[~np.isnan(flows)]):
            least, most = np.percentile(seen, [2, 98]).tolist()  # a spike is not a flow
            last.least_kg_s, last.most_kg_s = min(last.least_kg_s, least), max(last.most_kg_s, most)
        last.rebooted |= REBOOT in window.flags

        # Three sums from the window's start up to each reading, and up to its end.
        read = np.flatnonzero(~np.isnan(totals) & (window.times >= window.start))
        marks = np.append(read, len(totals))
        elapsed = np.append(window.times[read], window.end) - window.start
        seconds = np.cumsum(np.append(0, window.spans * ~np.isnan(flows)))[marks]
        kg = np.cumsum(np.append(0, window.spans * np.nan_to_num(flows)))[marks]
        elapsed = np.diff(elapsed, prepend=-last.elapsed_s)
        seconds = np.diff(seconds, prepend=-last.measured_s)
        kg = np.diff(kg, prepend=-last.measured_kg)
        last.elapsed_s, last.measured_s = float(elapsed[-1]), float(seconds[-1])
        last.measured_kg = float(kg[-1])
        if not len(read):
            return Totals(last.total_kg, None, None, 0.0, 0.0, None, ())

        times, after = window.times[read], totals[read]
        if last.total_kg is None:  # the first reading ever: what came before it is unknown
            last.total_kg, last.time, seconds[0] = float(after[0]), float(times[0]), elapsed[0]
        before, since = np.append(last.total_kg, after[:-1]), np.append(last.time, times[:-1])
        missed_s = (elapsed - seconds)[:-1]
        gap = missed_s > LEAST_GAP_S
        advance, breaks = self._advances(times, before, after, elapsed[:-1], gap & last.rebooted)
        bridged = gap & ~np.isnan(advance)
        last.total_kg, last.time, last.rebooted = float(after[-1]), float(times[-1]), False
        return Totals(
            opening_kg=float(before[0]),
            closing_kg=last.total_kg,
            counted_kg=float(np.nansum(advance)),
            bridged_kg=float(np.sum((advance - kg[:-1])[bridged])),
            bridged_s=float(np.sum(missed_s[bridged])),
            bridged_since=float(since[bridged][0]) if bridged.any() else None,
            breaks=breaks,
        )

    def _advances(
        self, times: Floats, before: Floats, after: Floats, elapsed_s: Floats, untimed: Mask
    ) -> tuple[Floats, tuple[Break, ...]]:
        """The mass between readings: NaN where no flow that this meter has shown explains it."""
        grain = np.abs(before) * 2.0**-22  # two steps of a float32
        least = HEADROOM * self._last.least_kg_s * (elapsed_s + SLACK_S) - grain
        most = HEADROOM * self._last.most_kg_s * (elapsed_s + SLACK_S) + grain
        step = after - before
        plain = (least <= step) & ((step <= most) | untimed)
        wrapped = step - np.sign(step) * (self._rollover or np.nan)
        rolled = ~plain & (least <= wrapped) & (wrapped <= most)
        kinds = np.where(rolled, "rollover", np.where(step < 0, "reset", "jump"))
        breaks = tuple(
            Break(str(kinds[k]), float(times[k]), float(before[k]), float(after[k]))
            for k in np.flatnonzero(~plain)[:MOST_BREAKS]
        )
        return np.where(plain, step, np.where(rolled, wrapped, np.nan)), breaks
