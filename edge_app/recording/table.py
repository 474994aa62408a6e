"""A text file as rows of cells, whatever its encoding and separator."""

import csv
import io
import re
from collections.abc import Callable, Collection, Iterable, Iterator
from contextlib import suppress
from itertools import chain, islice
from typing import NamedTuple

from edge_app.recording import numbers, stamps
from edge_app.recording.report import Refusal
from edge_app.recording.unpack import Plain
from edge_app.site.encoding import looks_western, unicode_encoding

Row = tuple[int, list[str]]  # its line in the file, and its cells

LONGEST_LINE = 2**18  # characters: 10 000 columns of 25
PAGE = LONGEST_LINE  # characters; no more, so that only a page's last line can be too long
LINES_IN_A_ROW = 20  # a remark in quotes may take several
HEAD_BYTES, HEAD_ROWS = 2**20, 300
SEPARATORS = {"\t": "tabs", ";": "semicolons", "|": "bars", ",": "commas", " ": "spaces"}
CODE_PAGES = [f"cp{n}" for n in (1252, 1250, 1251, 1253, 1254, 1255, 1256, 1257, 874, 932, 949)]
CODE_PAGES += ["gb18030", "big5"]


class Page(NamedTuple):
    """Some thousands of whole lines."""

    above: int  # the lines before it
    text: str
    separator: str

    def rows(self) -> Iterator[Row]:
        """Its rows, without the empty ones."""
        reader = csv.reader(io.StringIO(self.text), delimiter=self.separator, skipinitialspace=True)
        done = 0
        try:
            for cells in reader:
                if reader.line_num - done > LINES_IN_A_ROW:
                    raise csv.Error
                done = reader.line_num
                if "".join(cells).strip():
                    yield self.above + done, cells
        except csv.Error:
            cause = "a quotation mark is never closed, or a cell is huge"
            raise Refusal(cause, self.above + done + 1) from None

    def grid(self, width: int) -> list[str] | None:
        """Each line's cells and then its line end. None if a line has another width, or quotes."""
        text, mark = self.text, self.separator
        if mark == " " or '"' in text or not text.endswith("\n"):
            return None
        cells, lines = text.replace("\n", f"{mark}\n{mark}").split(mark), text.count("\n")
        cells.pop()
        even = len(cells) == lines * (width + 1) and cells[width :: width + 1] == ["\n"] * lines
        return cells if even else None

    @property
    def may_have_commas(self) -> bool:
        """Whether a cell may contain a comma."""
        return ('"' if self.separator == "," else ",") in self.text


class Table:
    def __init__(self, plain: Plain, names: Collection[str]) -> None:
        """`names` are expected in the file, and so help to tell its code page."""
        self._path, self.size = plain.path, plain.path.stat().st_size
        self.ragged = plain.sheet  # a row may run past the header without being misread
        self.position = 0  # bytes
        with self._path.open("rb") as file:
            head = file.read(HEAD_BYTES)
        self._encoding = unicode_encoding(head) or _code_page(head, names)
        lines = list(
            islice(chain.from_iterable(io.StringIO(t) for _, t in self._texts()), HEAD_ROWS)
        )
        self.separator = "\t" if plain.sheet else _separator(lines)
        self.head = list(islice(self.rows(), HEAD_ROWS))
        if not self.head:
            raise Refusal("is empty")
        text = [] if plain.sheet else [self._encoding, SEPARATORS[self.separator]]
        self.form = ", ".join(filter(None, [plain.origin, *text]))

    def pages(self, after: int = 0) -> Iterator[Page]:
        """The pages below line `after`."""
        for above, text in self._texts():
            if above < after:
                *skipped, rest = text.split("\n", after - above)
                above, text = above + len(skipped), rest * (above + len(skipped) == after)
            if text:
                yield Page(above, text, self.separator)

    def rows(self, after: int = 0) -> Iterator[Row]:
        return chain.from_iterable(page.rows() for page in self.pages(after))

    def _texts(self) -> Iterator[tuple[int, str]]:
        """Each page's text, after the number of lines above it."""
        with self._path.open("rb") as raw, io.TextIOWrapper(raw, self._encoding, "replace") as file:
            above = 0
            while text := file.read(PAGE):
                for _ in range(LINES_IN_A_ROW + 1):  # to the end of a line, and of a quotation
                    text += file.readline(LONGEST_LINE)
                    if len(text) - text.rfind("\n", 0, -1) > LONGEST_LINE:
                        line = above + text.count("\n", 0, -1) + 1
                        raise Refusal(f"is longer than {LONGEST_LINE} characters", line)
                    if '"' not in text or text.count('"') % 2 == 0:
                        break
                if not above and "\0" in text.partition("\n")[0].strip("\0"):
                    raise Refusal("is not a table of text; save it as .csv or .xlsx")
                # Joined files keep their byte order marks, and power cuts leave NULs.
                if "\ufeff" in text or "\0" in text:
                    text = re.sub(r"(?m)^[\ufeff\0]+", "", text)
                self.position = raw.tell()
                yield above, text
                above += text.count("\n")


def cell(cells: list[str], column: int) -> str:
    return cells[column].strip() if column < len(cells) else ""


def mostly(test: Callable[[str], object], sample: list[Row], column: int) -> bool:
    filled = [text for _, cells in sample[:40] if (text := cell(cells, column))]
    return bool(filled) and sum(bool(test(text)) for text in filled) >= len(filled) / 2


def _code_page(head: bytes, names: Collection[str]) -> str:
    foreign = b"\n".join(line for line in head.splitlines() if not line.isascii())[:20_000]
    wanted = [name.casefold() for name in names if not name.isascii()]

    def found(page: str) -> int:
        text = foreign.decode(page, "replace").casefold()
        return sum(name in text for name in wanted)

    if found(best := max(["utf-8", *CODE_PAGES], key=found)):
        return best
    if looks_western(foreign):
        return "cp1252"
    from charset_normalizer import from_bytes

    guess = from_bytes(foreign, cp_isolation=CODE_PAGES).best()
    return guess.encoding if guess else "cp1252"


def _separator(lines: list[str]) -> str:
    """The separator in Excel's "sep=" line, or else the one that gives most numbers and stamps."""
    if lines and (told := re.match(r'(?i)"?sep=([\t;|,])', lines[0])):
        return told[1]
    filled = [line[:2000] for line in lines if re.search(r"\w", line)]
    present = [s for s in SEPARATORS if any(s in line for line in filled[-20:])] or [","]
    return max(present, key=lambda separator: _sense(filled[-20:], separator))


def _sense(lines: Iterable[str], separator: str) -> tuple[bool, int, int]:
    """Scores a separator. Stamps contain spaces, so a space wins only if nothing else fits."""
    rows: list[list[str]] = []
    with suppress(csv.Error):
        rows += csv.reader(lines, delimiter=separator, skipinitialspace=True)
    sound = [
        sum(len(cell) + 1 for cell in row if numbers.is_number(cell) or stamps.kind_of(cell))
        for row in rows
        if len(row) > 1
    ]
    return separator != " " and any(sound), sum(sound), sum(len(row) > 1 for row in rows)
