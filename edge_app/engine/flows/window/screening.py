"""Stage 1: from a window's raw readings to samples that can be averaged."""

from typing import NamedTuple

import numpy as np

from edge_app.engine.arrays import Floats, Mask, or_zero
from edge_app.engine.flows import noise, spikes
from edge_app.engine.flows.learning import Learner, Learnt
from edge_app.engine.flows.limits import JUMP
from edge_app.engine.flows.meters import PRECISION, Meters
from edge_app.engine.flows.packing import pack, unpack
from edge_app.engine.flows.plausible import plausible
from edge_app.engine.flows.series import median, run_lengths
from edge_app.engine.flows.window import outliers, steady, zeros
from edge_app.engine.flows.window.cycles import cycling
from edge_app.engine.flows.window.outliers import Imputed, Scans
from edge_app.engine.flows.window.samples import Samples
from edge_app.engine.state import State

# Scans that are screened at once. It bounds the memory of a long window. In a real recording,
# shorter pieces let more of a burst of spikes through.
PIECE_SCANS = 1280
TAIL = spikes.PASSING_SCANS  # scans before a piece, so that its first ones have neighbours too


class SetAside(NamedTuple):
    """The readings [scan, stream] that were not taken as they came."""

    silent: Mask
    zeros: Mask
    frozen: Mask
    spikes: Mask


class Screened(NamedTuple):
    samples: Samples
    set_aside: SetAside
    noise: Floats  # [scan, stream]: the variance of one reading
    variance_inflation: Floats  # [node], from this window alone


class _Piece(NamedTuple):
    """Arrays [scan, ...]. The first four are those of `Imputed`."""

    readings: Floats
    imputation: Floats
    residuals: Floats
    unexplained: Floats
    noise: Floats
    holdup: Floats
    holdup_errors: Floats
    unfollowed: Mask
    zeros: Mask
    frozen: Mask
    spikes: Mask


class Screening:
    def __init__(self, meters: Meters) -> None:
        self._meters, count = meters, len(meters.names)
        self.learner = Learner(meters)
        self._tail = np.empty((0, 1 + count))  # times, and signals
        self._false_zeros = np.zeros(count, dtype=bool)  # as the tail starts
        self._storage = np.zeros(len(meters.nodes))

    def screen(self, times: Floats, spans: Floats, signals: Floats, usual: Floats) -> Screened:
        """`usual` is the variance inflation [node] of past windows."""
        meters, nodes, scan_s = self._meters, self._meters.nodes, float(median(spans[:, None])[0])
        parts = np.array_split(np.arange(len(times)), -(-len(times) // PIECE_SCANS))
        pieces = (self._piece(np.column_stack([times[k], signals[k]]), scan_s) for k in parts)
        whole = _Piece(*map(np.concatenate, zip(*pieces, strict=True)))
        readings, spiked, weights = whole.readings, whole.spikes, 1.0 * ~np.isnan(whole.readings)
        if meters.robust and meters.steady:
            weights = steady.weights(meters, readings, median(whole.noise) ** 0.5, balanced=False)
            spiked = _far(meters, readings - median(readings), readings, whole.noise)

        own = noise.variance_inflation(np.where(whole.unexplained, np.nan, whole.residuals))
        # Past windows limit the inflation, so that a new fault cannot hide as slow noise.
        inflation = np.fmax(np.fmin(np.fmax(own, usual), noise.SAME**2 * usual), 1)
        has_holdup = self._storage > 0
        # A slow or unexplained imbalance counts as hold-up if the node has any. Otherwise it counts
        # as the error of some meter.
        counts = nodes.largest(inflation * ~has_holdup, 1)
        unexplained = nodes.largest(whole.unexplained * ~has_holdup) * ~meters.cut_off(readings)
        samples = Samples(
            times,
            spans,
            readings,
            weights,
            whole.unfollowed,
            whole.noise * counts + whole.imputation + unexplained,
            whole.holdup * has_holdup,
            (whole.unexplained + (inflation - 1) * (whole.noise @ nodes.squares.T)) * has_holdup,
            whole.holdup_errors,
            self._storage,
        )
        set_aside = SetAside(meters.metered & np.isnan(signals), whole.zeros, whole.frozen, spiked)
        return Screened(samples, set_aside, whole.noise, own)

    def state(self) -> State:
        return {
            "learner": self.learner.state(),
            "tail": pack(self._tail),
            "false_zeros": self._false_zeros.tolist(),
        }

    def resume(self, state: State) -> None:
        self.learner.resume(state["learner"])
        self._tail, self._false_zeros = unpack(state["tail"]), np.array(state["false_zeros"])

    def _piece(self, rows: Floats, scan_s: float) -> _Piece:
        """`rows` hold a time and the signals."""
        meters, count = self._meters, len(rows)
        earlier = self._tail[self._tail[:, 0] < rows[0, 0]]
        if not len(earlier) or rows[0, 0] - earlier[-1, 0] > TAIL * scan_s:
            earlier = earlier[:0]
            self.learner.holdup.restart()
        rows = np.concatenate([earlier, rows])
        self._tail, raw = rows[-TAIL:].copy(), meters.as_flows(rows[:, 1:], rows[:, 0])
        learnt = self.learner.learn(rows[:, 1:], raw, scan_s, len(self._tail))
        response, variance = learnt.response, learnt.variance
        if len(rows) == 1:  # a row of means: noise that is not stated is taken as none
            variance = np.fmax(meters.stated_noise, PRECISION * np.sqrt(variance.max()))[None] ** 2
        # This is the largest array that is kept, and it needs few digits.
        errors: np.ndarray = response.errors(learnt.regressors).astype(np.float32)
        self._storage = response.storage()
        holdup, none = response.predict(learnt.regressors), np.zeros(raw.shape, dtype=bool)
        if (
            meters.learns_holdup
            and (cycles := cycling(meters, raw, learnt.baseline, variance, holdup)).any()
        ):
            holdup, self._storage = holdup + cycles, np.maximum(self._storage, cycles.any(axis=0))
        holdup_variance = response.variance(learnt.regressors)
        scans = Scans(raw, none, none, variance, learnt.process, holdup, holdup_variance)
        if meters.robust and not meters.steady:
            imputed, *set_aside = self._impute(scans, learnt)
        else:
            imputed = outliers.as_read(meters, scans, np.where(learnt.spikes, learnt.baseline, raw))
            set_aside = [none] * 3
        columns = *imputed, variance, holdup, errors, learnt.unfollowed, *set_aside
        return _Piece._make(column[-count:] for column in columns)

    def _impute(self, scans: Scans, learnt: Learnt) -> tuple[Imputed, Mask, Mask, Mask]:
        """Also returns the false zeros, the frozen readings and the spikes."""
        meters, raw, guessed = self._meters, scans.readings, learnt.spikes
        readings = np.where(learnt.frozen, np.nan, raw)
        if (out := np.isnan(readings)).any():
            filled, at_end = _filled_gaps(out)
            guessed = guessed | filled
            scans = scans._replace(readings=np.where(guessed, learnt.baseline, readings))
            scans = scans._replace(extrapolated=self._may_hide_a_step(scans, at_end))
        false = meters.cut_off(readings)
        if false.any():
            trusted = guessed & ~false & ~scans.extrapolated
            scans = scans._replace(readings=np.where(trusted, learnt.baseline, readings))
            false = zeros.false_zeros(meters, scans, self.learner.carried, self._false_zeros)
            false &= ~learnt.spikes
            guessed = guessed & ~((learnt.baseline == 0) & false.any(axis=0))
        self._false_zeros = false[-len(self._tail)]
        readings = np.where(guessed, learnt.baseline, np.where(false, np.nan, readings))
        imputed, changed = outliers.impute(
            meters, scans._replace(readings=readings, guessed=guessed)
        )

        # The chosen estimator says how much of an outlier still counts.
        readings = imputed.readings
        errors = or_zero(raw - readings) * (changed | learnt.spikes & guessed)
        readings += errors * meters.weight(errors / np.sqrt(scans.variance))
        # A frozen reading that nothing can replace is still the best that there is.
        if learnt.frozen.any():
            for reduced, alike in meters.balances.groups(~np.isnan(readings)):
                kept = learnt.frozen[alike] & ~reduced.observable
                readings[alike] = np.where(kept, raw[alike], readings[alike])
        return imputed, false, learnt.frozen, _far(meters, errors, readings, scans.variance)

    def _may_hide_a_step(self, scans: Scans, gaps: Mask) -> Mask:
        """The gaps whose stream could carry the flow that the other meters imply."""
        meters = self._meters
        # A stream that is shut takes no imbalance. An inventory never has a rate in the last scan.
        gaps = gaps & ~meters.cut_off(scans.readings) & ~meters.is_inventory
        if gaps.any():
            flows = scans.readings - scans.implied(meters).error
            gaps &= plausible(meters, flows, scans.variance, self.learner.carried)
        return np.asarray(gaps)


def _filled_gaps(out: Mask) -> tuple[Mask, Mask]:
    """The gaps that the baseline fills, and those of them with too few readings after them.

    The baseline is a median of 2 LONGEST + 1 readings. It follows a step after LONGEST + 1 of them.
    """
    read_later = np.cumsum(~out[::-1], axis=0)[::-1]
    has_baseline = read_later[0] >= 2 * spikes.LONGEST + 1
    filled = out & (run_lengths(out) <= spikes.LONGEST) & has_baseline
    return filled, filled & (read_later <= spikes.LONGEST)


def _far(meters: Meters, errors: Floats, flows: Floats, variance: Floats) -> Mask:
    """Errors that are worth a finding."""
    return np.asarray(
        np.abs(errors) > JUMP * (np.sqrt(variance) + np.sqrt(meters.calibration_variance(flows)))
    )
