"""A device model's register map, read from a data file."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

import device_profiles
from edge_app import units
from edge_app.engine.estimates import Quality
from edge_app.errors import InputError, suggest
from edge_app.fieldbus import codec
from edge_app.fieldbus.frames import MOST_READ, TABLES
from edge_app.site import values as v
from edge_app.site.keys import Mistakes, Parser, Reader, key, named_sections, section
from edge_app.site.load import parse_toml, read_text
from edge_app.site.wiring import BYTE_ORDERS, known_unit

BUILT_IN = {path.stem: path for path in sorted(Path(device_profiles.__path__[0]).glob("*.toml"))}

_whole_numbers = v.list_of(v.integer(-(2**31), 2**32 - 1))
_bit_numbers = v.list_of(v.integer(0, 31))


def _codes(meaning: Parser) -> Parser:
    def parse(raw: Any) -> dict[int, str]:
        table = v.table_of(meaning)(raw)
        if not table or not all(code.isdecimal() for code in table):
            raise ValueError('must give each number its meaning, as in { 0 = "…", 1 = "…" }')
        return {int(code): text for code, text in table.items()}

    return parse


def _limit(raw: Any) -> float | str:
    return raw if isinstance(raw, str) else v.number(raw)


@dataclass(frozen=True, kw_only=True, eq=False)
class Register:
    name: str = "byte order"
    address: int = key(v.integer(0, 65536), "Its number, counted from the profile's address_base.")
    type: str = key(v.choice(codec.FORMATS), "How the registers hold the number.", "uint16")
    table: str | None = key(v.choice(TABLES), "If it is not the profile's.", None)
    byte_order: str | None = key(v.choice(BYTE_ORDERS), "If it is not the device's.", None)

    @property
    def width(self) -> int:
        return codec.width(self.type)


@dataclass(frozen=True, kw_only=True, eq=False)
class OrderRegister(Register):
    codes: dict[int, str] = key(_codes(v.choice(BYTE_ORDERS)), "The byte order for each number.")


@dataclass(frozen=True, kw_only=True, eq=False)
class UnitRegister(Register):
    codes: dict[int, str] = key(_codes(known_unit), "The unit for each number.")


@dataclass(frozen=True, kw_only=True, eq=False)
class Status(Register):
    good: tuple[int, ...] = key(_whole_numbers, "The numbers that mean all is well.", (0,))
    bad_bits: tuple[int, ...] = key(_bit_numbers, "Bits that make a reading bad; 0 is lowest.", ())
    uncertain_bits: tuple[int, ...] = key(_bit_numbers, "Bits that make it uncertain.", ())
    otherwise: str = key(v.choice(map(str, Quality)), "What any other number means.", "bad")

    def quality(self, number: float) -> Quality:
        if number in self.good:
            return Quality.GOOD
        if any(int(number) >> bit & 1 for bit in self.bad_bits):
            return Quality.BAD
        if any(int(number) >> bit & 1 for bit in self.uncertain_bits):
            return Quality.UNCERTAIN
        return Quality[self.otherwise.upper()]

    def mistakes(self) -> Mistakes:
        if "float" in self.type:
            yield "type", "a status is a whole number"
        if not self.good:
            yield "good", "needs at least one number"


@dataclass(frozen=True, kw_only=True, eq=False)
class Point(Register):
    type: str = key(v.choice(codec.FORMATS), "How the registers hold the number.")
    scale: float = key(v.number, "What the number is multiplied by.", 1.0)
    offset: float = key(v.number, "What is then added.", 0.0)
    unit: str = key(known_unit, "The unit after that; none for a plain number.", "")
    unit_register: str | None = key(v.text, "The [unit_register.NAME] that tells the unit.", None)
    status: tuple[str, ...] = key(v.list_of(v.text), "Each [status.NAME] that vouches for it.", ())
    sentinels: tuple[float, ...] = key(
        v.list_of(v.number), 'Numbers that stand for "no value", before scaling.', ()
    )
    min: float | str | None = key(_limit, 'The least plausible value: -200, or "-200 degC".', None)
    max: float | str | None = key(_limit, "The greatest plausible value.", None)

    def is_sentinel(self, number: float) -> bool:
        """A whole number may be written signed or not: 0x8002 is -32766."""
        if "float" in self.type:
            return any(math.isclose(number, s, rel_tol=1e-7) for s in self.sentinels)
        return any((number - s) % 65536**self.width == 0 for s in self.sentinels)

    def limits(self, unit: str) -> tuple[float, float]:
        """`min` and `max`, when the device sends in `unit`."""
        low, high = (
            (units.quantity(limit, unit) if unit else None) if isinstance(limit, str) else limit
            for limit in (self.min, self.max)
        )
        return -1e300 if low is None else low, 1e300 if high is None else high

    def mistakes(self) -> Mistakes:
        if not self.scale:
            yield "scale", "cannot be zero"


@dataclass(frozen=True, kw_only=True)
class Profile:
    description: str = key(v.text, "The maker and model.")
    source: str = key(v.text, "Where the map comes from.", "not stated")
    notes: tuple[str, ...] = key(v.list_of(v.text), "What whoever commissions it should know.", ())
    table: str = key(v.choice(TABLES), "holding (function 3) or input (function 4).")
    address_base: int = key(v.integer(0, 1), "The number that this file gives wire address 0.", 0)
    byte_order: str | None = key(
        v.choice(BYTE_ORDERS), "Of 32-bit values; A is the highest. Else the site states it.", None
    )
    swaps_integers: bool = key(v.flag, "True if BADC and DCBA swap 16-bit values too.", False)
    most_registers: int = key(v.integer(1, MOST_READ), "The most in one read.", MOST_READ)
    largest_gap: int = key(v.integer(0, MOST_READ), "Unused registers that a read may span.", 0)
    order_register: OrderRegister | None = section(OrderRegister)
    unit_registers: dict[str, UnitRegister] = named_sections(UnitRegister, "unit_register")
    statuses: dict[str, Status] = named_sections(Status, "status")
    points: dict[str, Point] = named_sections(Point, "point")

    @property
    def registers(self) -> Iterator[tuple[str, Register]]:
        """Each, with its place in the file."""
        yield from ((f"point.{name}", r) for name, r in self.points.items())
        yield from ((f"status.{name}", r) for name, r in self.statuses.items())
        yield from ((f"unit_register.{name}", r) for name, r in self.unit_registers.items())
        if self.order_register:
            yield "order_register", self.order_register

    def locate(self, register: Register) -> tuple[str, int]:
        """Its table and wire address."""
        return register.table or self.table, register.address - self.address_base

    def decode(self, register: Register, words: Sequence[int], order: str) -> float:
        return codec.decode(self._swap(words, order), register.type, register.byte_order or order)

    def encode(self, register: Register, number: float, order: str) -> Sequence[int]:
        return self._swap(codec.encode(number, register.type, register.byte_order or order), order)

    def _swap(self, words: Sequence[int], order: str) -> Sequence[int]:
        swaps = self.swaps_integers and len(words) == 1 and order in ("BADC", "DCBA")
        return [codec.swapped(words[0])] if swaps else words

    def mistakes(self) -> Mistakes:
        if not self.points:
            yield "point", "there are none; give each a section [point.NAME]"
        for place, register in self.registers:
            if not 0 <= self.locate(register)[1] <= 65536 - register.width:
                yield f"{place}.address", "lies outside wire addresses 0 to 65535"
            if register.width > self.most_registers:
                yield f"{place}.type", "is wider than most_registers"
        for name, point in self.points.items():
            yield from ((f"point.{name}.{word}", why) for word, why in self._point_mistakes(point))

    def _point_mistakes(self, point: Point) -> Mistakes:
        for name in point.status:
            if name not in self.statuses:
                yield "status", f'no status is "{name}"; {suggest(name, self.statuses)}'
        teller = self.unit_registers.get(point.unit_register or "")
        if point.unit_register and not teller:
            fix = suggest(point.unit_register, self.unit_registers)
            yield "unit_register", f'none is "{point.unit_register}"; {fix}'
        try:
            spans = map(point.limits, [point.unit, *(teller.codes.values() if teller else ())])
            if any(low >= high for low, high in spans):
                yield "min", "must be below max"
        except units.UnitError as error:
            yield "min", f"min and max must suit the point's unit: {error}"


def load_profile(name: str, folder: Path) -> Profile:
    """A built-in profile, or else the file that `name` leads to from `folder`."""
    path = BUILT_IN.get(name, folder / name)
    if not path.is_file():
        raise InputError(f'"{name}" is no built-in profile and no file; {suggest(name, BUILT_IN)}')
    return _parse(read_text(path), str(path))


@cache
def _parse(text: str, source: str) -> Profile:
    reader = Reader()
    profile = reader.build(Profile, parse_toml(text, source), "")
    reader.finish(source)
    assert profile is not None
    return profile
