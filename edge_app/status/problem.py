"""One thing that is wrong, and the words that problems are told in."""

import math
from collections.abc import Iterable
from datetime import datetime
from enum import IntEnum
from typing import NamedTuple

from edge_app.site.site import Site


class Level(IntEnum):
    FAULT = 0  # a reading, a value or a record is being lost
    WARNING = 1  # a value is in doubt, or trouble is near
    NOTE = 2

    def __str__(self) -> str:
        return self.name.lower()


class Problem(NamedTuple):
    level: Level
    message: str  # what is wrong, and what to check
    command: str = ""  # at the console, to learn more


def typed(*words: str) -> str:
    """A console command. A name needs no spaces there, and can have none."""
    return " ".join("".join(word.split()) for word in words)


def listed(names: Iterable[str], most: int = 6) -> str:
    *others, last = words = list(names)
    if len(words) > most:
        return f"{', '.join(words[: most - 1])} and {len(words) - most + 1} more"
    return f"{', '.join(others)} and {last}" if others else last


def figure(value: float | None, like: float | None = None, digits: int = 4) -> str:
    """With as many decimals as give `like`, or the value itself, that many digits."""
    if value is None or not math.isfinite(value):
        return "-"
    if abs(value) >= 1e10:
        return f"{value:.3g}"
    size = abs(like or value) or 1
    return f"{value:z.{min(max(digits - 1 - math.floor(math.log10(size)), 0), 7)}f}"


def duration(seconds: float) -> str:
    for unit, size in ("days", 86400), ("h", 3600), ("min", 60):
        if seconds >= 2 * size:
            return f"{seconds // size:.0f} {unit}"
    return f"{seconds:.0f} s"


def local(time: float, site: Site, form: str = "%m-%d %H:%M:%S") -> str:
    return datetime.fromtimestamp(time, site.timezone).strftime(form)


def device_of(signal: str) -> str:
    return signal.rpartition(".")[0]
