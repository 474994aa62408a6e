"""What the gross-error search and the findings remember of past windows."""

from collections import deque
from itertools import accumulate, pairwise

import numpy as np

from edge_app.engine.arrays import Floats
from edge_app.engine.flows.meters import Meters
from edge_app.engine.flows.noise import Noise
from edge_app.engine.flows.packing import pack, unpack
from edge_app.engine.flows.series import median
from edge_app.engine.flows.window.blocks import Blocks
from edge_app.engine.flows.window.booking import Calibration
from edge_app.engine.state import State

HISTORY = 48  # windows with data. Two days of load changes can locate a bias on one balance


class History:
    def __init__(self, meters: Meters) -> None:
        self._meters = meters
        self._blocks: Blocks | None = None  # of all the windows, joined
        self._counts: deque[int] = deque(maxlen=HISTORY)  # how many blocks each window has
        self._noise: deque[Floats] = deque(maxlen=HISTORY)  # each a `Noise`
        self._inflation: deque[Floats] = deque(maxlen=HISTORY)
        self.calibration = Calibration.unknown(len(meters.names))  # from the last sound window
        self.named = np.zeros(len(meters.names), dtype=bool)  # as of each one's last flow

    def add(self, blocks: Blocks, noise: Noise, variance_inflation: Floats) -> None:
        self._add_blocks(blocks)
        self._noise.append(np.array(noise))
        self._inflation.append(variance_inflation)

    def followed_by(self, now: Blocks) -> Blocks:
        if self._blocks is None:
            return now
        return Blocks._make(map(np.concatenate, zip(self._blocks, now, strict=True)))

    def usual_inflation(self) -> Floats:
        past = np.array(self._inflation)
        return median(past.reshape(len(past), len(self._meters.nodes)))

    def usual_noise(self, flows: Floats) -> Floats:
        """The variance of a reading: as stated, or as it was at such flows; else NaN."""
        stated = np.asarray(self._meters.stated_noise**2)
        if not self._noise:
            return stated
        past = Noise(*np.transpose(self._noise, (1, 2, 0, 3)))
        usual = median(np.where(past.covers(flows), past.at(self._meters, flows)[0], np.nan))
        return np.where(np.isnan(stated), usual, stated)

    def state(self) -> State:
        columns = self._blocks._asdict() if self._blocks else {}
        return {
            "blocks": [
                {name: pack(column[first:end]) for name, column in columns.items()}
                for first, end in pairwise(accumulate(self._counts, initial=0))
            ],
            "noise": pack(np.array(self._noise)),
            "autocorrelation": pack(np.array(self._inflation)),  # stored states have this key
            "calibration": [pack(np.asarray(part)) for part in self.calibration],
            "named": self.named.tolist(),
        }

    def resume(self, state: State) -> None:
        for blocks in state["blocks"]:
            self._add_blocks(Blocks(**{k: unpack(array) for k, array in blocks.items()}))
        self._noise.extend(unpack(state["noise"]))
        self._inflation.extend(unpack(state["autocorrelation"]))
        mean, root, time = map(unpack, state["calibration"])
        self.calibration = Calibration(mean, root, float(time))
        self.named = np.array(state["named"])

    def _add_blocks(self, blocks: Blocks) -> None:
        self._counts.append(len(blocks.time))
        kept = sum(self._counts)
        self._blocks = Blocks._make(column[-kept:] for column in self.followed_by(blocks))
