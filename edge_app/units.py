"""Units as people write them ("t/h", "kJ/(kg K)", "degF"), and conversion between them."""

import math
import re
from functools import lru_cache
from typing import NamedTuple


class UnitError(ValueError):
    """A unit is unknown, or measures the wrong thing."""


class Unit(NamedTuple):
    size: float  # in kg, s, K, kJ, kmol and m3
    powers: tuple[int, ...]  # of those six
    zero: float = 0.0  # where a temperature scale starts, in K


MASS, TIME, TEMPERATURE, ENERGY, AMOUNT, VOLUME = (
    tuple(int(i == k) for i in range(6)) for k in range(6)
)
POWER, MASS_FLOW = (0, -1, 0, 1, 0, 0), (1, -1, 0, 0, 0, 0)
POUND = 0.45359237

# "ton" is left out on purpose: it is 907, 1000 or 1016 kg, depending on who wrote it.
SPELLINGS = {
    "g": Unit(1e-3, MASS),
    "kg": Unit(1, MASS),
    "t tonne tonnes te": Unit(1e3, MASS),
    "oz": Unit(POUND / 16, MASS),
    "lb lbs lbm": Unit(POUND, MASS),
    "klb": Unit(1e3 * POUND, MASS),
    "ston": Unit(2000 * POUND, MASS),
    "tph": Unit(1e3 / 3600, MASS_FLOW),
    "ms": Unit(1e-3, TIME),
    "s sec secs second seconds": Unit(1, TIME),
    "min m mins minute minutes": Unit(60, TIME),
    "h hr hrs hour hours": Unit(3600, TIME),
    "d day days": Unit(86400, TIME),
    "K kelvin": Unit(1, TEMPERATURE),
    "degC °C ℃ C": Unit(1, TEMPERATURE, 273.15),
    "degF °F ℉ F": Unit(5 / 9, TEMPERATURE, 459.67 * 5 / 9),
    "degR °R": Unit(5 / 9, TEMPERATURE),
    "J": Unit(1e-3, ENERGY),
    "kJ": Unit(1, ENERGY),
    "MJ": Unit(1e3, ENERGY),
    "kWh": Unit(3600, ENERGY),
    "kcal": Unit(4.184, ENERGY),
    "Btu": Unit(1.055056, ENERGY),
    "W": Unit(1e-3, POWER),
    "kW": Unit(1, POWER),
    "mW": Unit(1e-6, POWER),
    "MW": Unit(1e3, POWER),
    "mol": Unit(1e-3, AMOUNT),
    "kmol": Unit(1, AMOUNT),
    "m3 m³": Unit(1, VOLUME),
    "L dm3": Unit(1e-3, VOLUME),
    "mL cm3": Unit(1e-6, VOLUME),
    "ft3": Unit(0.3048**3, VOLUME),
}
ATOMS = {word: unit for words, unit in SPELLINGS.items() for word in words.split()}
ANY_CASE = {word.casefold(): unit for word, unit in ATOMS.items()}
NUMBER = r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"


@lru_cache(maxsize=256)
def parse(text: str) -> Unit:
    """Everything after the first slash divides: "kJ/kg/K" and "kJ/(kg K)" are the same."""
    above, _, below = text.partition("/")
    atoms = [
        (_atom(word), sign)
        for part, sign in ((above, 1), (below, -1))
        for word in re.findall(r"[^\s/()*·]+", part)
    ]
    if not atoms:
        raise UnitError("the unit is missing")
    if len(atoms) == 1 and not below:
        return atoms[0][0]
    return Unit(
        math.prod(unit.size**sign for unit, sign in atoms),
        tuple(sum(unit.powers[k] * sign for unit, sign in atoms) for k in range(6)),
    )


def _atom(word: str) -> Unit:
    if unit := ATOMS.get(word) or ANY_CASE.get(word.casefold()):
        return unit
    raise UnitError(f'"{word}" is not a known unit')


def conversion(source: str, target: str) -> tuple[float, float]:
    """The scale and offset for which  value in target = scale * value in source + offset."""
    old, new = parse(source), parse(target)
    if old.powers != new.powers:
        raise UnitError(f'"{source}" does not convert to {target}')
    return old.size / new.size, (old.zero - new.zero) / new.size


def convert(value: float, source: str, target: str) -> float:
    scale, offset = conversion(source, target)
    return scale * value + offset


def quantity(text: str, unit: str) -> float:
    """The size in `unit` of a number written with its own unit, such as "300ms"."""
    if not (match := re.fullmatch(rf"\s*({NUMBER})\s*(.*)", text)):
        raise UnitError(f'"{text}" does not start with a number')
    return convert(float(match[1]), match[2], unit)
