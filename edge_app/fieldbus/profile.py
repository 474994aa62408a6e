"""A device model's register map, read from a data file."""

from dataclasses import dataclass
from pathlib import Path

import device_profiles
from edge_app.errors import InputError, suggest
from edge_app.fieldbus import codec
from edge_app.site import values as v
from edge_app.site.keys import Reader, key, named_sections
from edge_app.site.load import parse_toml, read_text
from edge_app.site.wiring import BYTE_ORDERS

BUILT_IN = {path.stem: path for path in sorted(Path(device_profiles.__path__[0]).glob("*.toml"))}


@dataclass(frozen=True, kw_only=True)
class Point:
    name: str
    address: int = key(v.integer(0, 65535), "The zero-based wire address.")
    type: str = key(v.choice(codec.FORMATS), "How the registers hold the number.")
    scale: float = key(v.number, "What the number is multiplied by.", 1.0)
    unit: str = key(v.text, "The unit after scaling.")

    @property
    def end(self) -> int:
        return self.address + codec.width(self.type)


@dataclass(frozen=True, kw_only=True)
class Profile:
    description: str = key(v.text, "The maker and model.")
    source: str = key(v.text, "Where the map comes from.")
    table: str = key(v.choice(["holding", "input"]), "Read with function 3 or 4.")
    byte_order: str = key(v.choice(BYTE_ORDERS), "Of 32-bit values; A is the highest.")
    points: dict[str, Point] = named_sections(Point, "point")


def load_profile(name: str, folder: Path) -> Profile:
    """A built-in profile, or else the file that `name` leads to from `folder`."""
    path = BUILT_IN.get(name, folder / name)
    if not path.is_file():
        raise InputError(f'"{name}" is no built-in profile and no file; {suggest(name, BUILT_IN)}')
    reader = Reader()
    profile = reader.build(Profile, parse_toml(read_text(path), str(path)), "")
    reader.finish(str(path))
    assert profile is not None
    return profile
