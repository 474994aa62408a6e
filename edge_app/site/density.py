"""A stream's density, which is a constant or the name of a signal."""

import re
from typing import NamedTuple

from edge_app import units
from edge_app.site import values as v

UNIT = "kg/m3"  # of a signal


class Constant(NamedTuple):
    kg: float  # in one `volume_unit`
    volume_unit: str  # m3, or a standard volume


def constant(text: str) -> Constant | None:
    """The constant, or None if the text names a signal.

    A tag can start with digits too, so only a unit makes it a constant.
    """
    for unit in (basis or units.M3 for basis in units.VOLUMES):
        try:
            return Constant(units.quantity(text, f"kg/{unit}"), unit)
        except units.UnitError:
            continue
    return None


def mistake(text: str) -> str | None:
    """What is wrong with text that was meant as a constant."""
    if known := constant(text):
        return None if 0 < known.kg < v.LARGEST_NUMBER else f'must be above zero, not "{text}"'
    if re.fullmatch(rf"\s*{units.NUMBER}(,\d+)?(\s*(kg|g|t|lbs?)\s*(/.*)?)?\s*", text):
        return f'"{text}" is no density; write, for example, "998.2 {UNIT}", or name a signal'
    return None


def parse(raw: object) -> str:
    if isinstance(raw, int | float) and not isinstance(raw, bool):
        raise ValueError(f'needs a unit: write, for example, "{raw} {UNIT}"')
    return v.text(raw)
