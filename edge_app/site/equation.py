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
    # A factor may touch a name, "2a", unless that would misread a numeric tag.
    before, after = rf"(?:({FACTOR})(?:\s*\*\s*|\s+|(?=\D)))??", rf"(?:\s*\*\s*({FACTOR}))?"
    term = re.compile(rf"\s*([-+]?)\s*{before}({names}){after}\s*(?=[-+]|$)")
    found: dict[str, float] = {}
    for side, direction in zip(sides, (1, -1), strict=True):
        rest = side.strip()
        if not rest:
            raise ValueError('has nothing on one side of "="')
        while rest not in ("", "0"):
            if not (match := term.match(rest)):
                raise ValueError(_unknown(rest, streams))
            sign, first, name, second = match.groups()
            factor = float(sign + (first or "1")) * float(second or 1)
            if not abs(factor) < 1e12:
                raise ValueError(f'has an impossible factor on "{name}"')
            found[name] = found.get(name, 0.0) + direction * factor
            rest = rest[match.end() :]
    return found


def _unknown(rest: str, streams: Collection[str]) -> str:
    word = re.split(r"\+|\s-", rest.lstrip("+- "))[0]
    word = max(word.split("*"), key=lambda part: not re.fullmatch(FACTOR, part.strip())).strip()
    if re.fullmatch(FACTOR, word):
        return f"has the constant {word}; if that is a flow, give it a stream"
    return f'names "{word}", which is not a stream of this network; {suggest(word, streams)}'
