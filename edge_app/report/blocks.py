"""The parts of a statement, as plain text. Both the page and the terminal are made from these."""

from dataclasses import dataclass
from typing import Literal, NamedTuple

from edge_app.report.account import Plot

Tone = Literal["", "good", "uncertain", "bad"]


class Phrase(NamedTuple):
    """Text with a colour. The text must be enough, because print and pipes lose the colour."""

    text: str
    tone: Tone = ""


Cell = str | Phrase


class Heading(NamedTuple):
    text: str
    level: int


class Notices(NamedTuple):
    items: list[Phrase]


@dataclass(frozen=True)
class StatementTable:
    """The first column holds text, the next `figures` columns hold numbers, and the rest text."""

    title: str
    headers: list[str]
    rows: list[list[Cell]]
    figures: int = 0
    total: list[Cell] | None = None


class Panel(NamedTuple):
    kind: Literal["flow", "imbalance", "heat", "ratio"]
    title: str
    plot: Plot
    scale: float = 1.0  # from the plot's unit to the title's


class Chart(NamedTuple):
    panels: list[Panel]
    start: float
    end: float


class Hashes(NamedTuple):
    items: dict[str, str]


StatementPart = Heading | Phrase | Notices | StatementTable | Chart | Hashes


def as_phrase(cell: Cell) -> Phrase:
    return Phrase(cell) if isinstance(cell, str) else cell
