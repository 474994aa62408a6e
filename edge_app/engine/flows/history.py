"""What the bookkeeper remembers of past windows."""

from collections import deque
from typing import NamedTuple

import numpy as np

from edge_app.engine.arrays import Floats, Mask
from edge_app.engine.flows.blocks import Blocks
from edge_app.engine.flows.packing import pack, unpack
from edge_app.engine.flows.series import median
from edge_app.engine.flows.stuck import EDGE
from edge_app.engine.state import State


class Traits(NamedTuple):
    """Of each meter; NaN where it is not known."""

    sigma: Floats  # see noise.learn
    memory: Floats  # see noise.memory
    habit: Floats  # see stuck.habit


class History:
    def __init__(self, streams: int, windows: int) -> None:
        self._blocks: deque[Blocks] = deque(maxlen=windows)
        self._traits: deque[Floats] = deque(maxlen=windows)
        self.tail = np.empty((0, streams))  # the last readings: a zero's edge may lie at the join
        self.false_zeros = np.zeros(streams, dtype=bool)  # throughout the tail

    def add(self, blocks: Blocks, traits: Traits, readings: Floats, false_zeros: Mask) -> None:
        self._blocks.append(blocks)
        self._traits.append(np.ravel(traits))
        self.tail = readings[-2 * EDGE :].copy()
        self.false_zeros = np.asarray(false_zeros[-2 * EDGE :].all(axis=0))

    def usual(self) -> Traits:
        shape = len(Traits._fields), len(self.false_zeros)
        return Traits(*median(np.reshape(self._traits, (-1, shape[0] * shape[1]))).reshape(shape))

    def followed_by(self, now: Blocks) -> Blocks:
        return Blocks(*map(np.concatenate, zip(*self._blocks, now, strict=True)))

    def state(self) -> State:
        return {
            "blocks": [{k: pack(array) for k, array in b._asdict().items()} for b in self._blocks],
            "traits": pack(np.array(self._traits)),
            "tail": pack(self.tail),
            "false_zeros": self.false_zeros.tolist(),
        }

    def resume(self, state: State) -> None:
        self._blocks.extend(Blocks(**{k: unpack(a) for k, a in b.items()}) for b in state["blocks"])
        self._traits.extend(unpack(state["traits"]))
        self.tail, self.false_zeros = unpack(state["tail"]), np.array(state["false_zeros"])
