"""What a booked window tells the live flows about each meter."""

from typing import NamedTuple

import numpy as np

from edge_app.engine.arrays import Floats, Mask


class Corrections(NamedTuple):
    """Arrays [stream], as the window ended."""

    calibration: Floats  # u: the calibration errors, in sigmas
    error: Floats  # reading minus truth in a lasting fault, if this meter is the cause
    level: Floats  # the reading at that error, if the error follows the flow; else 0
    named: Mask  # the cause is known to be this meter

    @classmethod
    def none(cls, streams: int) -> "Corrections":
        calibration, error, level = np.zeros((3, streams))
        return cls(calibration, error, level, np.zeros(streams, dtype=bool))
