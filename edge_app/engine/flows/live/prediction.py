"""Stage 3: the hold-up that the filtered flows' moves predict, by the model in `holdup`."""

from typing import NamedTuple

import numpy as np

from edge_app.engine.arrays import Floats, Mask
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

    def step(self, move: Floats, earlier: Floats, gap: Floats) -> None:
        """Only a meter's own readings may move φ: fed with an inferred flow, it is unstable.

        The `earlier` part of the move came a scan ago. After a `gap`, it came in any of its scans.
        """
        earlier, new = earlier[:, None], (move - earlier)[:, None]
        if gap.any():
            scans = gap[:, None] + 1
            new = new * (1 - DECAY**scans) / (scans * (1 - DECAY))
        self._regressors = DECAY * (self._regressors + earlier) + new

    def predict(self, response: Response) -> Predicted:
        each = (self._regressors[:, None] @ response.root)[:, :, 0]  # [node, stream, column]
        total = each.sum(axis=1, keepdims=True)
        own, rest = np.vecdot(response.mean, self._regressors).T, total - each
        sigma, own_sigma, others_sigma = (np.sqrt(np.vecdot(e, e)).T for e in (total, each, rest))
        return Predicted(own.sum(axis=0), sigma[0], own, own_sigma, others_sigma)

    def retract(self, meter: int, size: float, age: int) -> None:
        """A jump of `age` scans ago was not a move of the flow."""
        if self._retracted is None:
            self._retracted = np.zeros_like(self._regressors)
        self._regressors[meter] -= size * DECAY**age
        self._retracted[meter] += size * DECAY**age

    def restore(self, named: Mask, repaired: Mask) -> None:
        """If a meter is reinstated with no repair, its jump was a move after all."""
        if self._retracted is not None:
            retracted = DECAY * self._retracted * ~repaired[:, None]
            self._regressors += retracted * ~named[:, None]
            self._retracted = retracted * named[:, None] if named.any() else None

    def state(self) -> State:
        return pack(self._regressors)

    def resume(self, state: State) -> None:
        self._regressors = unpack(state).reshape(self._regressors.shape)
