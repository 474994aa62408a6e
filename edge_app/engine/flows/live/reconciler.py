"""Takes each scan of one network through the stages."""

from math import isnan

import numpy as np

from edge_app.engine.arrays import Z95, Mask, any_of
from edge_app.engine.estimates import Flow
from edge_app.engine.flows.corrections import Corrections
from edge_app.engine.flows.limits import JUMP, REMNANT
from edge_app.engine.flows.live.filters import Filtered, Filters
from edge_app.engine.flows.live.gaps import Gaps
from edge_app.engine.flows.live.inputs import Inputs, StreamReadings
from edge_app.engine.flows.live.inventory import Flows, InventoryTest
from edge_app.engine.flows.live.onset import AGES
from edge_app.engine.flows.live.prediction import Prediction
from edge_app.engine.flows.live.quality import Ratings, grace
from edge_app.engine.flows.live.review import Errors, Review
from edge_app.engine.flows.live.solution import Measurements, Solution, solve
from edge_app.engine.flows.live.validation import Evidence, Validation
from edge_app.engine.flows.meters import PINNED, SUSPECT, Meters
from edge_app.engine.flows.packing import pack, unpack
from edge_app.engine.flows.plausible import plausible
from edge_app.engine.reasons import Reason
from edge_app.engine.scan import Scan
from edge_app.engine.state import Resumable, State, state_of_each

RAMP_SCANS = 30  # scans over which a window's corrections come in, so that no flow steps


class LiveReconciler:
    def __init__(self, meters: Meters) -> None:
        self._meters, count = meters, len(meters.names)
        self._review = Review(meters)
        self._inputs, self._filters = Inputs(meters, self._review.learner), Filters(meters)
        self._gaps, self._prediction = Gaps(count), Prediction(count)
        self._validation, self._ratings = Validation(meters), Ratings(meters)
        self._identity = np.eye(count)
        stored = meters.nodes.members[:, meters.is_inventory].any()
        self._inventory = InventoryTest(meters) if stored else None
        self._flows = np.zeros(count)  # as last published
        self._calibration = np.zeros(count)  # u, as the windows have shown it
        self._corrections: Corrections | None = None  # waiting for the next scan
        self._ramp_offset, self._ramp_scans = np.zeros(count), 0
        # As of the last scan:
        self._believed = np.zeros(count)  # each meter's last reading that was neither out nor held
        self._implied_move = np.zeros(count)  # by the others, since a meter's reading last changed
        self._stale_error = np.zeros(count)  # the same, for the readings that are stale
        self._out = self._frozen = np.zeros(count, dtype=bool)
        self._opened, self._since_jump = np.zeros(len(meters.nodes), dtype=bool), AGES

    def learn(self, corrections: Corrections | None) -> None:
        self._corrections = corrections or self._corrections

    def step(self, scan: Scan, elapsed_s: float, coarse: Mask | None = None) -> dict[str, Flow]:
        review, validation = self._review, self._validation
        readings = self._inputs.read(scan, elapsed_s, coarse)
        if review.see(readings, scan.span, validation.gains):
            validation.onset.tune(review, scan.span)
        out = self._excluded(readings)
        if not self._filters.started:
            noise = review.errors(np.where(out, self._filters.flows, readings.values)).noise
            first = self._filters.start(readings.values, ~out, noise)
            last, self._believed = self._believed, np.where(first, readings.values, self._believed)
            validation.onset.shift(self._believed - last)
        self._gaps.restart_filters(self._filters, readings.values, out)
        errors = review.errors(self._filters.flows)
        fast_scan = grace(scan.span) > 0
        no_holdup = review.response.no_holdup & ~self._opened
        filtered = self._filters.step(readings.values, ~out, errors, no_holdup, may_hold=fast_scan)
        if any_of(filtered.jump):  # noise follows the flow
            review.request(only_if_undetermined=True)
            before, errors = errors, review.errors(filtered.flows)
            filtered = filtered._replace(variance=filtered.variance * errors.noise / before.noise)

        evidence = self._evidence(readings, out, filtered, errors, fast_scan)
        if (jump := validation.step(evidence, review)) and validation.named[jump.meter]:
            self._prediction.retract(jump.meter, jump.size, jump.age)
            out = out | validation.false_zero
            predicted = self._prediction.predict(review.response)
            evidence = evidence._replace(out=out & self._meters.metered, predicted=predicted)
        self._out, self._opened = out, self._opened_by_jump(evidence, filtered)
        if self._inventory:
            inventories = np.where(readings.frozen, np.nan, readings.inventories)
            flows = self._believed_flows(evidence, filtered)
            self._inventory.step(flows, inventories * self._meters.factor, elapsed_s, scan.span)
        if not errors.known or any_of(validation.onset.undecided):
            review.request()
        return self._publish(scan, readings, evidence, self._reconcile(evidence, filtered))

    def state(self) -> State:
        own = {"flows": pack(self._flows), "calibration": pack(self._calibration)}
        return {"meters": self._meters.identity} | own | state_of_each(self._parts())

    def resume(self, state: State) -> None:
        if state.get("meters") == self._meters.identity:
            for name, part in self._parts().items():
                if name in state:
                    part.resume(state[name])
            self._flows, self._calibration = unpack(state["flows"]), unpack(state["calibration"])
            self._believed = self._filters.flows
        elif state.get("meters") == [meter[:4] for meter in self._meters.identity]:
            self._flows = unpack(state["flows"])  # all that still applies from release 0.1.0

    def _parts(self) -> dict[str, Resumable]:
        parts: dict[str, Resumable] = {
            "review": self._review,
            "inputs": self._inputs,
            "filters": self._filters,
            "prediction": self._prediction,
            "validation": self._validation,
        }
        return parts | {"inventory": self._inventory} if self._inventory else parts

    def _excluded(self, readings: StreamReadings) -> Mask:
        """The meters that say nothing of their flow: missing, frozen, or falsely at zero."""
        validation, out = self._validation, readings.missing | readings.frozen
        if any_of(validation.false_zero) or readings.frozen is not self._frozen:
            # Meters that disagreed with a frozen meter were right. A false zero is tested again.
            cleared = self._meters.nodes.beside(readings.frozen & ~self._frozen)
            returned = (readings.values != 0) & ~out
            validation.reinstate(np.where(validation.false_zero, returned, cleared))
            self._frozen, out = readings.frozen, out | validation.false_zero
        return np.asarray(out)

    def _evidence(
        self,
        readings: StreamReadings,
        out: Mask,
        filtered: Filtered,
        errors: Errors,
        fast_scan: bool,
    ) -> Evidence:
        """Stage 3, and what stage 4 needs. On a `fast_scan`, a meter may see a jump late."""
        nodes, validation, held = self._meters.nodes, self._validation, filtered.held != 0
        move, earlier, gap, brief = self._gaps.step(readings.missing, out, filtered)
        # A repair, or a return from a freeze or a false zero, is not a move of the flow.
        moved = ~self._out | (gap > 0)
        if any_of(validation.named):
            error = validation.errors(filtered.flows - move) * validation.named
            moved &= np.abs(move + error) >= REMNANT * np.abs(error)
        move = move * moved
        self._prediction.step(move, earlier * moved, gap)
        self._prediction.restore(validation.named, ~moved & ~out & ~held & (readings.values != 0))

        unchanged = readings.stale | readings.missing
        self._implied_move = unchanged * (self._implied_move + nodes.coupling @ move)
        self._stale_error = readings.stale * self._implied_move
        last, inferred = self._believed, filtered.flows - filtered.move
        self._believed = np.where(out, last, np.where(held, filtered.flows, readings.values))
        # After a long absence, a meter's flow may have moved as the others imply.
        if any_of(returned := self._out & ~out & ~brief):
            expected = np.clip(self._believed, *np.sort([last, inferred], axis=0))
            validation.onset.shift((expected - last) * returned)
        believed = self._believed - errors.calibration @ self._calibration * (self._believed != 0)
        lag = np.hypot(self._stale_error, filtered.jump * fast_scan)
        predicted = self._prediction.predict(self._review.response)
        out = out & self._meters.metered
        return Evidence(believed, lag, out, out & brief, held, errors, predicted)

    def _believed_flows(self, evidence: Evidence, filtered: Filtered) -> Flows:
        validation, errors, predicted = self._validation, evidence.errors, evidence.predicted
        return Flows(
            values=evidence.readings - validation.errors(evidence.readings) * validation.named,
            read=~evidence.out,
            held=np.abs(filtered.held) + evidence.lag,
            noise=errors.noise * self._review.variance_inflation,
            calibration_variance=errors.calibration_variance,
            holdup=predicted.holdup,
            holdup_sigma=predicted.sigma * self._review.response.has_holdup,
        )

    def _reconcile(self, evidence: Evidence, filtered: Filtered) -> Solution:
        solution = solve(self._meters, self._problem(evidence, filtered))
        if corrections := self._corrections:
            self._calibration = corrections.calibration * ~self._meters.fixed
            self._validation.take(corrections)
            old, solution = solution, solve(self._meters, self._problem(evidence, filtered))
            unfinished = self._ramp_offset * self._ramp_scans / RAMP_SCANS
            self._ramp_offset = unfinished + old.flows - solution.flows
            self._corrections, self._ramp_scans = None, RAMP_SCANS
        if not self._ramp_scans:
            return solution
        offset = self._ramp_offset * self._ramp_scans / RAMP_SCANS
        self._ramp_scans -= 1
        flows, bias_bound = solution.flows + offset, solution.bias_bound + np.abs(offset)
        if any_of((flows < self._meters.minimum) & solution.observable):
            return solution
        return solution._replace(flows=flows, bias_bound=bias_bound)

    def _problem(self, evidence: Evidence, filtered: Filtered) -> Measurements:
        meters, validation, errors = self._meters, self._validation, evidence.errors
        flows, named, read = filtered.flows, validation.named & ~meters.fixed, ~self._out
        faults, pinned = validation.errors(flows), meters.pinned(flows)
        unsettled = np.maximum(np.abs(faults), validation.onset.undecided)
        bias = errors.calibration @ self._calibration * ~pinned + faults * named
        # With hold-up, an imbalance with no named meter is left open, and no reading is changed.
        unnamed = (meters.nodes.squares * (unsettled**2 * ~named)).max(axis=1, initial=0)
        variance = evidence.predicted.sigma**2 + meters.nodes.squares @ filtered.jump**2
        has_holdup = self._review.response.has_holdup
        doubt = np.maximum(unsettled, validation.excess)
        if self._inventory:
            doubt = np.maximum(doubt, self._inventory.doubt)
        # With hold-up, the others have shown only a part of the move that a stale reading hides.
        still_to_follow = np.abs(self._stale_error) * (has_holdup @ meters.nodes.members)
        scatter = filtered.variance + self._stale_error**2
        return Measurements(
            values=(flows - bias) * read,
            read=read,
            covariance=errors.covariance + self._identity * scatter,
            scale=np.where(named, SUSPECT**2, np.where(pinned, PINNED, 1)),
            doubt=doubt * read,
            held=np.abs(filtered.held) + still_to_follow,
            holdup=evidence.predicted.holdup,
            holdup_variance=(variance + unnamed * has_holdup) * (has_holdup | self._opened),
        )

    def _opened_by_jump(self, evidence: Evidence, filtered: Filtered) -> Mask:
        """[node]: open since a recent jump. It has shown no hold-up yet, but this may be some."""
        nodes, validation, errors = self._meters.nodes, self._validation, evidence.errors
        jumped = any_of(filtered.jump) or any_of(validation.onset.undecided)
        self._since_jump = 0 if jumped else self._since_jump + 1
        if self._since_jump > AGES or not self._meters.learns_holdup:
            return np.zeros(len(nodes), dtype=bool)
        corrected = evidence.readings - validation.errors(filtered.flows) * validation.named
        allowed = JUMP**2 * nodes.squares @ (errors.noise + errors.calibration_variance)
        opened = (nodes.matrix @ corrected) ** 2 > allowed
        return np.asarray(opened & ~self._review.response.has_holdup)

    def _publish(
        self, scan: Scan, readings: StreamReadings, evidence: Evidence, solution: Solution
    ) -> dict[str, Flow]:
        meters, named, known = self._meters, self._validation.named, solution.observable
        bands = solution.bands + solution.bias_bound
        faults = self._validation.errors(solution.flows)
        opened, causes = (faults != 0) & ~named | solution.violated, {}
        if self._inventory:
            opened |= self._inventory.opened
        if any_of(inferred := evidence.out | named):
            implausible = inferred & known
            implausible &= ~plausible(
                meters, solution.flows, evidence.errors.noise, self._review.learner.carried
            )
            known = known & ~implausible
            opened = opened | meters.nodes.beside(implausible | named & meters.fixed)
            zeros = self._validation.false_zero
            # A named meter will return with its error.
            errors = self._validation.errors(self._filters.flows) * (named & ~zeros)
            expected = solution.flows + errors
            self._filters.follow(evidence.out & known, expected, (solution.bands / Z95) ** 2)
            if any_of(stopped := zeros & known & (np.abs(solution.flows) < solution.bands)):
                self._validation.reinstate(stopped)
                self._filters.follow(stopped, 0 * bands, evidence.errors.noise)
            causes = {
                Reason.IMPLAUSIBLE: implausible,
                Reason.FROZEN: readings.frozen,
                Reason.UNOBSERVABLE: ~known,
                Reason.NO_READING: readings.missing & meters.metered,
                Reason.FALSE_ZERO: zeros,
                Reason.READS_HIGH: self._validation.high,
                Reason.READS_LOW: named,
            }
        causes |= {Reason.UNOBSERVABLE: ~known, Reason.OPEN_BALANCE: opened}
        undecided = self._validation.onset.undecided > 0
        unconfirmed = evidence.held | undecided & (self._opened @ meters.nodes.members)
        if scan.doubted:
            causes[Reason.DEVICE_DOUBT] = meters.doubted(scan.doubted)
        ratings = self._ratings.rate(
            causes | {Reason.UNCONFIRMED_JUMP: unconfirmed}, known, scan.span
        )

        self._flows = np.where(known, solution.flows, self._flows)
        columns = readings.measured.tolist(), self._flows.tolist(), bands.tolist(), known.tolist()
        return {
            name: Flow(None if isnan(measured) else measured, flow, band if sure else None, *rating)
            for name, measured, flow, band, sure, rating in zip(
                meters.names, *columns, ratings, strict=True
            )
        }
