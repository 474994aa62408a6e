"""From a table's cells to timed readings in the site's units, counting all that is set aside."""

import math
import re
from collections import deque
from collections.abc import Iterator

from edge_app.engine.estimates import Quality
from edge_app.recording import numbers
from edge_app.recording.flags import Flags
from edge_app.recording.headers import Meaning
from edge_app.recording.layout import Column, Layout
from edge_app.recording.report import Refusal, Report, quoted
from edge_app.recording.table import Row, Table, cell

LARGEST = 1e30  # historians write the largest float, 3.4e38, for no value
STATES = {"true": 1.0, "on": 1.0, "false": 0.0, "off": 0.0}  # of a signal that is a flag
NO_NUMBER, EMPTY = "with no number", "left empty"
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

    def __init__(self, column: Column, mark: str, flags: Flags, report: Report) -> None:
        self._column, self._mark, self._flags, self._report = column, mark, flags, report
        self.doubted = False  # the last one was flagged as uncertain

    def __call__(self, line: int, cells: list[str], meaning: Meaning) -> float:
        column = self._column
        text = cells[column.index]
        if column.flag is not None:
            quality = self._flags.quality(column.flag, cells[column.flag])
            self.doubted = quality == Quality.UNCERTAIN
            if quality == Quality.BAD:
                self._report.set_aside("cell", "flagged as bad", line, cells[column.flag])
                return math.nan
        if column.units is not None and (unit := cells[column.units].strip()) not in (
            column.unit,
            "",
        ):
            raise Refusal(f"the unit changes to {quoted(unit)}; split the file there", line)
        try:
            value = float(text) if self._mark == "point" else numbers.number(text, self._mark)
        except ValueError:
            value = numbers.number(text, self._mark)
        if -LARGEST < value < LARGEST:
            return meaning.scale * value + meaning.offset
        if meaning.unitless and (state := STATES.get(text.strip().lower())) is not None:
            return state
        self._report.set_aside("cell", NO_NUMBER if text.strip() else EMPTY, line, text.strip())
        return math.nan
