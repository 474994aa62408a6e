"""A balance as the engineer writes it: "supply = plant_a + 0.2 * plant_b"."""

import re
from collections.abc import Collection

from edge_app.errors import suggest

FACTOR = r"(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"


def coefficients(equation: str, streams: Collection[str]) -> dict[str, float]:
    """Each stream's coefficient in  inflows − outflows = 0."""
    sides = equation.replace("−", "-").replace("×", "*").split("=")
    if len(sides) != 2:
        raise ValueError('needs one "=", with inflows on its left and outflows on its right')
    # Tags hold hyphens and digits (FT-100), so look for the known names, longest first.
    names = "|".join(map(re.escape, sorted(streams, key=len, reverse=True))) or "(?!)"
    term = re.compile(rf"\s*([-+]?)\s*(?:({FACTOR})\s*\*?\s*)??({names})\s*(?=[-+]|$)")
    found: dict[str, float] = {}
    for side, direction in zip(sides, (1, -1), strict=True):
        rest = side.strip()
        if not rest:
            raise ValueError('has nothing on one side of "="')
        while rest not in ("", "0"):
            if not (match := term.match(rest)):
                raise ValueError(_unknown(rest, streams))
            sign, factor, name = match.groups()
            found[name] = found.get(name, 0.0) + direction * float(sign + (factor or "1"))
            rest = rest[match.end() :]
    return found


def _unknown(rest: str, streams: Collection[str]) -> str:
    word = re.split(r"\+|\s-", rest.lstrip("+- "))[0].rpartition("*")[2].strip()
    if re.fullmatch(FACTOR, word):
        return f"has the constant {word}; give that flow a stream, with or without a meter"
    return f'names "{word}", which is not a stream of this network; {suggest(word, streams)}'
