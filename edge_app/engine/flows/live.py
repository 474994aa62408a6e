"""Flows that close the balances, every scan. A real step passes at once, and a fault does not."""

from math import isnan

import numpy as np

from edge_app.engine.arrays import Z95, Floats, Mask
from edge_app.engine.estimates import Flow
from edge_app.engine.flows import bounds
from edge_app.engine.flows.balances import Reduced
from edge_app.engine.flows.habits import Habits
from edge_app.engine.flows.lesson import Lesson
from edge_app.engine.flows.meters import PINNED, PRECISION, SUSPECT, Meters
from edge_app.engine.flows.packing import pack, unpack
from edge_app.engine.flows.referee import Referee
from edge_app.engine.flows.trust import Trust
from edge_app.engine.flows.watch import BalanceWatch
from edge_app.engine.scan import Scan
from edge_app.engine.state import State

EASING = 30  # scans over which a lesson comes in, so that no flow steps as a window closes


class LiveFlows:
    def __init__(self, meters: Meters) -> None:
        self._meters, count = meters, len(meters.names)
        self._habits, self._referee, self._trust = Habits(meters), Referee(meters), Trust(count)
        self._lesson = self._taught = Lesson.blank(meters.stated_noise)
        self._easing = 0
        self._flows = np.zeros(count)  # as last published
        self._watch = BalanceWatch(count)
        self._stock = np.full(count, np.nan)  # of line pack

    def learn(self, lesson: Lesson | None) -> None:
        if lesson:
            self._taught, self._easing = lesson, EASING

    def step(self, scan: Scan, elapsed_s: float) -> dict[str, Flow]:
        meters, referee, lesson = self._meters, self._referee, self._eased()

        # Correct the readings with what past windows have shown.
        measured = self._measure(scan, elapsed_s)
        raw = measured * meters.factor
        stuck = (self._habits.see(raw) & ~meters.packs) | (raw == self._taught.stuck_at)
        read = ~np.isnan(raw) & ~(stuck & meters.robust)
        values = np.where(read, raw, 0)
        errors, pinned = meters.calibration(values), meters.pinned(values)
        fault = lesson.offset + lesson.gain * values
        values -= (errors @ lesson.calibration + fault) * ~pinned
        noise = (
            self._habits.sigma(lesson.sigma) ** 2 + (PRECISION * (np.abs(values).max() or 1)) ** 2
        )
        calibration = errors @ errors.T
        allowed = calibration + np.diag(lesson.exposure**2)

        # Decide which to believe.
        if self._habits.froze:
            referee.retry(values)
        spread = 2 * np.maximum(self._habits.scatter**2, noise)  # of the change in one scan
        held = referee.judge(values, read & meters.robust, allowed + np.diag(noise), spread)
        values, noise = np.where(held, referee.expected, values), np.where(held, spread, noise)
        used = read & ~referee.left_out
        reduced = meters.balances.reduced(used)
        off_by = self._watch.test(reduced, values, noise, referee.settling, lesson.lasting, allowed)
        opened = off_by > 0

        # Reconcile. Meters that are on the move, or suspect, take an imbalance; pinned ones none.
        covariance = calibration + np.diag(noise + referee.settling)
        scale = np.where(pinned & ~held, PINNED, SUSPECT ** (lesson.suspect**3 * meters.robust))
        weights = (covariance + np.diag(referee.stirred * opened)) * np.outer(scale, scale)
        flows, bands, exposure = self._reconcile(reduced, values, weights, covariance, off_by)
        self._flows = np.where(reduced.observable, flows, self._flows)
        referee.settle(reduced, np.where(used, values, flows), opened)
        self._forget(referee.left_out & (np.abs(raw - flows) < np.abs(fault) / 3))

        # Say how far they can be trusted.
        doubtful = opened | referee.doubts(values, read, covariance) | meters.doubted(scan.doubted)
        doubtful = (np.abs(reduced.infer) @ doubtful > 0) | (self._taught.suspect > 0)
        doubtful |= self._taught.exposure + exposure > bands
        qualities = self._trust.rate(reduced.observable, doubtful, meters.metered & (held | ~used))
        bands = np.where(reduced.observable, bands + lesson.exposure + exposure, np.nan)
        columns = measured.tolist(), self._flows.tolist(), bands.tolist(), qualities
        return {
            name: Flow(None if isnan(m) else m, flow, None if isnan(band) else band, quality)
            for name, m, flow, band, quality in zip(meters.names, *columns, strict=True)
        }

    def state(self) -> State:
        return {
            "meters": self._meters.identity,
            "lesson": pack(np.array(self._taught)),
            "flows": pack(self._flows),
            "watch": self._watch.state(),
            "habits": self._habits.state(),
            "referee": self._referee.state(),
        }

    def resume(self, state: State) -> None:
        if state.get("meters") == self._meters.identity:
            self._lesson = self._taught = Lesson(*unpack(state["lesson"]))
            self._flows = unpack(state["flows"])
            self._watch.resume(state["watch"])
            self._habits.resume(state["habits"])
            self._referee.resume(state["referee"])

    def _measure(self, scan: Scan, elapsed_s: float) -> Floats:
        readings = self._meters.of_scan(scan)
        filling, self._stock = (readings - self._stock) / (elapsed_s or np.nan), readings
        return np.where(self._meters.packs, filling, readings)

    def _eased(self) -> Lesson:
        if self._easing:
            now, goal = np.array(self._lesson), np.array(self._taught)
            self._lesson = Lesson(*np.where(np.isnan(now), goal, now + (goal - now) / self._easing))
            self._easing -= 1
        return self._lesson

    def _forget(self, mended: Mask) -> None:
        """A meter that is now right without its correction has been mended."""
        if mended.any():
            self._lesson, self._taught = (
                lesson._replace(offset=lesson.offset * ~mended, gain=lesson.gain * ~mended)
                for lesson in (self._lesson, self._taught)
            )

    def _reconcile(
        self, reduced: Reduced, values: Floats, weights: Floats, covariance: Floats, off_by: Floats
    ) -> tuple[Floats, Floats, Floats]:
        """The flows, their bands, and how far off an open balance or a bound leaves them."""
        gain, misfit = reduced.gain(weights), reduced.misfit(values)
        flows = reduced.infer @ (values - misfit) + gain @ misfit
        bands = Z95 * np.sqrt(np.abs(np.sum(gain @ covariance * gain, axis=1)))
        exposure = np.max(np.abs(gain) * off_by, axis=1)
        minimum = np.where(reduced.observable, self._meters.minimum, -np.inf)
        if np.all(flows >= minimum):
            return flows, bands, exposure
        bounded = bounds.lift(flows, gain @ weights @ gain.T, minimum)
        return bounded, bands, exposure + bounds.strain(bounded - flows, bands)
