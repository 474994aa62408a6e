"""Tests the balances each scan, and on average over the last few, which shows smaller errors."""

import numpy as np

from edge_app.engine.arrays import Floats, Mask
from edge_app.engine.flows.accounts import UNUSUAL, open_above
from edge_app.engine.flows.balances import Reduced, diagonal, times
from edge_app.engine.flows.packing import pack, unpack
from edge_app.engine.state import State

MEMORY = 0.1  # the weight of one scan in the average


class BalanceWatch:
    def __init__(self, count: int) -> None:
        self._average = np.zeros(count)  # of the misfit
        self._standing = np.zeros(count)  # how far off each meter may be, by that average

    def opened(
        self, reduced: Reduced, values: Floats, noise: Floats, lasting: Floats, allowed: Floats
    ) -> tuple[Mask, Floats]:
        """The meters in a balance that is open, and how far off each may be.

        `noise` is a variance, `lasting` a sigma as it counts in a mean, and `allowed` a covariance.
        """
        averaged = np.fmax(noise, lasting**2) * MEMORY / (2 - MEMORY)
        variances = np.array([noise, np.minimum(averaged, 2 * noise)])
        information = reduced.information(allowed + diagonal(variances))
        misfits = np.array([reduced.misfit(values), self._average])
        pulls = times(information, misfits)
        excess = np.sum(pulls * misfits, axis=1) / open_above(reduced.dof)
        # One wild scan counts as no more than just open, or it would linger in the average.
        self._average += MEMORY * (misfits[0] / max(excess[0], 1) ** 0.5 - self._average)

        precision = np.where(reduced.redundant, information.diagonal(0, 1, 2), np.inf)
        involved = (excess > 1)[:, None] & (pulls**2 > UNUSUAL**2 * precision)
        now, standing = involved * np.abs(pulls) / precision
        # A balance that stood open is not mended by losing the meter that showed it.
        self._standing = np.where(reduced.redundant, standing, self._standing)
        off_by = np.maximum(now, self._standing)
        return off_by > 0, off_by

    def state(self) -> State:
        return pack(np.array([self._average, self._standing]))

    def resume(self, state: State) -> None:
        self._average, self._standing = unpack(state)
