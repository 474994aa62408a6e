"""Tells a measurement from bytes that were put together in the wrong order."""

from edge_app.fieldbus.profile import Profile
from edge_app.fieldbus.registers import Point, Words
from edge_app.site.wiring import BYTE_ORDERS

# Whatever its unit, no instrument sends a size outside these, and most misread floats do.
SMALLEST_SENT, LARGEST_SENT = 1e-12, 1e13


def plausible(point: Point, number: float, value: float, low: float, high: float) -> bool:
    """NaN is not. A 64-bit count of milligrams may well be larger, so it is judged once scaled."""
    if "float" in point.type:
        return _sane(number) and low <= value <= high
    return min(abs(number), abs(value)) < LARGEST_SENT and low <= value <= high


def parts_are_sane(profile: Profile, point: Point, received: Words, order: str) -> bool:
    """A misread fraction or factor can leave the point's own number looking right."""
    floats = (part for part in profile.registers_of(point)[1:] if "float" in part.type)
    return all(_sane(profile.decode(part, received[part], order)) for part in floats)


def plausible_orders(
    profile: Profile, point: Point, received: Words, low: float, high: float
) -> list[str]:
    return [
        order
        for order in BYTE_ORDERS
        if plausible(point, *profile.number_and_value(point, received, order), low, high)
        and parts_are_sane(profile, point, received, order)
    ]


def likelier_order(profile: Profile, received: Words, first: str, second: str) -> str | None:
    """The one in which more of the points are plausible, if there is one."""
    lead = 0
    for point in profile.points.values():
        if received.keys() >= set(profile.registers_of(point)):
            orders = plausible_orders(profile, point, received, *point.limits(point.unit))
            lead += (first in orders) - (second in orders)
    return first if lead > 0 else second if lead < 0 else None


def _sane(number: float) -> bool:
    return number == 0 or SMALLEST_SENT < abs(number) < LARGEST_SENT
