"""From a table's cells to timed readings in the site's units, counting all that is set aside."""

import math
import re
from collections import deque
from collections.abc import Iterator
from functools import lru_cache

from edge_app.recording import headers, numbers
from edge_app.recording.headers import Meaning
from edge_app.recording.layout import Column, Layout
from edge_app.recording.report import Refusal, Report, quoted
from edge_app.recording.table import Row, Table, cell

LARGEST = 1e30  # historians write the largest float, 3.4e38, for no value
STATES = {"true": 1.0, "on": 1.0, "false": 0.0, "off": 0.0}  # of a signal that is a flag
NO_NUMBER = "with no number"
ROWS_TO_COMPARE = 30  # with a last line that has no line end


def sound_rows(table: Table, layout: Layout, report: Report) -> Iterator[Row]:
    """Those below the header, each as wide as it is."""
    width, last_used = len(layout.header), max(column.index for column in layout.columns)

    def overflows(cells: list[str]) -> bool:
        return len(cells) > width and not table.ragged and bool("".join(cells[width:]).strip())

    if 2 * len(wide := [row for row in layout.sample if overflows(row[1])]) > len(layout.sample):
        raise Refusal(
            f"has {len(wide[0][1])} cells, but the header has {width}; name every column, and "
            "if numbers hold commas, save the file with semicolons",
            wide[0][0],
        )
    recent: deque[Row] = deque(maxlen=ROWS_TO_COMPARE)
    for line, cells in table.rows(layout.line):
        if overflows(cells):
            report.set_aside("row", "with more cells than the header", line)
            continue
        if recent:
            yield _padded(recent[-1], width)
        recent.append((line, cells))
    if not recent:
        return
    last = recent.pop()
    if table.ends_mid_line and _cut_short(last[1], [cells for _, cells in recent], last_used):
        report.set_aside("row", "cut short", last[0])
    else:
        yield _padded(last, width)


def _padded(row: Row, width: int) -> Row:
    row[1].extend([""] * (width - len(row[1])))
    return row


def _cut_short(last: list[str], before: list[list[str]], last_used: int) -> bool:
    """It lacks cells, or it ends in a reading with fewer decimals than any of those above."""
    if len(last) != last_used + 1 or not before:
        return bool(before) and len(last) <= last_used

    def decimals(text: str) -> int:
        return len(match[0]) if (match := re.search(r"[.,]\d*(e.*)?$", text, re.I)) else 0

    usual = [decimals(text) for cells in before if (text := cell(cells, last_used))]
    found = decimals(last[-1].strip())
    return len(usual) >= 3 and found < min(usual) and (found <= 1 or len(set(usual)) == 1)


class Readings:
    """Reads one column's cells as numbers. What is no reading becomes NaN."""

    def __init__(self, column: Column, layout: Layout, mark: str, report: Report) -> None:
        self._index, self._flag, self._mark, self._report = column.index, column.flag, mark, report
        self._codes = ""
        if column.flag is not None:
            title = layout.header[column.flag]
            codes = {cell(cells, column.flag) for _, cells in layout.sample}
            if re.search("valid|gültig", headers.folded(title)):
                self._codes = "validity"
            elif "192" in codes:
                self._codes = "opc"
            elif len(codes) > 1 and any(map(numbers.is_number, codes)):
                report.note(f"the codes under {quoted(title)} are not known, and flag no reading")

    def __call__(self, line: int, cells: list[str], meaning: Meaning) -> float:
        text = cells[self._index]
        if self._flag is not None and not _passes(cells[self._flag], self._codes):
            self._report.set_aside("cell", "not flagged as good", line, cells[self._flag])
            return math.nan
        try:
            value = float(text) if self._mark == "point" else numbers.number(text, self._mark)
        except ValueError:
            value = numbers.number(text, self._mark)
        if -LARGEST < value < LARGEST:
            return meaning.scale * value + meaning.offset
        if meaning.unitless and (state := STATES.get(text.strip().lower())) is not None:
            return state
        reason = NO_NUMBER if text.strip() else "left empty"
        self._report.set_aside("cell", reason, line, text.strip())
        return math.nan


@lru_cache(maxsize=256)
def _passes(flag: str, codes: str) -> bool:
    """Words mean the same everywhere; a number only where its scheme is known."""
    if math.isfinite(code := numbers.number(flag)):
        return {"validity": code == 1, "opc": code % 256 >= 192}.get(codes, True)
    doubts = r"bad|uncertain|question|doubt|suspect|invalid|fail|fault|error|timeout|not |schlecht"
    return not re.search(doubts + r"|^(false|no)$" * (codes == "validity"), flag.strip().lower())
