"""Which readings to believe in this scan: stage 3, with only the past to go on.

A reading far from the last is held back for one scan, unless other meters bear it out. If it is
still far off in the next scan and alone opens a balance, its meter is left out until it agrees.
"""

import numpy as np

from edge_app.engine.arrays import Floats, Mask
from edge_app.engine.flows import accounts
from edge_app.engine.flows.accounts import ODD, UNUSUAL, WILD, Scans
from edge_app.engine.flows.balances import Reduced
from edge_app.engine.flows.meters import Meters
from edge_app.engine.flows.packing import pack, unpack
from edge_app.engine.state import State

AGREES = 2.0  # sigmas within which a meter that was left out is right again
FADING = 0.6  # a scan, of a move's square: about as fast as a damped meter catches up
LONGEST_HOLD = 20  # scans, on the word of a meter that is itself left out


class Referee:
    def __init__(self, meters: Meters) -> None:
        self._reduced, self._metered = meters.balances.reduced, meters.metered
        none = np.zeros_like(meters.metered)
        self.expected = np.full(len(none), np.nan)  # the last reading believed, or else its flow
        self.left_out = none.copy()
        self._unconfirmed = none.copy()  # jumped oddly, and stayed, while no balance could check it
        self.stirred = np.zeros(len(none))  # the square of its last few moves that were believed
        self._held_for = np.zeros(len(none), dtype=int)  # scans
        # Of the last scan:
        self._agreed = none  # left out, but right
        self._excused = none  # the balance was open anyway, or other meters on it jumped too

    def judge(self, values: Floats, read: Mask, covariance: Floats, spread: Floats) -> Mask:
        """Updates who is left out, and returns the readings to hold back for this scan."""
        for i in np.flatnonzero(self._unconfirmed & read).tolist():
            if self._disagreement(i, values, read, covariance) > ODD:  # checked at last, and wrong
                self.left_out[i], self._unconfirmed[i] = True, False
                self.expected = np.where(read, values, self.expected)
        sigmas = (read & ~self.left_out) * np.abs(values - self.expected) / np.sqrt(spread)
        odd = sigmas > UNUSUAL
        if self.left_out.any() and not self._held_for.any():
            odd |= self._pardon(values, read, covariance, others_moved=bool(np.any(sigmas > ODD)))
        covariance = covariance + np.diag(self.settling)
        held = self._blame(values, read, covariance, spread, odd) if odd.any() else odd
        for i in sorted(np.flatnonzero(held * self._held_for).tolist(), key=lambda i: -sigmas[i]):
            held[i] = self._rule_on(i, values, read, covariance, wild=sigmas[i] > WILD)

        self._held_for = (self._held_for + 1) * held
        self.stirred = np.fmax(FADING * self.stirred, sigmas**2 * spread * ~held)
        checks = self._reduced(read).checks
        self._excused = np.abs(checks.T @ checks[:, (sigmas > WILD) & ~held]).sum(axis=1) > 1e-9
        return held

    @property
    def settling(self) -> Floats:
        """A variance that lets meters lag each other by a whole step, if two or more just moved."""
        seconded = np.sort(np.append(self.stirred, 0))[-2]
        return np.asarray(np.minimum(self.stirred, seconded) / WILD**2)

    def settle(self, reduced: Reduced, believed: Floats, opened: Mask) -> None:
        """Takes the outcome of the scan that was just judged."""
        self.expected = np.where(reduced.observable, believed, self.expected)
        self._unconfirmed &= ~reduced.redundant | opened | (self._held_for > 0)
        self._excused = self._excused | opened

    def retry(self, values: Floats) -> None:
        """A meter was just found frozen, so those that disagreed with it may have been right."""
        cleared = self.left_out & (values != 0)
        self.left_out &= ~cleared
        self.expected = np.where(cleared, values, self.expected)

    def doubts(self, values: Floats, read: Mask, covariance: Floats) -> Mask:
        """Unconfirmed jumps, and zeros whose flowing would clear a meter that is left out."""
        if not np.any(self.left_out & read & (values != 0)):
            return self._unconfirmed
        errors, sigma = self._reduced(read).implied_errors(values, covariance)
        return np.asarray(self._unconfirmed | (read & (values == 0) & (errors < -ODD * sigma)))

    def state(self) -> State:
        return pack(np.array([self.expected, self.left_out, self._unconfirmed]))

    def resume(self, state: State) -> None:
        self.expected, left_out, unconfirmed = unpack(state)
        self.left_out, self._unconfirmed = left_out > 0, unconfirmed > 0

    def _blame(
        self, values: Floats, read: Mask, covariance: Floats, spread: Floats, odd: Mask
    ) -> Mask:
        # A meter that is out stands in with its last flow, so that a lone jump still shows.
        used, expected = read & ~self.left_out, np.nan_to_num(self.expected)
        reduced = self._reduced(used | (self._metered & ~np.isnan(self.expected)))
        variance = np.where(used, np.diag(covariance), spread + np.trace(covariance))
        scan = np.array([np.where(used, values, expected), variance, expected, spread])
        blamed = accounts.cheapest(reduced, Scans(*scan[:, None]), odd[None], np.array([True]))
        return np.ravel(blamed)

    def _rule_on(self, i: int, values: Floats, read: Mask, covariance: Floats, wild: bool) -> bool:
        """A jump has stayed: leave the meter out, or believe it. True to hold it longer."""
        disagreement = self._disagreement(i, values, read, covariance)
        if not np.isnan(disagreement):
            self.left_out[i] = disagreement > ODD and (values[i] == 0 or not self._excused[i])
            return False
        contradicted = self._contradicted(i, values, read, covariance)
        if contradicted and self._held_for[i] < LONGEST_HOLD:
            return True
        if wild:
            self._unconfirmed[i] = contradicted or not self._plausible(i, values, read)
        return False

    def _pardon(self, values: Floats, read: Mask, covariance: Floats, others_moved: bool) -> Mask:
        """Takes back a meter that agrees twice running, or at once if others moved to match it.

        Returns the latter, whose own jump is then part of this scan's move.
        """
        agrees = np.zeros_like(read)
        for i in np.flatnonzero(self.left_out & read).tolist():
            agrees[i] = self._disagreement(i, values, read, covariance) < AGREES
        self.left_out &= ~(agrees & (self._agreed | others_moved))
        self._agreed = agrees
        return agrees & others_moved

    def _contradicted(self, i: int, values: Floats, read: Mask, covariance: Floats) -> bool:
        """Whether meters that are left out, but still read a flow, failed to follow i's jump."""
        reduced = self._reduced(read & ~(self.left_out & (values == 0)))
        before = np.where(np.arange(len(values)) == i, self.expected, values)
        now, then = (reduced.implied_errors(v, covariance)[0][i] for v in (values, before))
        return bool(abs(then) < abs(now) / 2 or self._held_for[i] > 1)

    def _plausible(self, i: int, values: Floats, read: Mask) -> bool:
        """Whether a change of load on the meters that are out would explain meter i's jump.

        Their flows would move the same way as its own, and not turn round.
        """
        used = read & ~self.left_out
        follow = self._reduced(used).infer[:, i] * (self._metered & ~used)
        before = np.nan_to_num(self.expected)
        after = before + follow * (values[i] - before[i])
        return not np.any((follow < 0) | (after * before < -(before**2) / 2))

    def _disagreement(self, i: int, values: Floats, read: Mask, covariance: Floats) -> float:
        """Sigmas between meter i and what those in use imply; NaN if they imply nothing."""
        used = read & ~self.left_out
        used[i] = True
        errors, sigma = self._reduced(used).implied_errors(values, covariance)
        return float(abs(errors[i]) / sigma[i])
