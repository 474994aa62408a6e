"""Live quality that tells the truth without flickering: a flicker can drop an MPC to manual."""

import numpy as np

from edge_app.engine.arrays import Mask
from edge_app.engine.estimates import Quality

PATIENCE = 2  # scans: a spike or a missed poll is over by then
SETTLING = 5  # sound scans before a flow is good again


class Trust:
    def __init__(self, count: int) -> None:
        # Scans in a row. At the start nothing has been seen, and nothing needs to settle.
        self._unseen, self._bridged = np.full((2, count), PATIENCE)
        self._settling = np.zeros(count, dtype=int)

    def rate(self, observed: Mask, doubtful: Mask, bridged: Mask) -> list[Quality]:
        """A value that may be wrong, being `doubtful` or only held, loses its good name at once.

        One that is `bridged`, inferred in place of its own reading, keeps it for a moment.
        """
        self._unseen = (self._unseen + 1) * ~observed
        self._bridged = (self._bridged + 1) * bridged
        unsound = ~observed | doubtful | (self._bridged > PATIENCE)
        self._settling = np.where(
            unsound, SETTLING, self._settling - (~bridged & (self._settling > 0))
        )
        return [
            Quality.BAD if unseen > PATIENCE else Quality.UNCERTAIN if settling else Quality.GOOD
            for unseen, settling in zip(self._unseen.tolist(), self._settling.tolist(), strict=True)
        ]
