"""The likelihood-ratio test over recent onsets: was a meter's jump a move of its flow, or a fault?

For each meter and each recent scan, δ is the meter's own change of level there, and s is the change
since then of the flow that the other meters imply. Where δ is beyond the flow's usual moves:

    a real move      s ≥ δ × the least share that the other side has followed by now
    a fault          s = 0

The meter is named when s rules out the first and agrees with the second. Until s rules out one of
them, the jump is undecided, and counts in the band.
"""

from typing import NamedTuple

import numpy as np

from edge_app.engine.arrays import Z95, Floats, Indices, Mask, any_of
from edge_app.engine.flows.holdup.model import SLOWEST_S, after_step
from edge_app.engine.flows.limits import AGREES, JUMP, MEAN_SCANS, MODEL_ERROR, TINY, UNUSUAL
from edge_app.engine.flows.live.review import Errors, Review
from edge_app.engine.flows.nodes import Nodes

AGES = 64  # scans for which a jump can be tested: a minute at the usual scan

BEFORE = 3 * MEAN_SCANS  # scans before an onset, in which the reference's own error is seen

_AGE = np.arange(AGES)
_ONSET, _LEVEL_START = slice(1, AGES + 1), slice(1 + MEAN_SCANS, AGES + 1 + MEAN_SCANS)
_AFTER = np.maximum(_AGE + 1 - MEAN_SCANS, 0)
_SCANS_AFTER = np.minimum(_AGE + 1, MEAN_SCANS)[:, None]
# The other side may follow late, so s is the mean of the later half of the scans since the onset.
_LATER = np.maximum(_SCANS_AFTER[:, 0], (_AGE + 1) // 2)
_NEAR = np.arange(-MEAN_SCANS // 2, MEAN_SCANS // 2 + 1)[:, None]


class Onset(NamedTuple):
    meter: int
    size: float
    age: int  # in scans
    error_before: float  # the meter's implied error before the jump
    together: Mask  # the meters that jumped with it, and so could be the wrong one


class Reference(NamedTuple):
    """What the other meters say of each stream in one scan."""

    flow: Floats  # includes their hold-up, but not that from this meter's own moves
    weight: Floats  # one over its variance from noise
    unsure: Floats  # one sigma of their hold-up, which does not average out
    following: Floats  # how far they have yet to move after this meter's own moves


class OnsetTest:
    """Arrays [age, stream] start with the newest scan."""

    def __init__(self, nodes: Nodes) -> None:
        self._nodes, count = nodes, nodes.matrix.shape[1]
        # Running sums of: the readings; following; w; and w × flow, unsure and the readings.
        self._sums = np.zeros((AGES + BEFORE + 1, 6, count))
        self._open = np.zeros((AGES, count), dtype=bool)  # onsets that are not yet decided
        self._seen, self._testable = 0, np.zeros(count, dtype=bool)  # in the last scan
        self._least, self._spread = np.ones((2, AGES, count))
        self._inflation, self._zeros = np.ones(count), np.zeros(count)
        self.undecided = self._zeros  # the size of such a jump

    def tune(self, review: Review, scan_s: float) -> None:
        response, share = review.response, self._nodes.matrix / self._nodes.weight
        totals = np.cumsum(np.pad(after_step(AGES), [(1, 0), (0, 0)]), axis=0)
        regressors = (totals[1:] - totals[_AGE + 1 - _LATER]) / _LATER[:, None]
        followed = 1 - regressors @ np.einsum("bi,bik->ki", share, response.mean)
        sigma = np.einsum("bi,bia->ai", np.abs(share), response.sigma_of_each(regressors))
        slowest = np.minimum((_AGE + (3 - _LATER) / 2) * scan_s / SLOWEST_S, 1 / 2)[:, None]
        # A plant that has shown no hold-up is given until the last scan of the test to follow.
        none_shown = ~(self._nodes.members.T @ response.has_holdup)
        slowest = np.maximum(slowest, none_shown * (_AGE[:, None] / AGES) ** 2)
        self._least = np.clip(followed - AGREES * sigma, slowest, 1)
        # The variance of δ, divided by that of a reading.
        scans_before = np.clip(self._seen, 1, MEAN_SCANS)
        self._spread = 1 / _SCANS_AFTER + 1 / scans_before + 2 * review.shift / MEAN_SCANS
        self._inflation = review.variance_inflation

    def step(
        self, readings: Floats, reference: Reference, errors: Errors, checked: Mask, testable: Mask
    ) -> Onset | None:
        """Returns a jump that has just proved false.

        Where a meter is not `checked`, its reference holds the last flow of one that is out.
        """
        self._add(readings, reference)
        # A meter that returns has not jumped: its flow, or the value used in its place, may have
        # changed during the gap.
        self._open[0] &= checked | self._testable
        self._testable = testable
        levels = self._sums[:, 0]
        at = levels[_ONSET]
        jump = (levels[_AFTER] - at) / _SCANS_AFTER - (at - levels[_LEVEL_START]) / MEAN_SCANS
        clearness = jump**2 / (self._spread * errors.noise)
        self.undecided = self._zeros
        if not any_of(candidates := (clearness > JUMP**2) & self._open):
            return None
        ages, meters = np.nonzero(candidates)
        size, near = jump[ages, meters], np.clip(ages + _NEAR, 0, AGES - 1)
        real, odds, error = self._decide(ages, meters, size, errors.noise[meters])
        # The flow of a meter that is out may have changed slowly, so only a sudden jump counts.
        sudden = np.abs(levels[ages] - 2 * at[ages] + levels[ages + 2])[
            np.arange(len(ages)), meters
        ]
        real |= ~testable[meters] | ~checked[meters] & (2 * sudden < np.abs(size))
        # A meter may go from one side of its band to the other, and be sound.
        matters = size**2 > (2 * Z95) ** 2 * errors.calibration_variance[meters]
        clearest = clearness[ages, meters] >= clearness[near, meters].max(axis=0)
        self._open[ages, meters] = (ages < MEAN_SCANS) | clearest & matters
        self._open[near[:, real & clearest], meters[real & clearest]] = False
        pending = clearest & matters & ~real
        self.undecided = np.zeros_like(self._zeros)
        np.maximum.at(self.undecided, meters, np.abs(size) * pending)
        if not any_of(odds := odds * pending):
            return None
        best = odds.argmax()
        age, meter = int(ages[best]), int(meters[best])
        moved = (np.abs(jump[age]) > MODEL_ERROR * abs(size[best])) & (clearness[age] > JUMP**2)
        return Onset(meter, float(size[best]), age, float(error[best]), moved)

    def shift(self, moves: Floats) -> None:
        """Shifts the past levels by moves that were not read, so that they are not jumps."""
        self._sums[:, 0] -= np.arange(len(self._sums))[:, None] * moves

    def restart(self) -> None:
        """A meter was named or reinstated. That explains the past, and changes the references."""
        self._open[:] = False
        self._sums[:, 2:] = 0
        self.undecided = self._zeros

    def _add(self, readings: Floats, reference: Reference) -> None:
        sums, (flow, weight, unsure, following) = self._sums, reference
        if not self._seen:
            sums[:, 0] = 0
            self.shift(readings)
        sums[1:], self._open[1:] = sums[:-1], self._open[:-1]
        sums[0] += (readings, following, weight, weight * flow, weight * unsure, weight * readings)
        self._seen += 1
        self._open[0] = self._seen > 1
        if self._seen % AGES == 0:  # or they would outgrow their precision
            sums -= sums[-1]

    def _decide(
        self, ages: Indices, meters: Indices, size: Floats, scatter: Floats
    ) -> tuple[Mask, Floats, Floats]:
        """For each jump: whether it is real, twice a fault's log odds, and the error before."""

        def between(newest: Indices, oldest: Indices) -> Floats:
            return np.asarray((self._sums[newest, :, meters] - self._sums[oldest, :, meters]).T)

        onset = ages + 1
        own, _, weight, after, unsure, _ = between(0 * ages, _LATER[ages]) + TINY
        _, _, earlier, referred, _, read = between(onset, onset + BEFORE) + TINY
        # Before the onset, the flow was the meter's own level. Add the reference's error at that
        # time.
        level = between(onset, onset + MEAN_SCANS)[0] / MEAN_SCANS
        before = level + (referred - read) / earlier
        stands = np.abs(own / _LATER[ages] - level - size) < np.abs(size) / 2
        followed, size = (after / weight - before) * np.sign(size), np.abs(size)
        noise, share = 1 / weight + 1 / earlier, self._least[ages, meters]
        unknown = (unsure / weight) ** 2 + (share * between(onset, onset + 1)[1]) ** 2
        variance = self._inflation[meters] * noise + scatter / MEAN_SCANS + unknown
        least, spread = size * share, scatter * self._spread[ages, meters]

        not_real = np.maximum(least - followed, 0) ** 2 / variance
        not_fault = followed**2 / (variance + spread + (MODEL_ERROR * least) ** 2)
        real = (not_fault > JUMP**2) & (not_real < UNUSUAL**2)
        # A jump that was followed in full is real, however little is known of the hold-up.
        in_full = (followed - size) ** 2 < UNUSUAL**2 * (noise + spread)
        real |= in_full & (followed**2 > (2 * JUMP) ** 2 * noise)
        false = stands & (not_real > JUMP**2) & (not_fault < UNUSUAL**2)
        return real, (not_real - not_fault) * false, level - before
