"""From one point's registers to a reading, or to the reason why there is none."""

import math

from edge_app.engine.estimates import Quality
from edge_app.fieldbus.bindings import Binding
from edge_app.fieldbus.byte_order import parts_are_sane, plausible, plausible_orders
from edge_app.fieldbus.health import Alarm
from edge_app.fieldbus.profile import Profile
from edge_app.fieldbus.register_reader import RegisterReader
from edge_app.fieldbus.registers import Words

# About one misread float in five looks plausible. So after an implausible one, the next few are
# rejected too. Twelve in a row look plausible by chance less than once in 1e8 scans.
DISTRUST_SCANS, MOST_DISTRUST = 4, 12


class UnusableError(Exception):
    """A reading cannot be used. The message says why."""


class PointDecoder:
    def __init__(self, binding: Binding, profile: Profile) -> None:
        self.binding, self._profile = binding, profile
        self.alarm = Alarm(("signal_bad", "signal_good"), f"{binding.signal} is usable again")
        self.implausible = 0  # the number of implausible readings so far
        self.other_orders: list[str] = []  # byte orders that make the last of them plausible
        self.doubt: str | None = None  # the device's own warning about the last reading
        self._distrust = 0
        self._unit: str | None = None
        self._faulted = False

    def reading(self, received: Words, order: str, reader: RegisterReader) -> float:
        """The value, in the signal's unit. `reader` knows why a register was not received."""
        point = self.binding.point
        self._check_statuses(received, order, reader)
        unit = self._sent_in(received, order, reader)
        scale, offset, low, high = self.binding.scalings[unit]
        number, value = self._profile.number_and_value(point, received, order)
        if math.isnan(value):
            sent = (self._profile.decode(r, received[r], order) for r in self.binding.registers)
            raise UnusableError(
                f'the device sends "no value" ({", ".join(f"{n:g}" for n in sent)})'
            )
        sane = not point.parts or parts_are_sane(self._profile, point, received, order)
        if not (sane and plausible(point, number, value, low, high)):
            self.implausible += 1
            self.other_orders = plausible_orders(self._profile, point, received, low, high)
            if self.other_orders:
                self._distrust = min(self._distrust + DISTRUST_SCANS, MOST_DISTRUST)
            raise UnusableError(f"{value:g} {unit}".strip() + f" is not plausible{self._hint}")
        if self._distrust:
            self._distrust -= 1
            raise UnusableError(f"a recent value was not plausible{self._hint}")
        return scale * value + offset

    @property
    def _hint(self) -> str:
        orders = " or ".join(self.other_orders)
        return f"; it would be with byte_order {orders}" if orders else ""

    def _check_statuses(self, received: Words, order: str, reader: RegisterReader) -> None:
        """Statuses are read after the value, so a fault that just cleared may still affect it."""
        self.doubt = None
        for status in self.binding.statuses:
            if status in reader.absent:
                continue
            if status not in received:
                why = reader.errors[status].cause
                raise UnusableError(f"its status, {status.name}, could not be read: {why}")
            words = received[status]  # nearly always zeros, which need no decoding
            number = self._profile.decode(status, words, order) if any(words) else 0
            if (quality := status.quality(number)) != Quality.GOOD:
                self.doubt = f"the device reports {status.name} = {number} ({int(number):#x})"
            if quality == Quality.BAD:
                self._faulted = True
                raise UnusableError(self.doubt)
        if self._faulted:
            self._faulted = False
            raise UnusableError("the device's fault has only just cleared")

    def _sent_in(self, received: Words, order: str, reader: RegisterReader) -> str:
        unit_register, unit = self.binding.unit_register, self.binding.unit
        if unit_register and unit_register in received:  # an unlisted code of 0 is ignored
            code = self._profile.decode(unit_register, received[unit_register], order)
            unit = unit_register.codes.get(code, None if code else unit)
        elif unit_register and unit_register not in reader.absent:
            raise UnusableError(f"its unit could not be read: {reader.errors[unit_register].cause}")
        if unit is None:
            raise UnusableError("the device reports no known unit; state it in the device's units")
        before, self._unit = self._unit, unit
        if before not in (None, unit):  # the value may date from before the change
            raise UnusableError(f"its unit changed from {before} to {unit}")
        return unit
