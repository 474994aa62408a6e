"""A heater's column in %, in mA, or on and off, as kW."""

import math
from collections.abc import Sequence

from edge_app.engine.scan import Scan
from edge_app.errors import InputError

BEYOND = 0.05  # the share of its range by which a signal may pass either end


def usual_range(column: str, scans: Sequence[Scan]) -> tuple[float, float]:
    """What the column reads when off and at full power: 0 and 1 for a switch, or else 0 and 100."""
    seen = _values(column, scans)
    if seen <= {0, 1}:
        return 0, 1
    if max(seen) <= 1 + BEYOND:
        raise InputError(
            f'"{column}" never passes 1, so it may be a share or a percentage;'
            " say which with --heater-range 0 1 or --heater-range 0 100"
        )
    return 0, 100


def in_kw(
    column: str, scans: Sequence[Scan], ends: tuple[float, float], full_kw: float
) -> list[Scan]:
    off, full = ends
    if not (math.isfinite(full - off) and full != off):
        raise InputError("--heater-range needs two different numbers")
    shares = {value: (value - off) / (full - off) for value in _values(column, scans)}
    if beyond := [value for value, share in shares.items() if not -BEYOND <= share <= 1 + BEYOND]:
        raise InputError(
            f'"{column}" reads {max(beyond, key=abs):g}, outside {off:g} to {full:g};'
            " give what it reads when off and at full power with --heater-range"
        )
    powers = (full_kw * shares.get(scan.readings.get(column, math.nan), math.nan) for scan in scans)
    return [
        scan._replace(readings={**scan.readings, column: kw})
        for scan, kw in zip(scans, powers, strict=True)
    ]


def _values(column: str, scans: Sequence[Scan]) -> set[float]:
    return set(filter(math.isfinite, (scan.readings.get(column, math.nan) for scan in scans)))
