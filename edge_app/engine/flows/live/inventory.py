"""Part of stage 4: the balance in mass, at each node that has a tank or measured line pack.

One scan's change of a level says little about the flows. But the level's error does not add up, and
a meter's error does. So the test is on the running difference

    D(t) = ∫ (inflow − outflow) dt − inventory(t)

The node is open if D has changed, over any of the recent spans of time, by more than the level's
scatter, the hold-up and the meters' uncertainty explain. It closes when a later span rules out that
slope.
"""

from typing import NamedTuple

import numpy as np

from edge_app.engine.arrays import Floats, Mask, or_zero
from edge_app.engine.flows.holdup.model import DAMPING
from edge_app.engine.flows.limits import AGREES, FEWEST, MEAN_SCANS, MODEL_ERROR, REMNANT, TINY
from edge_app.engine.flows.live.review import RECENT, SOON
from edge_app.engine.flows.live.validation import OPEN, OPEN_CALIBRATION
from edge_app.engine.flows.meters import Meters
from edge_app.engine.flows.packing import pack, unpack
from edge_app.engine.flows.series import mean_square, median
from edge_app.engine.flows.spikes import LONGEST
from edge_app.engine.state import State

SMOOTHING = 2 * MEAN_SCANS  # scans in the median of D: more than a damped spike of the level lasts
LAGS = MEAN_SCANS * np.array([1, 2, 4])  # scans. A wave in the tank shows at some of these lags
_SPAN = np.arange(RECENT - SMOOTHING)[:, None]


class Flows(NamedTuple):
    """One scan's flows [stream], as `validation` believes them."""

    values: Floats
    read: Mask
    held: Floats  # how far off a value is, if a reading that is held was right
    noise: Floats  # a variance
    calibration_variance: Floats
    holdup: Floats  # [node], and one sigma of it
    holdup_sigma: Floats


class _Totals(NamedTuple):
    """Running totals [age, node], the newest first."""

    seconds: Floats
    net: Floats  # inflow − outflow
    noise: Floats  # the variance of `net` from noise
    calibration: Floats  # one sigma of `net` from calibration
    unsure: Floats  # the most by which held readings, missed polls and the hold-up have changed it
    holdup: Floats  # as predicted. It may be real, or only a lag of the level


class _Spans(NamedTuple):
    """From each earlier scan until now. Arrays [age, node]."""

    change: Floats  # of D; NaN where it cannot be tested
    seconds: Floats
    sigma: Floats  # of that change, from the level's scatter and the meters' noise
    calibration: Floats  # one sigma of that change, from the meters' calibration
    unsure: Floats  # the most that anything else may have added


class InventoryTest:
    def __init__(self, meters: Meters) -> None:
        self._meters, self._tested = meters, meters.nodes.members @ meters.is_inventory
        matrix = meters.nodes.matrix[self._tested]
        self._flow_terms = matrix * ~meters.is_inventory
        self._inventory_terms = matrix * meters.is_inventory
        self._shares = np.divide(1, np.abs(matrix), out=0 * matrix, where=matrix != 0)
        nodes = len(matrix)
        self._totals = np.zeros((len(_Totals._fields), RECENT, nodes))
        # D as read; D as the median of the last few scans; and the inventory.
        self._series = np.full((3, RECENT, nodes), np.nan)
        self._scatter = np.full(nodes, np.nan)  # the variance of a change of D, from the level
        self._scans, self._unread = 0, np.zeros(nodes)
        self._ages = np.zeros(nodes)  # the age of the oldest scan that may be tested
        self._slope = np.zeros(nodes)  # of D, where the node is open; else 0
        self._clearness = np.zeros(nodes)  # the change that showed that slope, divided by the limit
        # Scans since it opened, and testable scans since a span last showed that slope.
        self._open_for, self._unconfirmed = np.zeros((2, nodes))
        self.doubt = np.zeros(len(meters.names))  # each meter's error, if it is the cause

    @property
    def opened(self) -> Mask:
        """[stream]: the meters of the open nodes."""
        return np.asarray((self._slope != 0) @ (self._shares > 0))

    def step(self, flows: Flows, inventories: Floats, elapsed_s: float, scan_s: float) -> None:
        """`inventories` [stream] are in the network's unit times seconds, or NaN."""
        self._unread = (self._unread + 1) * (~flows.read @ (self._flow_terms != 0).T)
        # While a meter is out for longer than a missed poll, its node checks nothing.
        unbroken = (self._unread <= LONGEST) & (0 <= elapsed_s <= (1 + LONGEST) * scan_s)
        self._ages = (self._ages + 1) * unbroken
        self._series[:2, :, ~unbroken] = np.nan
        self._add(flows, inventories, max(elapsed_s, 0))
        if self._scans % SOON == 0:
            self._learn()
        self._test(self._spans(scan_s))

    def state(self) -> State:
        return pack(np.array([self._scatter, self._slope]))

    def resume(self, state: State) -> None:
        self._scatter, self._slope = unpack(state)

    def _add(self, flows: Flows, inventories: Floats, elapsed_s: float) -> None:
        totals, series, tested = self._totals, self._series, self._tested
        totals[:, 1:], series[:, 1:] = totals[:, :-1], series[:, :-1]
        unsure = np.abs(flows.held) + MODEL_ERROR * np.abs(flows.values) * ~flows.read
        totals[:, 0] += elapsed_s * np.array(
            _Totals(
                seconds=np.ones(len(self._flow_terms)),
                net=self._flow_terms @ flows.values,
                noise=self._flow_terms**2 @ flows.noise * elapsed_s,
                calibration=np.sqrt(
                    self._meters.nodes.squares[tested] @ flows.calibration_variance
                ),
                unsure=np.abs(self._flow_terms) @ unsure + AGREES * flows.holdup_sigma[tested],
                holdup=flows.holdup[tested],
            )
        )
        missing = np.isnan(inventories) @ (self._inventory_terms != 0).T
        series[2, 0] = np.where(missing, np.nan, self._inventory_terms @ or_zero(inventories))
        series[0, 0] = _Totals(*totals).net[0] + series[2, 0]
        series[1, 0] = median(series[0, :SMOOTHING])
        self._scans += 1
        if self._scans % RECENT == 0:  # or the totals would outgrow their precision
            series[:2] -= _Totals(*totals).net[-1]
            totals -= totals[:, -1:]

    def _learn(self) -> None:
        """Learns the level's scatter from second differences of D, which ignore a steady slope.

        They have 3 times the variance of a first difference.
        """
        sound = (np.arange(RECENT)[:, None] <= self._ages) & (self._slope == 0)
        _, d, inventory = np.where(sound, self._series, np.nan)
        bends = [mean_square(d[2 * k :] - 2 * d[k:-k] + d[: -2 * k]) / 3 for k in LAGS]
        scans = np.sum(~np.isnan(d), axis=0)
        # From few scans, slow noise may look far too small.
        scatter = np.fmax.reduce(bends) * (1 + 2 * LAGS[-1] / (scans + 1))
        # A level that has hardly changed may move in steps that are larger than this scatter.
        enough_values = np.sum(np.diff(np.sort(inventory, axis=0), axis=0) > 0, axis=0) >= FEWEST
        self._scatter = np.where((scans >= 3 * LAGS[-1]) & enough_values, scatter, self._scatter)

    def _spans(self, scan_s: float) -> _Spans:
        totals, d = _Totals(*self._totals), self._series[1]
        usable = (_SPAN >= MEAN_SCANS) & (self._ages >= _SPAN)
        change = np.where(usable, d[0] - d[:-SMOOTHING], np.nan)
        seconds = totals.seconds[0] - totals.seconds[:-SMOOTHING] + TINY
        # The median of D includes earlier scans, so the errors are summed over a wider span.
        wider = _Totals(*(self._totals[:, :1] - self._totals[:, SMOOTHING:]))
        steps = self._inventory_terms**2 @ or_zero(self._meters.step_noise * scan_s) ** 2
        sigma = np.sqrt(np.maximum(self._scatter, steps) + wider.noise)
        # The level may be a few scans late, which counts when the rate of filling changes.
        rates = -np.diff(totals.net, axis=0) / (TINY - np.diff(totals.seconds, axis=0))
        swing = (np.maximum.accumulate(rates) - np.minimum.accumulate(rates))[SMOOTHING - 1 :]
        unsure = wider.unsure + np.abs(wider.holdup) + DAMPING * scan_s * swing
        return _Spans(change, seconds, sigma, wider.calibration, unsure)

    def _test(self, spans: _Spans) -> None:
        change, seconds, sigma, calibration, unsure = spans
        limit = np.hypot(OPEN * sigma, OPEN_CALIBRATION * calibration) + unsure
        beyond = or_zero(np.abs(change) / limit)
        clearest = np.take_along_axis(change / seconds, beyond.argmax(axis=0)[None], axis=0)[0]
        clearness = beyond.max(axis=0)
        self._slope = np.where(clearness > np.maximum(self._clearness, 1), clearest, self._slope)
        self._clearness = np.maximum(self._clearness, clearness)
        self._open_for = (self._open_for + 1) * (self._slope != 0)
        testable = ~np.isnan(change).all(axis=0)
        self._unconfirmed = (self._unconfirmed + testable) * (clearness <= 1)

        gone = np.abs(change - self._slope * seconds) > OPEN * sigma + unsure
        gone &= np.abs(change) < REMNANT * np.abs(self._slope) * seconds
        gone &= self._open_for > _SPAN  # scans from before an error do not show that it has gone
        self._ages = np.where(gone.any(axis=0), gone.argmax(axis=0), self._ages)
        stays = ~gone.any(axis=0) & (self._unconfirmed <= RECENT)
        self._slope, self._clearness = self._slope * stays, self._clearness * stays

        # Even before a node opens, a change that chance does not explain widens the bands.
        excess = (np.abs(change) - limit * AGREES / OPEN_CALIBRATION) / seconds
        excess = np.max(or_zero(excess) * (self._ages >= _SPAN), axis=0)
        errors = np.maximum(np.abs(self._slope), excess)
        self.doubt = (self._shares * errors[:, None]).max(axis=0)
