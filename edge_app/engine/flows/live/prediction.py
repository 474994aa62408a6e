"""Stage 3: the hold-up that the filtered flows' moves predict, by the model in `holdup`."""

from typing import NamedTuple

import numpy as np

from edge_app.engine.arrays import Floats, Mask, any_of
from edge_app.engine.flows.holdup.model import DECAY, Response
from edge_app.engine.flows.packing import pack, unpack
from edge_app.engine.state import State


class Predicted(NamedTuple):
    """The rate of hold-up, and one sigma of its error."""

    holdup: Floats  # [node]
    sigma: Floats  # [node]
    own: Floats  # [stream, node]: the part that comes from that meter's own moves
    own_sigma: Floats
    others_sigma: Floats  # of the part from the other meters' moves


class Prediction:
    def __init__(self, streams: int) -> None:
        self._regressors = np.zeros((streams, len(DECAY)))  # φ
        # The part of φ that was taken out, because it came from the jumps of named meters.
        self._retracted: Floats | None = None
        self._faded: Floats | None = None  # the part taken to have faded during gaps

    def step(self, move: Floats, earlier: Floats, gap: Floats) -> None:
        """Only a meter's own readings may move φ: fed with an inferred flow, it is unstable.

        The `earlier` part of the move came a scan ago. A move across a `gap` may have come in any
        of the gap's scans, so on average some of its φ has already faded.
        """
        earlier = earlier[:, None]
        self._regressors = DECAY * (self._regressors + earlier) + (move[:, None] - earlier)
        if self._faded is not None:
            self._faded *= DECAY
        if any_of(gap):
            scans = gap[:, None] + 1
            faded = move[:, None] * (1 - (1 - DECAY**scans) / (scans * (1 - DECAY)))
            self._regressors -= faded
            self._faded = faded if self._faded is None else faded + self._faded

    def predict(self, response: Response) -> Predicted:
        each = (self._regressors[:, None] @ response.root)[:, :, 0]  # [node, stream, column]
        total = each.sum(axis=1, keepdims=True)
        own, rest = np.vecdot(response.mean, self._regressors).T, total - each
        sigma, own_sigma, others_sigma = (np.sqrt(np.vecdot(e, e)).T for e in (total, each, rest))
        if self._faded is not None:  # uncertain, because the time of a move in a gap is unknown
            timing = np.vecdot(response.mean, self._faded).T ** 2
            sigma = np.sqrt(sigma**2 + timing.sum(axis=0))
            others_sigma = np.sqrt(others_sigma**2 + (timing.sum(axis=0) - timing))
        return Predicted(own.sum(axis=0), sigma[0], own, own_sigma, others_sigma)

    def retract(self, meter: int, size: float, age: int) -> None:
        """A jump of `age` scans ago was not a move of the flow."""
        if self._retracted is None:
            self._retracted = np.zeros_like(self._regressors)
        if self._faded is not None:  # a fault starts at its first reading, so none has faded
            self._regressors[meter] += self._faded[meter]
            self._faded[meter] = 0
        self._regressors[meter] -= size * DECAY**age
        self._retracted[meter] += size * DECAY**age

    def restore(self, named: Mask, repaired: Mask) -> None:
        """If a meter is reinstated with no repair, its jump was a move after all."""
        if self._retracted is not None:
            retracted = DECAY * self._retracted * ~repaired[:, None]
            self._regressors += retracted * ~named[:, None]
            self._retracted = retracted * named[:, None] if any_of(named) else None

    def state(self) -> State:
        return pack(self._regressors)

    def resume(self, state: State) -> None:
        self._regressors = unpack(state).reshape(self._regressors.shape)
