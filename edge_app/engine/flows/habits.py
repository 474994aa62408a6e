"""What is ordinary for each meter from one scan to the next, learnt as the scans go by."""

import numpy as np

from edge_app.engine.arrays import Floats, Mask
from edge_app.engine.flows import noise, stuck
from edge_app.engine.flows.meters import Meters
from edge_app.engine.flows.packing import pack, unpack
from edge_app.engine.state import State

RECENT = 120  # scans
REVIEW = 20  # scans between looks at them
NOISIER = 2  # times the usual noise: beyond chance in so few scans


class Habits:
    def __init__(self, meters: Meters) -> None:
        self._meters, count = meters, len(meters.names)
        self._recent = np.full((RECENT, count), np.nan)  # a ring, without frozen readings
        self._seen = 0
        self._last, self._habit = np.full((2, count), np.nan)
        self._repeats = np.zeros(count)
        self.froze = False  # some meter did, in the last scan
        self._noise = np.full(count, np.nan)  # one sigma, where a balance shows it
        self.scatter = np.zeros(count)  # one sigma: noise, and the flow's own unrest

    def see(self, readings: Floats) -> Mask:
        """Returns the meters that are frozen: still for far longer than is their habit."""
        change = np.nan_to_num(readings - self._last)
        self._repeats = (self._repeats + (readings == self._last)) * (change == 0) * (readings != 0)
        self._last = np.where(np.isnan(readings), self._last, readings)
        frozen = self._repeats > stuck.FROZEN * self._habit
        self.froze = bool(np.any(frozen & (self._repeats - 1 <= stuck.FROZEN * self._habit)))

        self._recent[self._seen % RECENT] = np.where(frozen, np.nan, readings)
        self._seen += 1
        if self._seen < REVIEW or self._seen % REVIEW == 0:
            self._review()
        return np.asarray(frozen)

    def sigma(self, usual: Floats) -> Floats:
        """The noise to work with: the usual, unless a meter has grown noisy or none is known."""
        sigma = np.where((self._noise > NOISIER * usual) | np.isnan(usual), self._noise, usual)
        return np.where(np.isnan(sigma), self.scatter, sigma)

    def state(self) -> State:
        known = [self._last, self._habit, self._repeats, self._noise, self.scatter]
        return pack(np.array(known))

    def resume(self, state: State) -> None:
        self._last, self._habit, self._repeats, self._noise, self.scatter = unpack(state)

    def _review(self) -> None:
        recent = np.roll(self._recent, -self._seen, axis=0)[-self._seen :]
        scatter = noise.own_scatter(self._meters, recent)
        self.scatter = np.where(np.isnan(scatter), self.scatter, scatter)
        self._noise = noise.learn(self._meters, recent, scatter)
        habit = stuck.habit(np.where(recent == 0, np.nan, recent))
        # A coarse meter's long pauses are rare, so they are slow to be forgotten.
        self._habit = np.where(np.isnan(habit), self._habit, np.fmax(habit, 0.98 * self._habit))
