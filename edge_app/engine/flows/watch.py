"""Tests the balances each scan, and on average over the last few, which shows smaller errors."""

import numpy as np

from edge_app.engine.arrays import Floats
from edge_app.engine.flows.accounts import UNUSUAL, open_above
from edge_app.engine.flows.balances import Reduced, diagonal, times
from edge_app.engine.flows.packing import pack, unpack
from edge_app.engine.state import State

MEMORY = 0.1  # the weight of one scan in the average


class BalanceWatch:
    def __init__(self, count: int) -> None:
        self._average = np.zeros(count)  # of the misfit
        self._standing = np.zeros(count)  # how far off each meter may be, by that average

    def test(
        self,
        reduced: Reduced,
        values: Floats,
        noise: Floats,
        settling: Floats,
        lasting: Floats,
        allowed: Floats,
    ) -> Floats:
        """How far off each meter may be if it is in a balance that is open; else 0.

        `noise` and `settling` are variances, and `allowed` is a covariance. `lasting` is the
        noise's sigma as it counts in a mean.
        """
        averaged = np.fmax(noise, lasting**2) * MEMORY / (2 - MEMORY)
        variances = np.array([noise + settling, np.minimum(averaged, 2 * noise)])
        information = reduced.information(allowed + diagonal(variances))
        misfits = np.array([reduced.misfit(values), self._average])
        pulls = times(information, misfits)
        excess = np.sum(pulls * misfits, axis=1) / open_above(reduced.dof)
        # A wild scan counts as no more than just open, and one in mid-step for little.
        calm = min(1, np.sum(noise + np.diag(allowed)) / (settling.sum() or 1e-100))
        self._average += calm * MEMORY * (misfits[0] / max(excess[0], 1) ** 0.5 - self._average)

        precision = np.where(reduced.redundant, information.diagonal(0, 1, 2), np.inf)
        involved = (excess > 1)[:, None] & (pulls**2 > UNUSUAL**2 * precision)
        now, standing = involved * np.abs(pulls) / precision
        # A balance that stood open is not mended by losing the meter that showed it.
        self._standing = np.where(reduced.redundant, standing, self._standing)
        return np.asarray(np.maximum(now, self._standing))

    def state(self) -> State:
        return pack(np.array([self._average, self._standing]))

    def resume(self, state: State) -> None:
        self._average, self._standing = unpack(state)
