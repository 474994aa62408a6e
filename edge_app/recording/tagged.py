"""The layout in which each row names what it is of: a tag, or a device and its field."""

import re

from edge_app.recording import captions, headers
from edge_app.recording.captions import FLAG, UNIT_CAPTION, beside
from edge_app.recording.headers import Names, folded
from edge_app.recording.layout import Column, Layout
from edge_app.recording.numbers import is_number
from edge_app.recording.report import Hints, Refusal, quoted
from edge_app.recording.table import Row, cell, mostly
from edge_app.recording.time_columns import TIME_HEADER, time_columns
from edge_app.recording.titles import captions_in, first_readings
from edge_app.recording.unit_words import looks_like_unit

# Headers, as `folded` leaves them.
VALUE = re.compile(r"(?<!inter)val(ue|eur|ore?)?\b|wert|reading|^pv$|waarde|значение|值")
TAG = re.compile(r"tag|name|signal|variable|point|item|channel|sensor")
FIELD = re.compile(r"^(field|parameter|metric|property|attribute|quantity|measurement)( name)?$")
DEVICE = re.compile(r"device|\bmeter|instrument|asset|station|sensor|host|location|\bid$")
KEY = re.compile("|".join(kind.pattern for kind in (TAG, FIELD, DEVICE)))
INFLUX_OWN = {"", "result", "table", "start", "stop"}  # its other columns are all names
OPC_GOOD = {"192", "192.0"}
MOST_KEYS = 6


def heads_readings(cells: list[str]) -> bool:
    words = [folded(text) for text in cells if text.strip()]
    return len(words) >= 3 and any(map(VALUE.search, words)) and any(map(TIME_HEADER.search, words))


def tagged_layout(head: list[Row], titles: list[int], names: Names, hints: Hints) -> Layout | None:
    at, data = _header_and_data(head, titles)
    if not (sample := head[data:]):
        return None
    header = [""] * max(len(cells) for _, cells in sample) if at is None else head[at][1]
    words = [folded(headers.name_and_unit(title)[0]) for title in header]
    columns = range(len(header))
    headed = [k for k in columns if VALUE.search(words[k]) and not TIME_HEADER.search(words[k])]
    named = [k for k in columns if names.has_ending(words[k])]
    if not (keys := _keys(words, sample, names, {*headed, *named})):
        return None
    batch = headers.column_named(header, hints.batch_column, "--batch-column")
    if not (times := time_columns(header, sample, {keys[0], batch, *headed}, hints.time_column)):
        return None
    flags = [k for k in columns if FLAG.search(words[k])]
    flag = max(flags, key=lambda k: mostly(OPC_GOOD.__contains__, sample, k), default=None)
    used = {keys[0], flag, batch, *times[0]}
    numeric = [k for k in columns if words[k] or at is None if mostly(is_number, sample, k)]
    values = [k for k in headed or numeric if k not in used and not TIME_HEADER.search(words[k])]
    if len(values) > 1:  # a historian may have one for each type, and a copy as text
        exact = [k for k in values if words[k] == "value"]
        values = exact or [k for k in values if k in numeric] or values
    named = [k for k in named if k not in used]
    if len(values) != 1 and not named:
        raise _which_value(header, values, cell(sample[0][1], keys[0]))
    main = values[0] if len(values) == 1 else None
    read = sorted({*named, *values} if main is not None else named)
    below = [] if at is None else captions_in(head, at, data)
    unit_row = captions.row_of_units(below, [], dict.fromkeys(read, "any"), len(header))
    found = {}
    for k in read:
        unit, units = headers.name_and_unit(header[k])[1] or captions.unit_in(unit_row, k), None
        if not unit and k != main:
            unit, units = captions.column_of_units(header, sample, k, read, "t/h")
        own_flag = flag if read == [main] else beside(header, k, read, FLAG)
        found[k] = Column(k, times[0], own_flag, unit, units)
    return Layout(
        header,
        head[data - 1][0] if data else 0,
        sample,
        batch,
        keys=tuple(k for k in keys if k == keys[0] or k not in {*used, *read})[:MOST_KEYS],
        values=tuple(found.values()),
        main=None if main is None else found[main],
        unit=next((k for k in columns if UNIT_CAPTION.search(words[k])), None),
        titles=head[: data if at is None else at],
    )


def _header_and_data(head: list[Row], titles: list[int]) -> tuple[int | None, int]:
    """Their places in the head. There may be no header."""
    if (at := next((k for k in titles if heads_readings(head[k][1])), None)) is not None:
        return at, first_readings(head, at) or at + 1
    data = min(set(range(len(head) + 1)).difference(titles))
    for at in reversed(range(data)):
        filled = [text for text in head[at][1] if text.strip()]
        if len(filled) >= 3 and 2 * sum(map(looks_like_unit, filled)) <= len(filled):
            return at, data
    return None, data


def _keys(words: list[str], sample: list[Row], names: Names, values: set[int]) -> list[int]:
    """The columns that name a row's readings, the tag's first."""
    texts = [{cell(cells, k) for _, cells in sample} for k in range(len(words))]
    keys = [k for k, seen in enumerate(texts) if any(map(names.match, seen))]
    if not values:
        return keys[:1]
    free = [k for k in range(len(words)) if k not in values and not UNIT_CAPTION.search(words[k])]
    keys += [k for k in free if any(names.has_beginning(folded(text)) for text in texts[k])]
    keys += [k for k in free if TAG.search(words[k])]
    free = [k for k in free if not mostly(is_number, sample, k)]
    if "field" in words:
        keys += [
            k for k in free if words[k] not in INFLUX_OWN and not TIME_HEADER.search(words[k])
        ][::-1]
    keys += [k for k in free if KEY.search(words[k])]
    keys = keys[:1] + [k for k in keys[1:] if not TIME_HEADER.search(words[k])]
    return list(dict.fromkeys(keys))


def _which_value(header: list[str], values: list[int], tag: str) -> Refusal:
    if not values:
        return Refusal('has one row a reading; head its readings "value"')
    shown = ", ".join(quoted(header[k]) for k in values)
    if not (title := headers.name_and_unit(header[values[0]])[0]):
        return Refusal('has several values a row; add a header, and head the readings "value"')
    example = quoted(f"{tag}.{title}")
    return Refusal(f"has several values a row: {shown}; say in each signal which, as in {example}")
