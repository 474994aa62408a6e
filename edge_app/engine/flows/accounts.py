"""Who is to blame for a scan in which some readings are far from what was expected.

Each account blames some of the odd readings and puts the expected value in their place. It costs
χ²/2 of the balances, plus a price for each blame, plus z²/2 of the readings that it believes, up to
the price of one real move. So a lone jump is blamed, and two that keep the balance are believed.
"""

from functools import cache
from typing import NamedTuple

import numpy as np
from scipy.special import chdtri

from edge_app.engine.arrays import Floats, Indices, Mask
from edge_app.engine.flows.balances import RIDGE, Reduced

# Sigmas from the expected value.
UNUSUAL = 2.5  # enough for suspicion in a scan whose balances are open
ODD = 4.0  # enough in any scan
WILD = 5.5  # noise never gets so far

BLAME, MOVE = 7.0, 9.0  # minus the log of how often each happens
CHANCE = 1e-5  # that noise alone opens a scan


class Scans(NamedTuple):
    """Arrays [scan, stream], with any standing imbalance already taken off."""

    readings: Floats
    variance: Floats
    expected: Floats
    spread: Floats  # the variance of `expected`

    def at(self, rows: Indices) -> "Scans":
        return Scans(*(array[rows] for array in self))

    def replacing(self, blamed: Mask) -> tuple[Floats, Floats]:
        return (
            np.where(blamed, self.expected, self.readings),
            np.where(blamed, self.spread, self.variance),
        )


@cache
def open_above(dof: int) -> float:
    """The χ² beyond which a scan's balances are open."""
    return float(chdtri(max(dof, 1), CHANCE))


def least_squares(reduced: Reduced, values: Floats, variance: Floats) -> tuple[Floats, Floats]:
    """What must be taken off each value to close the balances, and each scan's χ²."""
    residual = values @ reduced.checks.T
    spread = reduced.checks * variance[:, None, :] @ reduced.checks.T
    spread += RIDGE * spread.max(axis=(1, 2), keepdims=True, initial=0) * np.eye(reduced.dof)
    pull = np.linalg.solve(spread, residual[..., None])[..., 0]
    return variance * (pull @ reduced.checks), np.sum(pull * residual, axis=1)


def cheapest(reduced: Reduced, scans: Scans, odd: Mask, may_move: Mask) -> Mask:
    """The readings to blame: in each scan none of the `odd` ones, one, or all.

    `may_move` [scan] is false where a move that lasts for that scan alone is not credible.
    """
    count, streams = odd.shape
    every, (holder, single) = np.arange(count), np.nonzero(odd)
    scan = np.concatenate([every, every, holder])
    blamed = np.concatenate([odd, np.zeros_like(odd), np.eye(streams, dtype=bool)[single]])
    scans = scans.at(scan)
    _, chi_square = least_squares(reduced, *scans.replacing(blamed))

    surprise = (odd[scan] & ~blamed) * (scans.readings - scans.expected) ** 2 / scans.spread / 2
    alone = np.minimum(surprise, MOVE)
    together = np.minimum(surprise @ reduced.redundant, MOVE) + alone @ ~reduced.redundant
    moves = np.where(may_move[scan], together, alone.sum(axis=1))
    order = np.lexsort((chi_square / 2 + BLAME * blamed.sum(axis=1) + moves, scan))
    return blamed[order[np.searchsorted(scan[order], every)]]
