"""Which flows plainly add up to another."""

from itertools import combinations
from typing import NamedTuple

import numpy as np

from edge_app.engine.arrays import Floats

MOST_FLOWS, MOST_PARTS = 24, 5  # which make 55 000 sums to try for each flow
LEAST_ROWS = 3
CLOSURE = 0.03  # the largest median error of a sum, as a share of the total
EXPLAINED = 0.2  # the share of the total's variation that its parts may leave unexplained
MOST_TRIED = 200  # sums that are tested row by row: those whose means fit best


class Sum(NamedTuple):
    total: int
    parts: tuple[int, ...]
    miss: float


def sums_in(flows: Floats) -> list[Sum]:
    """`flows` is [row, flow], in one unit. No sum is given that follows from the others."""
    usable = np.flatnonzero(np.isfinite(flows).mean(axis=0) > 0.5)
    flows = flows[:, usable][np.isfinite(flows[:, usable]).all(axis=1)]
    if len(flows) < LEAST_ROWS or not 3 <= len(usable) <= MOST_FLOWS:
        return []
    found, equations = [], list[Floats]()
    candidates = filter(None, (_best(flows, total) for total in range(len(usable))))
    for total, parts, miss in sorted(candidates, key=lambda s: (len(s.parts), s.miss)):
        equation = np.zeros(len(usable))
        equation[[total, *parts]] = [1] + [-1] * len(parts)
        if np.linalg.matrix_rank([*equations, equation]) > len(equations):
            equations.append(equation)
            found.append(Sum(int(usable[total]), tuple(usable[list(parts)].tolist()), miss))
    return found


def _best(flows: Floats, total: int) -> Sum | None:
    """The best sum for this total.

    Its parts must vary with it or, in a steady plant, add up more closely than chance would give.
    """
    whole = flows[:, total]
    running = whole > 0.1 * abs(np.quantile(whole, 0.9))
    if running.sum() < LEAST_ROWS:
        return None
    shares = (flows[running].mean(axis=0) / whole[running].mean()).tolist()
    others = [k for k, share in enumerate(shares) if k != total and CLOSURE < share < 1 - CLOSURE]
    sets = (parts for n in range(2, MOST_PARTS + 1) for parts in combinations(others, n))
    gaps = sorted((abs(sum(shares[k] for k in parts) - 1), parts) for parts in sets)
    found, movement = [], _scatter(whole)
    for gap, parts in gaps[:MOST_TRIED]:
        left = whole - flows[:, parts].sum(axis=1)
        miss = float(np.median(abs(left[running]) / whole[running]))
        follows = _scatter(left) < EXPLAINED * movement
        if miss < CLOSURE and gap < 3 * CLOSURE and (follows or gap * len(gaps) < CLOSURE):
            found.append(Sum(total, parts, miss))
    least = min((s.miss for s in found), default=0.0)
    return min((s for s in found if s.miss <= 2 * least), key=lambda s: len(s.parts), default=None)


def _scatter(values: Floats) -> float:
    return float(np.mean(abs(values - np.median(values))))
