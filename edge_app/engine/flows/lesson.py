"""What a booked window tells the live flows about each meter."""

from typing import NamedTuple

import numpy as np

from edge_app.engine.arrays import Floats
from edge_app.engine.flows.booking import Booked
from edge_app.engine.flows.fault import Fault
from edge_app.engine.flows.screening import Screened


class Lesson(NamedTuple):
    """Arrays [stream], as the window ended."""

    sigma: Floats  # noise; NaN where it is not known
    lasting: Floats  # the same, as it counts in a mean
    calibration: Floats  # u, in sigmas
    offset: Floats  # the error of a meter that is named,
    gain: Floats  # and its error as a share of the reading
    suspect: Floats  # 1 for a meter that could explain a lasting fault
    exposure: Floats  # how far off the flow may be because of such a fault
    stuck_at: Floats  # the value of a frozen meter or false zero; else NaN

    @classmethod
    def blank(cls, sigma: Floats) -> "Lesson":
        zeros = np.zeros(len(sigma))
        return cls(sigma, sigma, zeros, zeros, zeros, zeros, zeros, zeros + np.nan)

    @classmethod
    def of(
        cls,
        readings: Floats,
        level: Floats,
        screened: Screened,
        faults: list[Fault],
        booked: Booked,
    ) -> "Lesson":
        """`level` is each meter's mean reading in the window's last block."""
        going_on, zeros = [fault for fault in faults if fault.sizes[:, -1].any()], 0 * booked.flows
        named, level = [f for f in going_on if f.named], np.where(np.abs(level) > 0, level, np.inf)
        stuck = screened.set_aside.zeros[-1] | screened.set_aside.frozen[-1]
        # Where no balance has shown a meter's noise, the live flows go by its own recent scatter.
        unknown = np.isnan(screened.traits.sigma) & np.isnan(screened.usual_sigma)
        return cls(
            sigma=np.where(unknown, np.nan, screened.sigma),
            lasting=np.where(unknown, np.nan, screened.lasting),
            calibration=zeros if faults else booked.calibration,
            offset=sum((f.errors[0, -1] for f in named if not f.follows_load), zeros),
            gain=sum((f.errors[0, -1] / level for f in named if f.follows_load), zeros),
            suspect=np.minimum(sum((fault.suspects for fault in going_on), zeros), 1),
            exposure=booked.exposure if going_on else zeros,
            stuck_at=np.where(stuck, readings[-1], np.nan),
        )
