"""Writes the newest estimates to the PLC, off the scan's path."""

import asyncio
import logging

from edge_app.engine.estimates import Estimates
from edge_app.fieldbus.field import Field
from edge_app.fieldbus.link import LinkError
from edge_app.plc.block import MOST_REGISTERS, Block
from edge_app.site.site import Site

log = logging.getLogger(__name__)


class Publisher:
    """Idle on a site with no [plc], and in shadow mode."""

    def __init__(self, site: Site, field: Field, *, write: bool) -> None:
        self._plc, self._field = site.plc if write else None, field
        self._block = Block(site) if site.plc else None
        self._newest: Estimates | None = None
        self._fresh = asyncio.Event()

    def offer(self, estimates: Estimates) -> None:
        """Replaces whatever has not been sent yet: an old value is never written late."""
        self._newest = estimates
        self._fresh.set()

    async def run(self) -> None:
        if not (self._plc and self._block):
            return
        link, heartbeat, lost = self._field.links[self._plc.bus], 0, False
        while await self._fresh.wait() and self._newest:
            self._fresh.clear()
            heartbeat = heartbeat % 65535 + 1  # never 0, which is cleared memory
            words = self._block.encode(self._newest, heartbeat)
            try:
                # Back to front, so that the heartbeat goes last; 120 keeps slots whole.
                for at in reversed(range(0, len(words), step := MOST_REGISTERS - 3)):
                    await link.write(self._plc.unit_id, self._plc.address + at, words[at:][:step])
            except LinkError as error:
                if not lost:
                    log.warning("the PLC is lost: %s", error)
                lost = True
            else:
                if lost:
                    log.info("the PLC is back")
                lost = False
