"""Which requests a scan makes of a device."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

from edge_app.fieldbus.bindings import Binding, BoundDevice
from edge_app.fieldbus.profile import Profile
from edge_app.fieldbus.registers import Register


@dataclass(eq=False)
class Read:
    table: str
    address: int
    count: int  # of addresses
    width: int  # 16-bit words at each address: 2 for Enron's registers
    registers: dict[Register, slice]  # where each lies in the reply

    def pieces(self) -> list["Read"]:
        """This read, split into one read for each value."""
        pieces: dict[tuple[int, int], Read] = {}
        for register, at in self.registers.items():
            first, count = at.start // self.width, register.width // self.width
            piece = Read(self.table, self.address + first, count, self.width, {})
            pieces.setdefault((first, count), piece).registers[register] = slice(0, register.width)
        return list(pieces.values())


def plan(profile: Profile, registers: Iterable[Register]) -> list[Read]:
    """Joins the registers into few requests, within the device's limits.

    Gaps are read only up to `largest_gap`, since the device may refuse an unused address.
    """
    reads: list[Read] = []
    for register in sorted(dict.fromkeys(registers), key=profile.locate):
        (table, address), width = profile.locate(register), profile.address_width(register)
        end, read = address + register.width // width, reads[-1] if reads else None
        if not (
            read
            and (read.table, read.width) == (table, width)
            and address <= read.address + read.count + profile.largest_gap
            and (end - read.address) * width <= profile.most_registers
        ):
            reads.append(read := Read(table, address, 0, width, {}))
        read.count = max(read.count, end - read.address)
        first = (address - read.address) * width
        read.registers[register] = slice(first, first + register.width)
    return reads


class Scattered(NamedTuple):
    """The reads of a point whose parts are not all in its own request."""

    point: Read
    parts: list[Read]


class ScanPlan(NamedTuple):
    bindings: list[Binding]
    values: list[Read]
    scattered: dict[Binding, Scattered]  # read after `values`, which include their parts
    context: list[Read]  # statuses and units, which a device may lack

    @property
    def reads(self) -> list[Read]:
        again = [read for point, parts in self.scattered.values() for read in (point, *parts)]
        return [*self.values, *again, *self.context]

    def without_totals(self) -> "ScanPlan":
        """This plan without the reads that only totalisers need. They lose nothing by waiting."""
        bindings = [binding for binding in self.bindings if not binding.is_total] or self.bindings
        needed = {r for binding in bindings for r in (*binding.registers, *binding.context)}
        spared = {
            r for binding in self.bindings for r in (*binding.registers, *binding.context)
        } - needed
        brief = ScanPlan(
            bindings,
            [read for read in self.values if not spared.issuperset(read.registers)],
            {binding: reads for binding, reads in self.scattered.items() if binding in bindings},
            [read for read in self.context if not spared.issuperset(read.registers)],
        )
        return brief if len(brief.reads) < len(self.reads) else self


def plan_scan(bound: BoundDevice) -> ScanPlan:
    _, profile, bindings = bound
    needed: list[Register] = [register for binding in bindings for register in binding.registers]
    values = plan(profile, [*needed, *filter(None, [profile.sign_of_life])])
    scattered = {
        binding: Scattered(plan(profile, [binding.point])[0], plan(profile, binding.registers[1:]))
        for binding in bindings
        if not any(read.registers.keys() >= set(binding.registers) for read in values)
    }
    later = {binding.point for binding in scattered}
    return ScanPlan(
        bindings,
        [read for read in values if not later.issuperset(read.registers)],
        scattered,
        plan(profile, (register for binding in bindings for register in binding.context)),
    )
