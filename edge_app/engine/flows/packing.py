"""Arrays as JSON values: exact, and NaN too, so that a restart changes no result."""

from base64 import b64decode, b64encode

import numpy as np

from edge_app.engine.arrays import Floats
from edge_app.engine.state import State


def pack(array: Floats) -> State:
    return {
        "shape": list(array.shape),
        "float64": b64encode(array.astype("<f8").tobytes()).decode(),
    }


def unpack(state: State) -> Floats:
    return np.frombuffer(b64decode(state["float64"]), "<f8").reshape(state["shape"]).copy()
