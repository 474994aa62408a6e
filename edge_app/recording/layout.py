"""Finds, in a table's first rows, the header and the columns of stamps and readings."""

import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field

from edge_app.recording import headers, stamps
from edge_app.recording.captions import FLAG, UNIT, beside, row_of_units
from edge_app.recording.headers import Names, folded
from edge_app.recording.numbers import is_number
from edge_app.recording.report import Refusal, quoted
from edge_app.recording.table import Row, cell, mostly
from edge_app.recording.time_columns import TIME, time_columns, time_of

# Headers, as `folded` leaves them.
VALUE = re.compile(r"(?<!inter)val(ue|eur|ore?)?\b|wert|reading|^pv$|waarde|значение|值")
TAG = re.compile(r"tag|name|signal|variable|point|item|channel|sensor")
OPC_GOOD = {"192", "192.0"}
MOST_CAPTIONS = 10  # rows below the header, such as each tag's range, before that of units


@dataclass(frozen=True)
class Column:
    """One that holds readings."""

    index: int
    time: tuple[int, ...]  # the columns that together give its stamp; none if it has none
    flag: int | None  # of its validity or quality
    unit: str = ""  # as the file states it
    units: int | None = None  # the column that says so in every row


@dataclass(frozen=True)
class Layout:
    """Wide, with a column for each signal; or one row a reading, with a column of tags."""

    header: list[str]
    line: int  # the last one above the readings
    sample: list[Row]
    signals: dict[str, Column] = field(default_factory=dict)
    tag: int | None = None
    value: Column | None = None
    unit: int | None = None

    @property
    def columns(self) -> list[Column]:
        return [self.value] if self.value else list(self.signals.values())


def find_layout(head: list[Row], signals: Mapping[str, str], needed: Collection[str]) -> Layout:
    names = Names(signals)
    # A title may name the signals too, so of equal rows the lowest is the header.
    titles = [k for k, (_, cells) in enumerate(head) if not _is_data(cells, names)]
    first_data = next((k for k in range(len(head)) if k not in titles), len(head))
    found = {k: names.columns(head[k][1]) for k in titles}
    best = max(titles, key=lambda k: (len(found[k]), k < first_data and k, -k), default=None)
    if best is not None and found[best] and found[best].keys() >= set(needed):
        return _wide(head, best, found[best], signals)
    if layout := _long(head, titles, names):
        return layout
    if best is None:
        raise Refusal("has no header; add a first row that names the columns")
    if not found[best]:
        best = max(titles, key=lambda k: sum(bool(c.strip()) for c in head[k][1]))
    missing = [signal for signal in needed if signal not in found[best]]
    raise headers.not_found(missing, head[best][1], "column")


def _is_data(cells: list[str], names: Names) -> bool:
    """It has a stamp, or is mostly numbers. "Exported, 2026-03-02" is a title."""
    filled = [text for text in cells if text.strip()]
    if len(filled) == 2 and filled[0][:1].isalpha() and stamps.kind_of(filled[1]):
        return bool(names.match(filled[0]))
    values = sum(
        bool(stamps.kind_of(c) or (is_number(c) and not names.match(c))) for c in filled[:50]
    )
    return values >= min(len(filled), 50) / 2 or any(map(stamps.kind_of, filled[:50]))


def _has_values(cells: list[str]) -> bool:
    """A row of units may have a number too, in an index column."""
    numbers = sum(map(is_number, cells))
    return any(map(stamps.kind_of, cells)) or numbers > any(map(headers.is_unit, cells))


def _wide(
    head: list[Row], at: int, found: dict[str, list[int]], signals: Mapping[str, str]
) -> Layout:
    line, header = head[at]
    for signal, columns in found.items():
        if len(columns) > 1:
            both = " and ".join(str(column + 1) for column in columns[:2])
            raise Refusal(f'columns {both} are both "{signal}"; rename or remove one', line)
    index = {signal: columns[0] for signal, columns in found.items()}
    data = next((k for k in range(at + 1, len(head)) if _has_values(head[k][1])), None)
    if data is None:
        raise Refusal("has no readings below its header")
    captions = [row for row in head[at + 1 : data + MOST_CAPTIONS] if not _has_values(row[1])]
    unit_row = row_of_units(captions, head[:at], index, signals)
    sample = head[data:]
    times = time_columns(header, sample, set(index.values()))
    columns_of = {}
    for signal, column in index.items():
        unit = headers.stated_unit(header[column], signal) or cell(unit_row, column)
        flag, units = (beside(header, column, index.values(), kind) for kind in (FLAG, UNIT))
        if unit or units is None or not mostly(headers.is_unit, sample, units):
            units = None
        else:
            unit = next(filter(None, (cell(cells, units) for _, cells in sample)))
        columns_of[signal] = Column(column, time_of(column, times), flag, unit, units)
    titled = [f"{title} {cell(unit_row, k)}".strip() for k, title in enumerate(header)]
    return Layout(titled, sample[0][0] - 1, sample, columns_of)


def check_repeated_header(layout: Layout, line: int, cells: list[str]) -> None:
    """Exports are often joined end to end, and the later one may have other columns."""
    if not any(TIME.search(folded(text)) for text in cells):
        return
    found = Names(layout.signals).columns(cells)
    if found.keys() != layout.signals.keys():
        return
    for signal, column in layout.signals.items():
        unit = headers.stated_unit(cells[column.index], signal)
        if column.index not in found[signal] or unit not in (column.unit, ""):
            raise Refusal(
                f'is a second header, with "{signal}" in another column or unit; split the file',
                line,
            )


def _heads_readings(cells: list[str]) -> bool:
    words = [folded(text) for text in cells if text.strip()]
    return len(words) >= 3 and any(map(VALUE.search, words)) and any(map(TIME.search, words))


def _long(head: list[Row], titles: list[int], names: Names) -> Layout | None:
    heads = [k for k in titles if _heads_readings(head[k][1])]
    data = heads[0] + 1 if heads else min(set(range(len(head) + 1)).difference(titles))
    if not (sample := head[data:]):
        return None
    width = max(len(cells) for _, cells in sample)
    above = [cells for _, cells in head[:data] if sum(bool(c.strip()) for c in cells) >= 3]
    header = above[-1] if above else [""] * width
    words = [folded(headers.name_and_unit(title)[0]) for title in header]
    columns = range(len(header))
    flags = [k for k in columns if FLAG.search(words[k])]
    flag = max(flags, key=lambda k: mostly(OPC_GOOD.__contains__, sample, k), default=None)
    unit = next((k for k in columns if UNIT.search(words[k])), None)
    values = [k for k in columns if VALUE.search(words[k]) and not TIME.search(words[k])]
    tags = [k for k in columns if any(names.match(cell(cells, k)) for _, cells in sample)]
    tags = tags or [k for k in columns if values and TAG.search(words[k])]
    if not tags or not (times := time_columns(header, sample, {tags[0], *values})):
        return None
    used = {tags[0], flag, *times[0]}
    values = values or [k for k in columns if words[k] or not above if mostly(is_number, sample, k)]
    values = [k for k in values if k not in used and not TIME.search(words[k])]
    if len(values) > 1:  # a historian may have one for each type, and a copy as text
        exact = [k for k in values if words[k] == "value"]
        values = exact or [k for k in values if mostly(is_number, sample, k)] or values
    if len(values) != 1:
        shown = ", ".join(quoted(header[k]) for k in values) or "none"
        raise Refusal(f'has one row a reading; head its readings "value" (candidates: {shown})')
    value = Column(values[0], times[0], flag, headers.name_and_unit(header[values[0]])[1])
    return Layout(header, sample[0][0] - 1, sample, tag=tags[0], value=value, unit=unit)
