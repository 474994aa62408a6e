"""Round numbers and round times to label a chart with."""

import math
from collections.abc import Iterator
from datetime import datetime, timedelta

from edge_app.report.periods import Periods
from edge_app.units import DAY_S, HOUR_S

MOST_TIMES = 9
SPACINGS_S = [1, 5, 15, 60, 120, 300, 600, 1800, *(HOUR_S * h for h in (1, 2, 3, 6, 12, 24))]


def value_ticks(low: float, high: float) -> Iterator[tuple[float, str]]:
    """Two to four of them."""
    least = (high - low) / 4
    power = 10.0 ** math.floor(math.log10(least))
    step = next(power * m for m in (1, 2, 5, 10) if power * m >= least)
    decimals = max(-math.floor(math.log10(step) + 1e-9), 0)
    for k in range(math.ceil(low / step), math.floor(high / step) + 1):
        yield k * step, f"{k * step:.{decimals}f}" if 1e-5 < step < 1e6 else f"{k * step:.3g}"


def time_ticks(start: float, end: float, periods: Periods) -> Iterator[tuple[float, str]]:
    """On the site's clock, counted from the first midnight."""
    least = (end - start) / MOST_TIMES
    spacing = next((s for s in SPACINGS_S if s >= least), DAY_S * math.ceil(least / DAY_S))
    tick = (first := periods.local(start)).replace(hour=0, minute=0, second=0, microsecond=0)
    tick += timedelta(seconds=spacing * ((first - tick).seconds // spacing))
    while (time := tick.timestamp()) <= end:
        if time >= start:
            yield time, _label(periods.local(time), spacing)
        tick += timedelta(seconds=spacing)


def _label(tick: datetime, spacing_s: float) -> str:
    if spacing_s < 60:
        return f"{tick:%H:%M:%S}"
    if tick.hour or tick.minute:
        return f"{tick:%H:%M}"
    return f"{tick:%Y-%m-%d}" if spacing_s > 30 * DAY_S else f"{tick.day} {tick:%b}"
