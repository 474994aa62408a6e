"""One unit's requests that have had no reply yet, on a line that has no transaction ids.

A reply to a read does not say which address it holds. But a unit answers in order, if at all. So a
reply is matched to the oldest read that it fits, which clears that read and all before it.
"""

import time

from edge_app.fieldbus.frames import Request

LONGEST_DELAY_S = 15.0  # after this, a reply is taken never to come


class OutstandingRequests:
    def __init__(self) -> None:
        self._requests: list[tuple[float, Request]] = []

    def add(self, request: Request) -> None:
        self._requests.append((time.monotonic(), request))

    def confusable(self, request: Request) -> bool:
        """Whether the reply to an outstanding request could be mistaken for this one's."""
        if not self._requests:
            return False
        oldest = time.monotonic() - LONGEST_DELAY_S
        self._requests = [(sent, old) for sent, old in self._requests if sent > oldest]
        return any(old.head == request.head for _, old in self._requests)

    def match(self, pdu: bytes) -> Request | None:
        """The read that this reply answers, if any."""
        for k, (_, old) in enumerate(self._requests):
            if old.fits(pdu):
                del self._requests[: k + 1]
                return old
        return None
