"""The best Qr of a finished recording: each value from the readings after it too.

This is the smoother of Rauch, Tung and Striebel. A tracked UA is smoothed first, and the filter
then runs with that. For the filter it takes Bryson and Frazier's form, which inverts no covariance.
With R = I, and r a reading less its filtered value, it runs from the last scan back:

    x ← x + P μ        μ ← Gᵀ (μ + Hᵀ (r − H P μ))
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import tee
from typing import TypeVar

import numpy as np

from edge_app.engine.estimates import Heat, Quality
from edge_app.engine.heat.estimator import HeatEstimator
from edge_app.engine.heat.model import QR, TJ, TR
from edge_app.engine.heat.observer import Update
from edge_app.engine.heat.side import Feeds
from edge_app.engine.heat.transfer import SmoothedTransfer, UaEstimate
from edge_app.engine.scan import Scan
from edge_app.site.reactor import Reactor

StepInputs = tuple[Scan, float, Feeds]  # what `HeatEstimator.step` takes
Forward = TypeVar("Forward")
Backward = TypeVar("Backward")

# A reading has no effect further back than this many responses. For UA, it is this many times C/UA.
REACH = 30


def smooth(reactor: Reactor, scan_s: float, steps: Iterable[StepInputs]) -> Iterator[Heat]:
    """One `Heat` for each step. It reads ahead, but holds only part of the recording at a time."""
    transfer = None
    if reactor.track_ua:
        steps, ahead = tee(steps)
        transfer = SmoothedTransfer(reactor, _smooth_ua(reactor, scan_s, ahead))
    estimator = HeatEstimator(reactor, scan_s, transfer)
    forward = ((estimator.step(*step), estimator.update) for step in steps)
    return _in_stretches(forward, _backward, REACH * estimator.tuning.response / scan_s)


def _smooth_ua(
    reactor: Reactor, scan_s: float, steps: Iterable[StepInputs]
) -> Iterator[UaEstimate]:
    estimator = HeatEstimator(reactor, scan_s)

    def forward() -> Iterator[tuple[UaEstimate | None, UaEstimate]]:
        for step in steps:
            estimator.step(*step)
            yield estimator.transfer.prior, estimator.transfer.estimate

    return _in_stretches(forward(), _backward_ua, REACH * reactor.time_constant / scan_s)


def _in_stretches(
    forward: Iterable[Forward],
    backward: Callable[[Sequence[Forward]], list[Backward]],
    reach: float,
) -> Iterator[Backward]:
    held, overlap = [], max(round(reach), REACH)
    for item in forward:
        held.append(item)
        if len(held) >= 4 * overlap:
            yield from backward(held)[:-overlap]
            del held[:-overlap]
    yield from backward(held)


def _backward_ua(held: Sequence[tuple[UaEstimate | None, UaEstimate]]) -> list[UaEstimate]:
    """Smooths UA from each scan's prior and posterior estimates. Each batch is smoothed alone."""
    estimates: list[UaEstimate] = []
    predicted = None
    for prior, estimate in reversed(held):
        if predicted:
            later, gain = estimates[-1], estimate.variance / predicted.variance
            estimate = UaEstimate(
                estimate.ua + gain * (later.ua / predicted.ua - 1) * estimate.ua,
                estimate.variance + gain**2 * (later.variance - predicted.variance),
                estimate.bias + gain * (later.bias - predicted.bias),
                estimate.step_kw,
            )
        estimates.append(estimate)
        predicted = prior
    return estimates[::-1]


def _backward(held: Sequence[tuple[Heat, Update | None]]) -> list[Heat]:
    heats: list[Heat] = []
    adjoint = None  # μ; None if the filter did not run on into the next scan
    for heat, update in reversed(held):
        if update is None:
            heats.append(heat)
            adjoint = None
            continue
        next_band = None if adjoint is None else heats[-1].uncertainty95_kw
        adjoint = np.zeros(len(update.x)) if adjoint is None else adjoint
        x = (update.x + update.covariance @ adjoint).tolist()
        heats.append(_revised(heat, x, next_band))
        for state, reading in update.readings.items():
            adjoint[state] += reading - x[state]
        adjoint = None if update.transition is None else update.transition.T @ adjoint
    return heats[::-1]


def _revised(heat: Heat, x: list[float], next_band: float | None) -> Heat:
    if heat.uncertainty95_kw is not None:
        # A step is spread over the scans before it, where the filter's own band is narrow.
        band, quality = max(heat.uncertainty95_kw, abs(x[QR] - heat.qr_kw)), heat.quality
    elif next_band is not None:  # the filter had just started, and knew Qr only later
        band, quality = next_band, Quality.UNCERTAIN
    else:
        return heat
    return replace(
        heat,
        qr_kw=x[QR],
        uncertainty95_kw=band,
        temperature_c=x[TR],
        jacket_temperature_c=x[TJ],
        quality=quality,
    )
