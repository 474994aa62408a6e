"""Makes one device's reads, and remembers which optional registers it turns out to have."""

import logging
from collections import Counter
from collections.abc import Iterable, Sequence

from edge_app.fieldbus.failures import Failure, LinkError
from edge_app.fieldbus.health import LOST_AFTER, PeerHealth
from edge_app.fieldbus.link import Link
from edge_app.fieldbus.plan import Read
from edge_app.fieldbus.profile import Register

log = logging.getLogger(__name__)

ANSWERS = (Failure.REFUSED, Failure.BUSY, Failure.FAULTY)  # the device's other reads may still work

Words = dict[Register, Sequence[int]]


class Asker:
    def __init__(self, link: Link, unit_id: int, health: PeerHealth) -> None:
        self.timeout = link.bus.timeout
        self.absent: set[Register] = set()  # in the profile, but never given by this device
        self._link, self._unit_id, self._health = link, unit_id, health
        self._given: set[Read] = set()
        self._denials: Counter[Read] = Counter()

    def forget(self) -> None:
        self._given.clear()
        self._denials.clear()

    async def required(self, reads: Iterable[Read]) -> Words:
        """As many as it gives. A device that is silent once is not asked the rest."""
        heard: Words = {}
        for read in reads:
            try:
                heard |= await self._read(read)
            except LinkError as error:
                if error.kind not in ANSWERS:
                    break
        return heard

    async def optional(self, read: Read, *, even_if_absent: bool) -> Words:
        """A device may lack these. But once it has given them, they never count as absent."""
        absent = not self.absent.isdisjoint(read.registers)
        if absent and not even_if_absent:
            return {}
        try:
            heard = await self._read(read)
        except LinkError as error:
            self._denials[read] += LOST_AFTER if error.kind == Failure.REFUSED else 1
            if self._denials[read] >= LOST_AFTER and read not in self._given and not absent:
                self.absent.update(read.registers)
                names = " or ".join(register.name for register in read.registers)
                message = f"{self._health.name} does not tell its {names}: {error}"
                log.warning("%s", message, extra={"event": "register_absent"})
            return {}
        self._given.add(read)
        self.absent.difference_update(read.registers)
        return heard

    async def _read(self, read: Read) -> Words:
        try:
            words = await self._link.read(
                self._unit_id, read.table, read.address, read.count, self.timeout
            )
        except LinkError as error:
            self._health.note(error)
            raise
        self._health.latencies_s.append(self._link.latency_s)
        return {register: words[at] for register, at in read.registers.items()}
