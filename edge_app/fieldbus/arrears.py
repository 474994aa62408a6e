"""Which replies one unit still owes, on a line that has no transaction ids.

A reply to a read does not say which address it holds. But a unit answers in order, if at all. So a
reply is credited to the oldest read that it fits, and settles that one and all before it.
"""

import time

from edge_app.fieldbus.frames import Request

LONGEST_DELAY_S = 15.0  # after this, a reply is taken never to come


class Arrears:
    def __init__(self) -> None:
        self._owed: list[tuple[float, Request]] = []

    def add(self, request: Request) -> None:
        self._owed.append((time.monotonic(), request))

    def confusable(self, request: Request) -> bool:
        """Whether a reply that is still owed could pass for this request's."""
        if not self._owed:
            return False
        oldest = time.monotonic() - LONGEST_DELAY_S
        self._owed = [(sent, owed) for sent, owed in self._owed if sent > oldest]
        return any(owed.head == request.head for _, owed in self._owed)

    def settle(self, pdu: bytes) -> Request | None:
        """The read that this reply is credited to."""
        for k, (_, owed) in enumerate(self._owed):
            if owed.fits(pdu):
                del self._owed[: k + 1]
                return owed
        return None
