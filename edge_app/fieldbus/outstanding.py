"""Requests that have had no reply yet: those of one unit, and those queued in a gateway."""

import time
from typing import NamedTuple

from edge_app.fieldbus.frames import Request

LONGEST_DELAY_S = 15.0  # a reply that has not come by then is assumed lost

LONGEST_HOLD_S = 4.0  # a gateway is assumed to drop an unanswered request after this
NOTICEABLE_S = 0.2  # a reply that takes this much longer than the unit's last was queued
# A unit that holds the line is not polled for this long. Each try costs the other units a scan or
# two, and a few more until their values are good again. But a unit that has recovered must be found
# within half a minute.
BACKOFF_S = 21.0


class OutstandingRequests:
    """One unit's unanswered reads, on a line that has no transaction ids.

    A reply to a read does not contain the address that was read. But a unit answers in order, if at
    all. So a reply is matched to the oldest read that it fits, and that read and all earlier ones
    are cleared.
    """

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


class Hold(NamedTuple):
    since: float
    seconds: float
    backoff_until: float


class Backlog:
    """The requests that a gateway may still be working on.

    A gateway from TCP to a serial line passes on one request at a time. It waits for an absent unit
    with its own timeout, often longer than the bus's, and meanwhile the requests for other units
    queue up. So if a request times out behind an unanswered one, its unit may be fine. If its reply
    is only delayed, that shows which unit held the line.
    """

    def __init__(self) -> None:
        self.holds: dict[int, Hold] = {}  # by unit id, until that unit answers again
        self.slow: set[int] = set()  # units whose last reply was late although it was not queued
        self._pending: dict[int, float] = {}  # by unit id, when each was sent; oldest first
        self._transactions: dict[int, int] = {}  # of each unit's last request that timed out
        self._latency_s: dict[int, float] = {}  # of each unit that has been asked
        self._until = 0.0
        self._silent = False  # the last wait ended with no reply, and none has come since

    @property
    def waiting(self) -> bool:
        """Whether a request may still hold the line. With only one unit, it delays no other."""
        return bool(self._pending) and len(self._latency_s) > 1 and time.monotonic() < self._until

    @property
    def queued(self) -> bool:
        """Whether one unit's request is known to be in another's way."""
        return len(self._pending) > 1 or not self.holds.keys().isdisjoint(self._pending)

    def is_pending(self, unit_id: int) -> bool:
        return unit_id in self._pending and self.waiting

    def backed_off(self, unit_id: int) -> bool:
        return unit_id in self.holds and time.monotonic() < self.holds[unit_id].backoff_until

    def unit_of(self, transaction: int) -> int | None:
        return next((unit for unit, its in self._transactions.items() if its == transaction), None)

    def asking(self, unit_id: int) -> int | None:
        """Notes a new request. Returns the unit whose earlier request may delay it, if any."""
        self._latency_s.setdefault(unit_id, 0.0)
        if not self._pending:
            return None
        if time.monotonic() >= self._until > 0:
            self._pending.clear()
            self._silent = True
        first = next(iter(self._pending), unit_id)
        return first if first != unit_id and self.waiting and not self._silent else None

    def timed_out(self, unit_id: int, sent: float, transaction: int) -> None:
        self.slow.discard(unit_id)
        self._pending.pop(unit_id, None)
        self._pending[unit_id], self._until = sent, sent + LONGEST_HOLD_S
        self._transactions[unit_id] = transaction

    def hung_up(self) -> None:
        """The connection closed.

        No late reply can come, but the oldest request may still hold the line.
        """
        self._pending, self._until = dict(list(self._pending.items())[:1]), 0.0

    def answered_late(self, unit_id: int, received_at: float) -> None:
        queued = unit_id in list(self._pending)[1:]
        if unit_id in self._pending:
            self.answered(unit_id, self._pending[unit_id], received_at)
        if not queued:
            self.slow.add(unit_id)

    def answered(self, unit_id: int, sent: float, received_at: float) -> None:
        """Notes a reply. The gateway works in order, so it has finished all earlier requests."""
        self._silent = False
        self.slow.discard(unit_id)
        self.holds.pop(unit_id, None)
        self._pending.pop(unit_id, None)
        if not (
            before := self._pending and [u for u, since in self._pending.items() if since < sent]
        ):
            self._latency_s[unit_id] = received_at - sent
            return
        waited = received_at - sent > self._latency_s[unit_id] + NOTICEABLE_S
        for unit in before:
            if sent - (since := self._pending.pop(unit)) < LONGEST_HOLD_S and waited:
                self._record_hold(unit, since, received_at)

    def refused_as_busy(self, holder: int) -> None:
        """Some gateways keep no queue, and say "busy" to the others instead."""
        self._record_hold(holder, self._pending[holder], time.monotonic())

    def _record_hold(self, unit_id: int, since: float, until: float) -> None:
        """Notes that a unit held the line.

        One that was working gets one more try before it is backed off, since noise may have
        corrupted a single frame.
        """
        last = self.holds.get(unit_id)
        again = last is not None and (last.since != since or self.backed_off(unit_id))
        backs_off = again or not self._latency_s[unit_id]
        self.holds[unit_id] = Hold(since, until - since, until + BACKOFF_S * backs_off)
