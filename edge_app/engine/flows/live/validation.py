"""Stage 4: which meters are wrong, and by how much.

A meter's implied error is its reading less what the others and the hold-up imply. Three tests run
on its recent values:

    onset       a jump of the meter's own explains it: the meter is named, and excluded
    open        its mean over the last n scans, for any n, is beyond noise and calibration
    reinstate   such a mean is near zero, and rules out the error that the meter had
"""

from typing import NamedTuple

import numpy as np

from edge_app.engine.arrays import Floats, Mask, any_of
from edge_app.engine.flows.corrections import Corrections
from edge_app.engine.flows.limits import (
    AGREES,
    JUMP,
    MEAN_SCANS,
    MODEL_ERROR,
    REMNANT,
    TINY,
    UNUSUAL,
)
from edge_app.engine.flows.live.onset import AGES, Onset, OnsetTest, Reference
from edge_app.engine.flows.live.prediction import Predicted
from edge_app.engine.flows.live.review import Errors, Review
from edge_app.engine.flows.meters import SUSPECT, Meters
from edge_app.engine.flows.packing import pack, unpack
from edge_app.engine.flows.plausible import OVERRANGE
from edge_app.engine.state import State

# Sigmas at which a balance is open. Noise is new in each scan: at one scan a second, noise alone
# opens a balance once in two months. Calibration errors are constant, as in the global test.
OPEN, OPEN_CALIBRATION = 5.5, 3.3


class Evidence(NamedTuple):
    """One scan. Arrays [stream]."""

    readings: Floats  # where a meter is out or held, the last that was believed
    lag: Floats  # how far a reading may be behind, because it is stale or was polled at a jump
    out: Mask
    missed: Mask  # out, but so briefly that the tests that need it wait
    held: Mask
    errors: Errors
    predicted: Predicted


class _Geometry(NamedTuple):
    """Arrays [stream, ...]. If no other meter checks a meter, the excluded ones are used."""

    share: Floats  # [stream, node]: the implied error is  share · the nodes' residuals
    weight: Floats  # one over its variance from noise
    allowed: Floats  # its variance from calibration
    checked: Mask  # by meters that are not excluded
    testable: Mask  # a jump that the others do not follow is evidence against the meter


class Validation:
    def __init__(self, meters: Meters) -> None:
        self._meters, matrix, count = meters, meters.nodes.matrix, len(meters.names)
        self.onset = OnsetTest(meters.nodes)
        self._opposite = np.any(matrix[:, :, None] * matrix[:, None] < 0, axis=0)
        self.named = np.zeros(count, dtype=bool)
        self.false_zero = np.zeros(count, dtype=bool)  # named for a drop to zero
        self._error = np.zeros(count)  # of a named meter; or of a suspect, if it is the cause
        self._level = np.zeros(count)  # the flow at that error, if it follows the flow; else 0
        self.excess = np.zeros(count)  # how far the implied error exceeds its band
        # Sums over the last n scans of: w, w × error, w × hold-up's sigma, and w × known error.
        self._sums = np.zeros((4, AGES, count))
        self._open_for = np.zeros(count)  # scans for which each has had an error
        self._mended_for = np.full(count, np.inf)  # scans since a named meter was last cleared
        self._usual: tuple[Errors, bytes, _Geometry] | None = None

    def errors(self, readings: Floats) -> Floats:
        """The known errors at these readings.

        A named meter's error is taken to follow its own flow, and a suspect's the flow of its
        nodes.
        """
        if not any_of(self._error):
            return self._error
        # Unless it is false, a zero is a meter's low-flow cut-off, which has no error.
        present = (readings != 0) | self.false_zero | ~self.named
        share = np.where(self.named, readings, self._throughput(readings)) / (self._level + TINY)
        return self._error * np.where(self._level, np.minimum(share, OVERRANGE), present)

    def gains(self, scans: int) -> Floats:
        """[scan, stream]: flow divided by reading, in the scans since a meter was named.

        It is 1 unless the meter has stayed named for longer than the onset test lasts.
        """
        lasting = self.named & ~self.false_zero & (self._open_for > AGES) & (self._level != 0)
        since = np.arange(scans, 0, -1)[:, None] <= self._open_for + 1
        return np.asarray(1 - since * lasting * self._error / np.where(lasting, self._level, 1))

    @property
    def high(self) -> Mask:
        return np.asarray(self.named & (self._error > 0))

    def step(self, scan: Evidence, review: Review) -> Onset | None:
        """Returns a jump that has just proved false."""
        nodes, predicted = self._meters.nodes, scan.predicted
        share, weight, allowed, checked, testable = self._geometry(scan)
        if any_of(scan.missed):  # during a short gap, the tests that need that meter wait
            weight, scan = weight * checked, scan._replace(out=scan.out & ~scan.missed)
            *_, checked, testable = self._geometry(scan)
        if any_of(erring := self._error != 0):
            new = erring & (self._level == 0) & ~self.named
            self._level = np.where(new, self._throughput(scan.readings), self._level)
        errors, size = self.errors(scan.readings), np.abs(share)
        self._open_for = (self._open_for + 1) * erring
        self._mended_for += 1
        correction = errors * self.named
        corrected = scan.readings - correction
        error = share @ (nodes.matrix @ corrected - predicted.holdup)
        if any_of(scan.held):
            weight = weight * ~nodes.beside(scan.held)

        own = np.vecdot(share, predicted.own)
        following = np.abs(own) + np.vecdot(size, predicted.own_sigma)
        unsure = np.vecdot(size, predicted.others_sigma)
        reference = Reference(corrected - error - own, weight * ~scan.out, unsure, following)
        jump = self.onset.step(scan.readings, reference, scan.errors, checked, testable)
        # A meter on the other side that reads zero may have missed the rise that this one has seen.
        if jump and not (jump.size > 0 and self._opposite[jump.meter] @ (scan.readings == 0)):
            self._name(jump, correction[jump.meter], scan.readings[jump.meter])
            return jump

        if any_of(self.named):
            # Two named meters cannot check each other, but are cleared if they agree as read.
            error += np.where(checked, correction, share @ (nodes.matrix @ correction))
            weight = weight * (checked | self.named & ~nodes.beside(scan.out))
        else:
            weight = weight * checked
        sums, holdup = self._sums, size @ (predicted.sigma * review.response.has_holdup)
        sums[:, 1:], sums[:, 0] = sums[:, :-1], 0
        sums += np.array([weight, weight * error, weight * holdup, weight * errors])[:, None]
        self._test(scan.readings, allowed, checked, review.variance_inflation)
        return None

    def take(self, corrections: Corrections) -> None:
        """Takes over a window's findings. A meter that it names replaces one named earlier here.

        A window sees smaller and slower faults. But it may have closed too soon to see a repair, or
        a new fault.
        """
        meters, beside = self._meters, self._meters.nodes.beside
        mended = (self._mended_for <= AGES) & ~self.named
        if any_of(mended & (corrections.error != 0)):
            outdated = beside(mended & (corrections.error != 0))
            corrections = corrections._replace(
                error=corrections.error * ~outdated, named=corrections.named & ~outdated
            )
        named = corrections.named & meters.robust & ~self.false_zero
        kept = self.named & (named | self.false_zero | (self._open_for <= AGES))
        self.reinstate(beside(named) & ~kept)
        news = named | (corrections.error != 0) & ~beside(self.named)
        self._error = np.where(news, corrections.error, self._error)
        self._level = np.where(news, corrections.level, self._level)
        if any_of(named & ~self.named):
            self.onset.restart()
        self.named = self.named | named

    def reinstate(self, meters: Mask) -> None:
        if any_of(self.named & meters):
            self.onset.restart()
        self.named, self.false_zero = self.named & ~meters, self.false_zero & ~meters
        self._error, self._level = self._error * ~meters, self._level * ~meters
        self._sums[..., meters] = 0

    def state(self) -> State:
        return pack(np.array([self.named, self.false_zero, self._error, self._level]))

    def resume(self, state: State) -> None:
        named, false_zero, self._error, self._level = unpack(state)
        self.named, self.false_zero = named > 0, false_zero > 0

    def _geometry(self, scan: Evidence) -> _Geometry:
        """The same from scan to scan, until a flow moves, a meter is excluded or one lags."""
        key = scan.out.tobytes() + self.named.tobytes() + scan.lag.tobytes()
        if self._usual and self._usual[0] is scan.errors and self._usual[1] == key:
            return self._usual[2]
        nodes = self._meters.nodes
        noise = scan.errors.noise + scan.lag**2
        calibration_variance = scan.errors.calibration_variance
        share, variance = nodes.shares(noise)
        checked = nodes.members.any(axis=0)
        # A tank's rate jumps whenever a flow does. No fault of a level gives a jump that lasts.
        testable = checked & ~scan.out & ~self._meters.is_inventory & self._meters.robust
        if any_of(excluded := scan.out | self.named):
            free = SUSPECT**4 * np.max(noise + calibration_variance)
            without, wider = nodes.shares(noise + free * excluded)
            wider -= free * excluded
            checked = (wider < free / SUSPECT**2) & ~scan.out
            share = np.where(checked[:, None], without, share)
            variance = np.where(checked, np.maximum(wider, variance), variance)
            # A meter that is out may have made the move that a meter on the other side has seen. A
            # tank that is out may have taken up the move of any meter beside it.
            hidden = self._opposite @ scan.out | nodes.beside(scan.out & self._meters.is_inventory)
            testable &= checked | ~hidden
        allowed = (share @ nodes.matrix) ** 2 @ calibration_variance
        self._usual = scan.errors, key, _Geometry(share, 1 / variance, allowed, checked, testable)
        return self._usual[2]

    def _name(self, jump: Onset, known: float, reading: float) -> None:
        meter = np.arange(len(self.named)) == jump.meter
        # A jump that undoes an error is a repair. A known error may have been a gain or an offset.
        errors = (known, self._error[jump.meter]) if known else (jump.error_before,)
        repaired = min(abs(error + jump.size) for error in errors) <= REMNANT * abs(errors[0])
        self.onset.restart()
        self._mended_for[meter & self.named & repaired] = 0
        # The jump explains an open balance, unless that was open before the jump.
        explained = self._meters.nodes.beside(meter) & (self._open_for <= jump.age + 1)
        self.reinstate(meter | explained & ~self.named)
        if not repaired:
            error = known + jump.size
            self.named = self.named | meter
            self.false_zero = self.false_zero | meter & (reading == 0)
            together = jump.together & self._meters.nodes.beside(meter) & ~self.named
            self._error = np.where(meter, error, np.where(together, jump.size, self._error))
            # Near zero, a reading says nothing of its gain.
            self._level = np.where(meter, reading * (abs(error) < 2 * abs(reading)), self._level)

    def _throughput(self, readings: Floats) -> Floats:
        members = self._meters.nodes.members
        return np.asarray(members.T @ (members @ np.abs(readings)))

    def _test(self, readings: Floats, allowed: Floats, checked: Mask, inflation: Floats) -> None:
        weight = self._sums[0] + TINY
        mean, holdup, errors = self._sums[1:] / weight
        # Slow noise averages out late, but it is no larger than a few readings' scatter.
        scatter = MEAN_SCANS / (weight[0] + weight[-1] / AGES)
        variance = np.maximum(np.minimum(inflation / weight, scatter), 1 / weight) + holdup**2
        self.excess = checked * np.maximum(
            np.abs(mean[-1]) - AGREES * np.sqrt(variance[-1] + allowed), 0
        )
        extra = mean
        if any_of(self._error):
            errors = np.where(self.named, errors, self.errors(readings))
            if any_of(sound := self._gone(mean, variance, errors, allowed)):
                self._mended_for[sound & self.named] = 0
                self.reinstate(sound | self._meters.nodes.beside(sound) & ~self.named)
                return
            # A named meter takes up its nodes' whole imbalance. Beyond twice its own error, another
            # meter is wrong too.
            beyond_own = np.maximum(np.abs(mean - errors) - np.abs(self._error), 0)
            extra = np.where(self.named, beyond_own, mean)
        beyond = extra**2 / (OPEN**2 * variance + OPEN_CALIBRATION**2 * allowed)
        if any_of(opened := (beyond.max(axis=0) > 1) & checked):
            clearest = np.take_along_axis(extra, beyond.argmax(axis=0)[None], axis=0)[0]
            blind = self._meters.nodes.beside(opened & self.named) & ~checked
            news = (opened | blind) & ~self.named
            sizes = np.where(opened, clearest, np.max(clearest * opened))
            self._error, self._level = np.where(news, sizes, self._error), self._level * ~news

    def _gone(self, mean: Floats, variance: Floats, errors: Floats, allowed: Floats) -> Mask:
        """The meters whose `errors` are ruled out by some `mean` [age, stream] of recent scans."""
        gone = (mean - errors) ** 2 > JUMP**2 * (variance + (MODEL_ERROR * errors) ** 2)
        # An error with no named meter needs no proof that it has gone. Agreement for AGES scans
        # is enough.
        full = self._sums[0, -1] > self._sums[0, -AGES // 4]
        gone[-1] |= ~self.named & full & (mean[-1] ** 2 < UNUSUAL**2 * (variance[-1] + allowed))
        gone &= np.abs(mean) < REMNANT * np.abs(errors)
        # Scans from before an error began do not show that it has gone.
        gone &= self.named | (np.arange(AGES)[:, None] <= self._open_for)
        # While a neighbour's jump is undecided, a wrong meter may agree by chance.
        undecided = self._meters.nodes.beside((self.onset.undecided > 0) & ~self.named)
        return np.asarray(gone[1:].any(axis=0) & ~(undecided & self.named))
