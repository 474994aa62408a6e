"""Units as people write them ("t/h", "kJ/(kg K)", "degF"), and conversion between them."""

import math
import re
import unicodedata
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
PLAIN = Unit(1, (0,) * 6)  # a number with no unit

# Each of these means different things to different people.
AMBIGUOUS = dict.fromkeys(("ton", "tons"), 'may be 907, 1000 or 1016 kg: write "t" or "ston"')
SPELLINGS = {
    "g gram grams": Unit(1e-3, MASS),
    "kg kgs kilogram kilograms кг": Unit(1, MASS),
    "t tonne tonnes te mt т 吨": Unit(1e3, MASS),
    "oz": Unit(POUND / 16, MASS),
    "lb lbs lbm pound pounds": Unit(POUND, MASS),
    "klb klbs": Unit(1e3 * POUND, MASS),
    "ston": Unit(2000 * POUND, MASS),
    "tph mtph": Unit(1e3 / 3600, MASS_FLOW),
    "tpd mtpd": Unit(1e3 / 86400, MASS_FLOW),
    "kgph": Unit(1 / 3600, MASS_FLOW),
    "pph": Unit(POUND / 3600, MASS_FLOW),
    "kpph": Unit(1e3 * POUND / 3600, MASS_FLOW),
    "ms msec millisecond milliseconds": Unit(1e-3, TIME),
    "s sec secs second seconds с": Unit(1, TIME),
    "min m mins minute minutes мин": Unit(60, TIME),
    "h hr hrs hour hours ч 小时": Unit(3600, TIME),
    "d day days": Unit(86400, TIME),
    "week weeks": Unit(7 * 86400, TIME),
    "K kelvin degK": Unit(1, TEMPERATURE),
    "degC C celsius degcelsius degС": Unit(1, TEMPERATURE, 273.15),
    "degF F fahrenheit degfahrenheit": Unit(5 / 9, TEMPERATURE, 459.67 * 5 / 9),
    "degR": Unit(5 / 9, TEMPERATURE),
    "J": Unit(1e-3, ENERGY),
    "kJ": Unit(1, ENERGY),
    "MJ": Unit(1e3, ENERGY),
    "GJ": Unit(1e6, ENERGY),
    "kWh": Unit(3600, ENERGY),
    "cal": Unit(4.184e-3, ENERGY),
    "kcal": Unit(4.184, ENERGY),
    "Btu": Unit(1.055056, ENERGY),
    "W": Unit(1e-3, POWER),
    "kW": Unit(1, POWER),
    "mW": Unit(1e-6, POWER),
    "MW": Unit(1e3, POWER),
    "mol": Unit(1e-3, AMOUNT),
    "kmol": Unit(1, AMOUNT),
    "lbmol": Unit(POUND, AMOUNT),
    "m3": Unit(1, VOLUME),
    "L dm3 litre litres liter liters": Unit(1e-3, VOLUME),
    "mL cm3 cc": Unit(1e-6, VOLUME),
    "ft3": Unit(0.3048**3, VOLUME),
}
ATOMS = {word: unit for words, unit in SPELLINGS.items() for word in words.split()}
ANY_CASE = {word.casefold(): unit for word, unit in ATOMS.items()}
NUMBER = r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"


@lru_cache(maxsize=256)
def parse(text: str) -> Unit:
    """Everything after the first slash divides: "kJ/kg/K" and "kJ/(kg K)" are the same."""
    above, _, below = _plainly(text).partition("/")
    atoms = [
        (_atom(word), sign)
        for part, sign in ((above, 1), (below, -1))
        for word in re.findall(r"[^\s/()*·⋅.-]+", part)
    ]
    if not atoms:
        return PLAIN
    if len(atoms) == 1 and not below:
        return atoms[0][0]
    return Unit(
        math.prod(unit.size**sign for unit, sign in atoms),
        tuple(sum(unit.powers[k] * sign for unit, sign in atoms) for k in range(6)),
    )


def _plainly(text: str) -> str:
    """One spelling for "℃", "º C" and "deg. C"; and for "kg per h", "kg h-1" and "kg·h⁻¹"."""
    text = unicodedata.normalize("NFKC", re.sub("[°º˚]", " deg", text)).replace("°", " deg")
    text = re.sub(r"(?i)\bdeg(?:rees?)?[\s._]*", "deg", text)
    text = re.sub(r"(\w+)\^?[-−]1\b", r"/\1", text)
    return re.sub(r"(?i)\bper\b|∕", "/", text).replace("^", "")


def _atom(word: str) -> Unit:
    if unit := ATOMS.get(word) or ANY_CASE.get(word.casefold()):
        return unit
    raise UnitError(f'"{word}" {AMBIGUOUS.get(word.casefold(), "is not a known unit")}')


def conversion(source: str, target: str) -> tuple[float, float]:
    """The scale and offset for which  value in target = scale * value in source + offset."""
    old, new = parse(source), parse(target)
    if old.powers != new.powers:
        if not source.strip():
            raise UnitError("the unit is missing")
        raise UnitError(f'"{source}" does not convert to {target or "a plain number"}')
    return old.size / new.size, (old.zero - new.zero) / new.size


def converts(source: str, target: str) -> bool:
    try:
        conversion(source, target)
    except UnitError:
        return False
    return True


def convert(value: float, source: str, target: str) -> float:
    scale, offset = conversion(source, target)
    return scale * value + offset


def quantity(text: str, unit: str) -> float:
    """The size in `unit` of a number written with its own unit, such as "300ms"."""
    if not (match := re.fullmatch(rf"\s*({NUMBER})\s*(.*)", text.replace("−", "-"))):
        raise UnitError(f'"{text}" does not start with a number')
    if re.match(r",\d", match[2]):
        raise UnitError(f'"{text}" has a comma: use a decimal point, and no thousands mark')
    return convert(float(match[1]), match[2], unit)
