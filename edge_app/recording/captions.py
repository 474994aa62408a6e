"""The rows and columns that say something of the readings: their unit, or their quality."""

import re
from collections.abc import Collection, Mapping
from functools import lru_cache

from edge_app.recording import headers
from edge_app.recording.headers import folded
from edge_app.recording.table import Row, cell

# Headers, as `folded` leaves them.
FLAG = re.compile(r"(quality|validity|valid|status|integrity|qualität|gültigkeit)( ?(code|flag))?$")
UNIT = re.compile(r"(units?( ?of ?measure(ment)?)?|uom|\beg?u|einheit|unité|unidad)$")


def row_of_units(
    below: list[Row], above: list[Row], index: dict[str, int], signals: Mapping[str, str]
) -> list[str]:
    """One unit marks a row below the header, even if unknown. Above it, all must be known."""
    columns = [column for signal, column in index.items() if signals[signal]]
    for _, cells in below:
        texts = [cell(cells, column) for column in columns]
        if any(headers.is_unit(t) or re.search(r"\w/(s|min|hr?|d)\b", t) for t in texts):
            return cells
    for _, cells in above:
        texts = [text for column in columns if (text := cell(cells, column).strip("-–"))]
        if texts and all(map(headers.is_unit, texts)):
            return cells
    return []


def beside(
    header: list[str], column: int, taken: Collection[int], kind: re.Pattern[str]
) -> int | None:
    """Headed "FT1 quality" anywhere, or a bare "quality" next to it or after all the readings."""
    name = folded(headers.name_and_unit(header[column])[0])
    stems = name, re.sub(r" (value|pv)$", "", name)
    owners = {k: _owner(title, kind) for k, title in enumerate(header) if k not in taken}
    if named := [k for k, owner in owners.items() if owner in stems]:
        return named[0]
    bare = [k for k, owner in owners.items() if owner == ""]
    if len(bare) == 1 and bare[0] > max(taken):
        return bare[0]
    return column + 1 if column + 1 in bare else None


@lru_cache(maxsize=2**15)
def _owner(title: str, kind: re.Pattern[str]) -> str | None:
    """What precedes the word of this kind: "ft1" of "FT1 (Quality)"."""
    match = kind.search(words := folded(" ".join(headers.name_and_unit(title))))
    return words[: match.start()].strip() if match else None
