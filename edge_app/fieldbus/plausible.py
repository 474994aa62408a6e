"""Tells a measurement from bytes that were put together in the wrong order."""

from collections.abc import Mapping, Sequence

from edge_app.fieldbus.profile import Point, Profile
from edge_app.site.wiring import BYTE_ORDERS

# Whatever its unit, no instrument sends a size outside these, and most misread floats do.
SMALLEST, LARGEST = 1e-12, 1e13


def plausible(point: Point, number: float, low: float, high: float) -> bool:
    """NaN is not."""
    sane = number == 0 or SMALLEST < abs(number) < LARGEST
    return sane and low <= point.scale * number + point.offset <= high


def plausible_orders(
    profile: Profile, point: Point, words: Sequence[int], low: float, high: float
) -> list[str]:
    numbers = {order: profile.decode(point, words, order) for order in BYTE_ORDERS}
    return [order for order, number in numbers.items() if plausible(point, number, low, high)]


def likelier_order(
    profile: Profile, heard: Mapping[Point, Sequence[int]], first: str, second: str
) -> str | None:
    """The one in which more of the points are plausible, if there is one."""
    lead = 0
    for point, words in heard.items():
        orders = plausible_orders(profile, point, words, *point.limits(point.unit))
        lead += (first in orders) - (second in orders)
    return first if lead > 0 else second if lead < 0 else None
