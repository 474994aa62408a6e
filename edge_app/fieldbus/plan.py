"""Which requests a scan makes of a device."""

from collections.abc import Iterable
from dataclasses import dataclass

from edge_app.fieldbus.profile import Profile, Register
from edge_app.fieldbus.taps import Tapped


@dataclass(eq=False)
class Read:
    table: str
    address: int
    count: int
    registers: dict[Register, slice]  # where each lies in the reply


def plan(profile: Profile, registers: Iterable[Register]) -> list[Read]:
    """Few requests, within the device's limits. A gap may hold a register that it refuses."""
    reads: list[Read] = []
    for register in sorted(dict.fromkeys(registers), key=profile.locate):
        table, address = profile.locate(register)
        end, read = address + register.width, reads[-1] if reads else None
        if not (
            read
            and read.table == table
            and address <= read.address + read.count + profile.largest_gap
            and end <= read.address + profile.most_registers
        ):
            reads.append(read := Read(table, address, 0, {}))
        read.count = max(read.count, end - read.address)
        read.registers[register] = slice(address - read.address, end - read.address)
    return reads


def plan_scan(tapped: Tapped) -> tuple[list[Read], list[Read]]:
    """The reads of values, and those of their units and statuses, which a device may not have."""
    _, profile, taps = tapped
    context: list[Register] = [tap.unit_register for tap in taps if tap.unit_register]
    statuses = [status for tap in taps for status in tap.statuses]
    values = plan(profile, (tap.point for tap in taps))
    return values, plan(profile, context) + plan(profile, statuses)
