"""Keeps reconciled flows at or above their `min`, with the balances still closed."""

import numpy as np

from edge_app.engine.arrays import Floats
from edge_app.engine.flows.limits import AGREES


def project(flows: Floats, covariance: Floats, minimum: Floats) -> Floats:
    """The least change, measured by `covariance`, that meets the bounds: an active-set solve.

    The covariance of reconciled flows lies within the balances, so the change does too.
    """
    at_bound, change = np.zeros(len(flows), dtype=bool), np.zeros(len(flows))
    for _ in range(3 * len(flows)):
        shortfall = np.where(at_bound, 0, minimum - flows - change)
        if shortfall.max() <= 1e-12 * np.abs(flows).max():
            break
        at_bound[shortfall.argmax()] = True
        while True:
            among = covariance[np.ix_(at_bound, at_bound)]
            push = np.linalg.lstsq(among, (minimum - flows)[at_bound], rcond=1e-12)[0]
            if push.min(initial=0) >= 0:
                break
            at_bound[np.flatnonzero(at_bound)[push.argmin()]] = False
        change = covariance[:, at_bound] @ push
    return np.where(at_bound & np.isclose(flows + change, minimum), minimum, flows + change)


def violation(change: Floats, bands: Floats) -> Floats:
    """How far off the flows may be. If a bound moves a flow far beyond its band, that is a fault.

    `change` is what the bounds have done to the flows.
    """
    size = np.abs(change)
    return np.asarray(size.max() * (size > 1e-6 * size.max()) * np.any(size > AGREES * bands))
