"""Flows that close the balances, every scan. A real step passes at once, and a fault does not."""

from math import isnan

import numpy as np

from edge_app.engine.arrays import Z95, Floats, Mask
from edge_app.engine.estimates import Flow
from edge_app.engine.flows import bounds
from edge_app.engine.flows.accounts import open_above
from edge_app.engine.flows.balances import Reduced, diagonal, times
from edge_app.engine.flows.habits import Habits
from edge_app.engine.flows.lesson import Lesson
from edge_app.engine.flows.meters import PINNED, PRECISION, SUSPECT, Meters
from edge_app.engine.flows.packing import pack, unpack
from edge_app.engine.flows.referee import AGREES, Referee
from edge_app.engine.flows.trust import Trust
from edge_app.engine.scan import Scan
from edge_app.engine.state import State

EASING = 30  # scans over which a lesson comes in, so that no flow steps as a window closes
NOISIER = 2  # times its usual noise, beyond which a meter's recent noise counts instead
MEMORY = 0.1  # the weight of one scan in the recent imbalance


class LiveFlows:
    def __init__(self, meters: Meters) -> None:
        self._meters, count = meters, len(meters.names)
        self._habits, self._referee, self._trust = Habits(meters), Referee(meters), Trust(count)
        self._lesson = self._taught = Lesson.blank(meters.stated_noise)
        self._easing = 0
        self._flows = np.zeros(count)  # as last published
        self._recent_misfit = np.zeros(count)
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
        values -= (errors @ lesson.calibration + lesson.error) * ~pinned
        sigma = np.where(
            self._habits.noise <= NOISIER * lesson.sigma, lesson.sigma, self._habits.noise
        )
        noise = sigma**2 + (PRECISION * (np.abs(values).max() or 1)) ** 2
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
        misfit = reduced.misfit(values)
        opened = self._opened(reduced, misfit, noise, allowed)

        # Reconcile. Meters that are on the move, or suspect, take an imbalance; pinned ones none.
        covariance = calibration + np.diag(noise)
        scale = np.where(pinned & ~held, PINNED, SUSPECT ** (lesson.suspect * meters.robust))
        weights = (covariance + np.diag(self._habits.stirred * opened)) * np.outer(scale, scale)
        flows, gain = self._reconcile(reduced, values, misfit, weights)
        bands = Z95 * np.sqrt(np.abs(np.sum(gain @ covariance * gain, axis=1)))

        doubtful = opened | referee.unconfirmed | meters.doubted(scan.doubted)
        doubtful |= referee.shut_in_doubt(values, read, covariance)
        doubtful = (np.abs(reduced.infer) @ doubtful > 0) | (self._taught.suspect > 0)
        doubtful |= self._taught.exposure > bands
        bands += lesson.exposure + opened * np.abs(misfit).sum()
        qualities = self._trust.rate(reduced.observable, doubtful, meters.metered & (held | ~used))

        self._flows = np.where(reduced.observable, flows, self._flows)
        np.copyto(referee.expected, np.where(used, values, flows), where=reduced.observable)
        self._forget(referee.left_out & (np.abs(raw - flows) < np.abs(lesson.error) / 3))
        referee.unconfirmed &= ~reduced.redundant | opened | held
        bands[~reduced.observable] = np.nan
        columns = measured.tolist(), self._flows.tolist(), bands.tolist(), qualities
        return {
            name: Flow(None if isnan(m) else m, flow, None if isnan(band) else band, quality)
            for name, m, flow, band, quality in zip(meters.names, *columns, strict=True)
        }

    def state(self) -> State:
        return {
            "meters": self._meters.identity,
            "lesson": pack(np.array(self._taught)),
            "last": pack(np.array([self._flows, self._recent_misfit])),
            "habits": self._habits.state(),
            "referee": self._referee.state(),
        }

    def resume(self, state: State) -> None:
        if state.get("meters") == self._meters.identity:
            self._lesson = self._taught = Lesson(*unpack(state["lesson"]))
            self._flows, self._recent_misfit = unpack(state["last"])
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
            self._lesson = self._lesson._replace(error=self._lesson.error * ~mended)
            self._taught = self._taught._replace(error=self._taught.error * ~mended)

    def _opened(self, reduced: Reduced, misfit: Floats, noise: Floats, allowed: Floats) -> Mask:
        """The meters in a balance that is open, in this scan or on average over the last few."""
        averaged = np.fmax(noise, self._lesson.lasting**2) * MEMORY / (2 - MEMORY)
        variances = np.array([noise, np.minimum(averaged, 2 * noise)])
        information = reduced.information(allowed + diagonal(variances))
        misfits = np.array([misfit, self._recent_misfit])
        pulls = times(information, misfits)
        excess = np.sum(pulls * misfits, axis=1) / open_above(reduced.dof)
        # One wild scan counts as no more than just open, or it would linger in the average.
        self._recent_misfit += MEMORY * (misfit / max(excess[0], 1) ** 0.5 - self._recent_misfit)
        involved = pulls**2 > AGREES**2 * information.diagonal(0, 1, 2)
        return np.asarray(np.any(involved[excess > 1], axis=0) & reduced.redundant)

    def _reconcile(
        self, reduced: Reduced, values: Floats, misfit: Floats, weights: Floats
    ) -> tuple[Floats, Floats]:
        gain, minimum = reduced.gain(weights), self._meters.minimum
        flows = reduced.infer @ (values - misfit) + gain @ misfit
        if np.any(flows < minimum):
            bounded = np.where(reduced.observable, minimum, -np.inf)
            flows = bounds.lift(flows, gain @ weights @ gain.T, bounded)
        return flows, gain
