"""Which header, or which tag, stands for which signal, and in what unit."""

import re
import unicodedata
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from edge_app import units
from edge_app.errors import nearest
from edge_app.recording.report import Refusal, quoted

BRACKETED = re.compile(r"(.*?)\s*(?:\[([^\[\]]*)\]|\(([^()]*)\))")
TRAILING = re.compile(r"(.*[^,])(?:, ?|[ _])([^\W_]+/\w+|° ?\w)")  # "FT1, kg/h" or "TT1 °C"


def folded(text: str) -> str:
    """Without what typists and exporters vary: letter case, and the marks between words."""
    return re.sub(r"[\s_.-]+", " ", unicodedata.normalize("NFKC", text).casefold()).strip("# '\"")


def name_and_unit(header: str) -> tuple[str, str]:
    header = unicodedata.normalize("NFC", " ".join(header.split())).replace("（", "(")
    if match := BRACKETED.fullmatch(header.replace("）", ")")):
        return match[1], match[2] or match[3] or ""
    match = TRAILING.fullmatch(header)
    return (match[1], match[2]) if match and is_unit(match[2]) else (header, "")


class Names:
    """The site's signals, to be found under the names that a file gives them."""

    def __init__(self, signals: Iterable[str]) -> None:
        self._exact = set(signals)
        self._folded: dict[str, list[str]] = {}
        for signal in sorted(self._exact):
            self._folded.setdefault(folded(signal), []).append(signal)

    def match(self, header: str) -> tuple[str, int] | None:
        """The signal, and how far the header is from its very name: 0 to 3."""
        forms = unicodedata.normalize("NFC", header.strip()), name_and_unit(header)[0]
        for distance, form in enumerate(forms):
            if form in self._exact:
                return form, distance
        for distance, form in enumerate(forms, 2):
            if len(alike := self._folded.get(folded(form), [])) == 1:
                return alike[0], distance
        return None

    def columns(self, headers: Sequence[str]) -> dict[str, list[int]]:
        """For each signal that is there, the columns whose headers are nearest to its name."""
        found: dict[str, dict[int, list[int]]] = {}
        for column, header in enumerate(headers):
            if match := self.match(header):
                found.setdefault(match[0], {}).setdefault(match[1], []).append(column)
        return {signal: by_distance[min(by_distance)] for signal, by_distance in found.items()}


def stated_unit(header: str, signal: str) -> str:
    """What is in brackets, unless that is no unit and the site took it as part of the name."""
    unit = name_and_unit(header)[1]
    return "" if folded(header) == folded(signal) and not is_unit(unit) else unit


def is_unit(text: str) -> bool:
    try:
        return units.parse(text.strip("[] ")) != units.PLAIN
    except units.UnitError:
        return False


class Meaning(NamedTuple):
    """reading = scale * number + offset"""

    scale: float = 1.0
    offset: float = 0.0
    unitless: bool = False


def meaning_of(signal: str, stated: str, wanted: str) -> Meaning:
    """With no unit stated, readings are in the one that the site wants."""
    if not wanted or not (stated := stated.strip("[]-– ")):
        return Meaning(unitless=not wanted)
    try:
        return Meaning(*units.conversion(stated, wanted))
    except units.UnitError as error:
        fix = "" if is_unit(stated) else "; if it is no unit, make the whole header the signal"
        raise Refusal(f'the unit of "{signal}": {error}{fix}') from None


def not_found(missing: Sequence[str], present: Iterable[str], what: str) -> Refusal:
    known = [name.strip() for name in present if name.strip()]
    lines = []
    for signal in missing[:10]:
        close = nearest(signal, known, count=4, likeness=0)
        others = f"; the nearest are {', '.join(map(quoted, close))}" * bool(close)
        lines.append(f'no {what} is "{signal}"{others}')
    lines += [f"and {len(missing) - 10} more"] * (len(missing) > 10)
    return Refusal("\n  ".join([*lines, f"A `signal` in the site file must name its {what}."]))
