"""Any log record that has an `event` is also written to the ledger:

log.info("FT-101 taken out of service", extra={"event": "out_of_service", "meter": "FT-101"})
"""

import json
import logging
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from edge_app.ledger.entries import Event
from edge_app.ledger.format import encode

NOT_DETAILS = {*vars(logging.makeLogRecord({})), "message", "asctime", "event"}


class EventHandler(logging.Handler):
    def __init__(self, now: Callable[[], float], take: Callable[[Event], None]) -> None:
        super().__init__()
        self._now, self._take = now, take

    def emit(self, record: logging.LogRecord) -> None:
        if event := getattr(record, "event", None):
            extra = {name: value for name, value in vars(record).items() if name not in NOT_DETAILS}
            details = json.loads(encode(extra), parse_constant=str)  # as it will be read back
            level = record.levelname.lower()
            self._take(Event(self._now(), str(event), level, record.getMessage(), details))


@contextmanager
def catching_events(now: Callable[[], float], take: Callable[[Event], None]) -> Iterator[None]:
    """`take` is called on whichever thread logs."""
    logger, handler = logging.getLogger("edge_app"), EventHandler(now, take)
    level = logger.level
    logger.setLevel(min(logger.getEffectiveLevel(), logging.INFO))
    logger.addHandler(handler)
    try:
        yield
    finally:
        logger.removeHandler(handler)
        logger.setLevel(level)
