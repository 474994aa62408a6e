"""The terminal that a command talks to, text that fits it, and names as people type them."""

import textwrap
import unicodedata
from collections.abc import Iterable, Iterator, Sequence
from contextvars import ContextVar
from itertools import zip_longest
from typing import Protocol

from edge_app.errors import InputError, suggest

WIDTH = 79
PAGE_LINES = 21  # 23 with the command above them and the prompt below
MOST_WORDS = 8  # in a name
SIGNS = str.maketrans({"°": "deg", "±": "+/-", "µ": "u", "ß": "ss", "–": "-", "−": "-", "·": "*"})

Lines = Iterator[str]

shows_unicode = ContextVar("shows_unicode", default=False)  # of the terminal that this task serves


class Terminal(Protocol):
    who: str  # for the ledger

    async def say(self, lines: Sequence[str]) -> None: ...

    async def ask(self, question: str) -> str:
        """The line that is typed in answer; empty if none comes."""

    async def wait(self, seconds: float) -> bool:
        """Waits that long. Returns True at once if a key is pressed."""


def plain(text: str) -> str:
    """The text with no control codes, and in ASCII unless the terminal shows Unicode."""
    if shows_unicode.get():
        return "".join(c if c.isprintable() else _ascii(c) for c in text)
    return _ascii(text)


def _ascii(text: str) -> str:
    """Accents are dropped.

    Other scripts and control codes become escapes, so names stay distinct.
    """
    if text.isascii() and text.isprintable():
        return text
    letters = unicodedata.normalize("NFKD", text.translate(SIGNS))
    bare = (c for c in letters if not "\u0300" <= c <= "\u036f")
    return "".join(c if " " <= c <= "~" else ascii(c)[1:-1] for c in bare)


def wrap(text: str, label: str = "") -> list[str]:
    """With the label before the first line, and the rest lined up under it."""
    label = plain(label)
    indent = " " * min(len(label), WIDTH // 2)
    lines = textwrap.wrap(
        label + plain(text), WIDTH, subsequent_indent=indent, break_on_hyphens=False
    )
    return lines or [""]


def fitted(lines: Iterable[str]) -> list[str]:
    """Wraps the lines to the terminal. All output of commands passes through here."""
    return [part for line in lines for part in wrap(line)]


def fields(*pairs: tuple[str, str | None]) -> Lines:
    """Labelled lines. One with nothing to say is left out."""
    width = max(len(plain(label)) for label, _ in pairs) + 2
    for label, text in pairs:
        if text:
            yield from wrap(text, plain(label).ljust(width))


def table(align: str, *rows: Sequence[str]) -> Lines:
    """`align` has a < or > for each column. If it is too wide, the widest words are folded."""
    cells = [[plain(cell) for cell in row] for row in rows]
    widths = [max(1, *map(_columns, column)) for column in zip(*cells, strict=True)]
    words = [k for k, side in enumerate(align) if side == "<"]
    for _ in range(sum(widths) + 2 * len(widths) - 2 - WIDTH):
        widest = max(words, key=widths.__getitem__)
        widths[widest] = max(widths[widest] - 1, 1)
    for row in cells:
        folded = [
            [cell] if _columns(cell) <= width else textwrap.wrap(cell, width)
            for cell, width in zip(row, widths, strict=True)
        ]
        for line in zip_longest(*folded, fillvalue=""):
            spans = zip(line, align, widths, strict=True)
            yield "  ".join(_padded(*span) for span in spans).rstrip()


def _columns(text: str) -> int:
    """Its width on the screen: a Thai vowel sign takes no column, and a Chinese character two."""
    spacing = (c for c in text if unicodedata.category(c) != "Mn")
    return sum(2 if unicodedata.east_asian_width(c) in ("W", "F") else 1 for c in spacing)


def _padded(cell: str, side: str, width: int) -> str:
    fill = " " * (width - _columns(cell))
    return cell + fill if side == "<" else fill + cell


def choose(typed: str, known: Iterable[str], kind: str) -> str:
    """Case and punctuation do not matter: ft101 is FT-101."""
    if typed in (names := list(known)):
        return typed
    alike = [name for name in names if _normalised(name) == _normalised(typed)]
    if len(alike) == 1:
        return alike[0]
    raise InputError(f'no {kind} is "{typed}"; {suggest(typed, alike or names)}')


def rejoined(words: Sequence[str], names: Iterable[str]) -> Sequence[str]:
    """Joins the first words if they make a name only together: FT 101 is FT-101."""
    known = set(map(_normalised, names))
    if not words or _normalised(words[0]) in known:
        return words
    for count in range(min(len(words), MOST_WORDS), 1, -1):
        if _normalised(words[count - 1]) and _normalised(name := " ".join(words[:count])) in known:
            return [name, *words[count:]]
    return words


def chosen(typed: str | None, known: Iterable[str], kind: str) -> list[str]:
    """The one that was named, or else all."""
    return [choose(typed, known, kind)] if typed else list(known)


def whole(typed: str, what: str, low: int, high: int) -> int:
    """Decimal, or hexadecimal after 0x."""
    try:
        if low <= (number := int(typed, 16 if typed.lower().startswith("0x") else 10)) <= high:
            return number
    except ValueError:
        pass
    raise InputError(f'{what} is a whole number from {low} to {high}, not "{typed}"')


def _normalised(name: str) -> str:
    return "".join(filter(str.isalnum, _ascii(name).lower()))
