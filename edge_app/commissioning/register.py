"""One number from a manual, read in every way that the manual could mean it."""

import asyncio
from collections.abc import Iterator
from dataclasses import dataclass, field

from edge_app.commissioning.readout import BETWEEN_S, SAMPLES
from edge_app.fieldbus import codec
from edge_app.fieldbus.failures import Failure, LinkError
from edge_app.fieldbus.frames import TABLES
from edge_app.fieldbus.link import Link

# Modicon's references: 40001 and 400001 are both the first holding register.
FIRST_REFERENCES = {40001: "holding", 400001: "holding", 30001: "input", 300001: "input"}

# The magnitudes that a display shows. The ranges are narrower than the daemon's, since they only
# mark the likely values.
DISPLAY_RANGES = {"float32": (1e-5, 1e9), "int32": (1, 1e7)}


@dataclass
class Candidate:
    table: str
    address: int  # on the wire
    first: int  # the number that the manual would then give to wire address 0
    samples: list[list[int]] = field(default_factory=list)  # of two registers, or else of one
    error: LinkError | None = None
    width: int = 1  # 2 if the one address holds 32 bits, as in Enron Modbus

    def value(self, kind: str, byte_order: str) -> float:
        return codec.decode(self.samples[-1][: codec.width(kind)], kind, byte_order)

    def plausible(self, kind: str, byte_order: str) -> bool:
        """Zero is not marked, since it reads the same in every order."""
        least, most = DISPLAY_RANGES[kind]
        values = (codec.decode(words, kind, byte_order) for words in self.samples)
        return all(least <= abs(value) < most for value in values)


def candidates(number: int) -> Iterator[Candidate]:
    for table in TABLES:
        for first in 0, 1:
            if 0 <= number - first <= 65535:
                yield Candidate(table, number - first, first)
    for first, table in FIRST_REFERENCES.items():
        if 0 <= number - first < (9999 if first < 65536 else 65536):
            yield Candidate(table, number - first, first)


async def sample(link: Link, unit_id: int, where: list[Candidate]) -> None:
    for candidate in where:
        await _read(link, unit_id, candidate, min(2, 65536 - candidate.address))
        if candidate.error and candidate.error.kind == Failure.REFUSED:  # a lone 16-bit value?
            await _read(link, unit_id, candidate, 1)
        if candidate.error and candidate.error.kind == Failure.WRONG_SIZE:
            candidate.width = 2
            await _read(link, unit_id, candidate, 1)
    for _ in range(SAMPLES - 1):
        await asyncio.sleep(BETWEEN_S)
        for candidate in where:
            if candidate.samples:
                await _read(link, unit_id, candidate, len(candidate.samples[0]) // candidate.width)


async def _read(link: Link, unit_id: int, candidate: Candidate, count: int) -> None:
    try:
        words = await link.read(
            unit_id, candidate.table, candidate.address, count, None, candidate.width
        )
        candidate.samples.append(words)
    except LinkError as error:
        candidate.error = error
