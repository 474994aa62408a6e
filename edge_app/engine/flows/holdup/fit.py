"""Learns the hold-up from one stretch of scans after another, though they may hold faults.

A fault's edge and a real step both make a reading jump. So a stretch is cut at the jumps, and:

    1  The shapes within the segments teach θ. A fault is flat there, and teaches nothing.
    2  A jump that the other side did not follow, as θ says it would, is taken out of φ.
    3  θ is fitted again, now to the segments' levels too.
"""

import numpy as np

from edge_app.engine.arrays import Floats, Mask
from edge_app.engine.flows.holdup import jumps
from edge_app.engine.flows.holdup.model import DAMPING, TAUS, Regression, Response, high_pass
from edge_app.engine.flows.holdup.moves import moves_of
from edge_app.engine.flows.holdup.segments import Segments
from edge_app.engine.flows.limits import JUMP
from edge_app.engine.flows.meters import Meters
from edge_app.engine.flows.packing import pack, unpack
from edge_app.engine.state import State

RETUNING = 0.01  # one sigma of each θ's change between stretches, as plants and meters are retuned
VOTES = 3  # the limit of a node's vote count. Each stretch gives one vote, which may be false
FADED = 3  # time constants after which a φ has died away


class HoldupFit:
    def __init__(self, meters: Meters) -> None:
        self._meters = meters
        self._sides = [
            [Regression.of(row, side & ~meters.is_inventory) for side in (row < 0, row > 0)]
            for row in meters.nodes.matrix
        ]
        self._votes = np.zeros(len(meters.nodes))  # above zero, the inflows lead
        self._start = np.zeros((len(meters.names), len(TAUS)))  # φ before the next stretch
        self._response: dict[float, Response] = {}  # by scan time, until more is learnt

    def response(self, scan_s: float) -> Response:
        if scan_s not in self._response:
            leading = self._leading(self._votes > 0)
            self._response = {scan_s: Response.of(self._meters.nodes.matrix, leading, scan_s)}
        return self._response[scan_s]

    def learn(
        self, readings: Floats, flows: Floats, variance: Floats, scan_s: float, again: int
    ) -> tuple[Response, Floats, Mask]:
        """Returns the response, φ [scan, stream, tau], and the large jumps that nothing followed.

        `readings` [scan, stream] have no spikes, and are NaN where a meter is out. `flows` are the
        same, smoothed. The next stretch starts with the last `again` of these scans.
        """
        nodes, done, response = self._meters.nodes, len(flows) - again, self.response(scan_s)
        moves = moves_of(nodes, flows, variance, response, self._start)
        regressors, unfollowed = high_pass(moves, self._start), np.zeros(moves.shape, dtype=bool)
        if (clear := _clear_of_noise(regressors, variance)) is not None:
            found = jumps.find(moves, variance + self._meters.calibration_variance(flows))
            vote = jumps.leader(nodes, found, moves, readings)
            inflows = self._votes + vote > 0
            cuts, known = jumps.lone(nodes, found, moves), self._leading(inflows)
            segments = Segments(self._meters, readings, variance, cuts, inflows)
            fitted, false = known, []
            if cuts or np.any(segments.shaped & ~response.has_holdup):
                clear |= self._slow_terms(response)
                fitted = segments.shapes(known, clear, response, regressors)
                response = Response.of(nodes.matrix, fitted, scan_s)
            if cuts:
                residuals = segments.imbalance - response.predict(regressors)
                spread = segments.variance + response.variance(regressors)
                false = jumps.not_followed(nodes, response, found, moves, residuals, spread)
            if false:
                unfollowed = jumps.dominant(nodes, false, moves)
                for meter, first, end in false:
                    moves[first:end, meter] = 0
                regressors = high_pass(moves, self._start)
                vote = jumps.leader(nodes, found, moves, readings)

            clear |= self._slow_terms(response)
            fitted = segments.levels(known, clear, response, regressors, bool(false))
            response = Response.of(nodes.matrix, fitted, scan_s)
            if not (useful := segments.explained(response, regressors)).all():
                fitted = [
                    pair[use] for *pair, use in zip(known, fitted, useful.tolist(), strict=True)
                ]
                response = Response.of(nodes.matrix, fitted, scan_s)
            self._keep(inflows, fitted, vote, done / len(flows))
        if done:
            self._start = regressors[done - 1].copy()
        return response, regressors, unfollowed

    def restart(self) -> None:
        """The next stretch does not follow the last."""
        self._start = np.zeros_like(self._start)

    def state(self) -> State:
        both = (side.sums for sides in self._sides for side in sides)
        return {
            "start": pack(self._start),
            "votes": pack(self._votes),
            "sums": [
                pack(s[np.triu_indices(len(s))], "float32") if s.any() else None for s in both
            ],
        }

    def resume(self, state: State) -> None:
        both = (side.sums for sides in self._sides for side in sides)
        for sums, stored in zip(both, state["sums"], strict=True):
            upper = np.triu_indices(len(sums))
            sums[upper] = sums.T[upper] = unpack(stored) if stored else 0
        self._start, self._votes = unpack(state["start"]), unpack(state["votes"])
        self._response = {}

    def _slow_terms(self, response: Response) -> Mask:
        """[stream, tau]: where there is hold-up, the slow φ count even if they are within noise.

        The plant also stores a load's small wander. Without the slow φ, the fit would explain that
        by the other φ, and θ would be biased.
        """
        beside_holdup = response.has_holdup @ self._meters.nodes.members
        return np.asarray(beside_holdup[:, None] & (TAUS > DAMPING))

    def _leading(self, inflows: Mask) -> list[Regression]:
        return [sides[side] for sides, side in zip(self._sides, inflows.tolist(), strict=True)]

    def _keep(self, inflows: Mask, fitted: list[Regression], vote: Floats, share: float) -> None:
        """Keeps a `share` of what was learnt. The other scans come again in the next stretch."""
        for sides, side, new in zip(self._sides, inflows.tolist(), fitted, strict=True):
            if share and new is not sides[side]:
                sides[side] = sides[side].towards(new, share, share * RETUNING**2)
                self._response = {}
        if vote.any():
            self._votes, self._response = np.clip(self._votes + share * vote, -VOTES, VOTES), {}


def _clear_of_noise(regressors: Floats, variance: Floats) -> Mask | None:
    """Where φ is more than noise; None if that is nowhere.

    The same noise is in the imbalance, so it would look like hold-up.
    """
    limit = JUMP * np.sqrt(variance)[..., None]
    if not (beyond := (regressors > limit) | (regressors < -limit)).any():
        return None
    # int16 saves memory. It holds a stretch of about a thousand scans, plus three of the longest τ.
    scans = np.arange(len(regressors), dtype=np.int16)[:, None, None]
    until = np.where(beyond, scans + (FADED * TAUS).astype(np.int16), np.int16(-1))
    return np.asarray(scans <= np.maximum.accumulate(until, axis=0, out=until))
