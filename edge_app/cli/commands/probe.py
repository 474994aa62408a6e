import asyncio
from collections.abc import Iterable
from contextlib import closing
from pathlib import Path

import click
from rich.status import Status
from rich.text import Text

from edge_app import terminal
from edge_app.commissioning import line, probe_report, register
from edge_app.commissioning.bus_scan import Query
from edge_app.commissioning.readout import read_every_point
from edge_app.commissioning.search import LineSearch
from edge_app.errors import InputError, RunError
from edge_app.fieldbus.failures import LinkError
from edge_app.fieldbus.frames import FRAMINGS
from edge_app.fieldbus.link import Link
from edge_app.fieldbus.plan import plan
from edge_app.fieldbus.ports import look_up
from edge_app.fieldbus.profile import Profile, load_profile
from edge_app.site.values import duration
from edge_app.site.wiring import Bus, Device


@click.command()
@click.argument("target")
@click.option("--unit-id", type=click.IntRange(0, 255), metavar="N", help="Ask only this unit.")
@click.option(
    "--register",
    "number",
    type=int,
    metavar="N",
    help="Show this register in every byte order and address base.",
)
@click.option("--profile", metavar="NAME", help="Read the unit through this profile or file.")
@click.option(
    "--baud", type=click.IntRange(300, 921600), metavar="N", help="The baud rate, if it is known."
)
@click.option(
    "--parity",
    type=click.Choice(line.PARITIES, False),
    metavar="E|N|O",
    help="The parity, if it is known.",
)
@click.option("--framing", type=click.Choice(list(FRAMINGS)), help="rtu on a port, tcp to a host.")
@click.option("--udp", is_flag=True, help="Talk to the host over UDP.")
@click.option(
    "--rts",
    type=click.Choice(["high", "low"]),
    help="The level of RTS while sending, if it switches the RS-485 driver.",
)
@click.option(
    "--timeout",
    type=duration,
    default="300ms",
    metavar="TIME",
    help="The wait for a reply; 300ms by default.",
)
def probe(
    target: str,
    unit_id: int | None,
    number: int | None,
    profile: str | None,
    baud: int | None,
    parity: str | None,
    framing: str | None,
    udp: bool,
    rts: str | None,
    timeout: float,
) -> None:
    """Find the devices on one line, or read one of them. It never writes.

    TARGET is a serial port's path, or HOST:PORT. Whatever is not given is searched for, likely
    settings first. Ctrl-C ends a search and shows what it has found.

    \b
      skidwise probe /dev/ttyUSB0
      skidwise probe /dev/ttyUSB0 --unit-id 1 --profile siemens-sitrans-fc410
      skidwise probe /dev/ttyUSB0 --unit-id 1 --register 3000
    """
    settings = line.settings(target, baud, parity, framing, timeout, udp=udp, rts=rts)
    if unit_id == 0 and settings[0].framing != "tcp":
        raise InputError("--unit-id 0 is a broadcast, which no device answers")
    if number is None and profile is None:
        _survey(LineSearch(settings, unit_id, Query()))
    elif unit_id is None:
        raise click.UsageError("give --unit-id too; `skidwise probe TARGET` finds the ids")
    elif number is None and profile is not None:
        _read_device(settings, Device(name="device", bus="", unit_id=unit_id, profile=profile))
    elif number is not None and profile is None:
        _read_register(settings, unit_id, number)
    else:
        raise click.UsageError("choose --register or --profile, not both")


def _survey(search: LineSearch) -> None:
    try:
        _run(search, survey=True)
    except KeyboardInterrupt:
        click.echo("Stopped before the end: there may be more.", err=True)
        raise
    finally:
        _print(probe_report.found(search))


def _read_register(settings: list[Bus], unit_id: int, number: int) -> None:
    if not (candidates := list(register.candidates(number))):
        raise InputError(f"--register {number} is not an address, or a 3xxxxx or 4xxxxx reference")

    async def read(bus: Bus) -> None:
        await look_up(bus)
        with closing(Link(bus, Path())) as link:
            await register.sample(link, unit_id, candidates)

    asyncio.run(read(_find(settings, unit_id, Query(candidates[0].table, candidates[0].address))))
    if not any(candidate.samples for candidate in candidates):
        why = (line.cause(candidate.error) for candidate in candidates if candidate.error)
        raise RunError(
            f"unit {unit_id} gives no register {number}, in any table or base: {next(why)}"
        )
    _print(probe_report.register(candidates))


def _read_device(settings: list[Bus], device: Device) -> None:
    async def read(bus: Bus, profile: Profile) -> None:
        await look_up(bus)
        with closing(Link(bus, Path())) as link:
            readouts = await read_every_point(device, profile, link)
        if why := readouts[0].silence:
            raise RunError(f"unit {device.unit_id} gives no value: {why}")
        for readout in readouts:
            _print(probe_report.device(readout))
        if readouts[0].transmitter.device.byte_order:
            click.echo("It does not report its byte order: state the one that matches its display.")
        if readouts[0].troubles:
            raise RunError("not every point is good")

    profile = load_profile(device.profile, Path())
    (first,) = plan(profile, [next(iter(profile.points.values()))])
    query = Query(first.table, first.address, first.count, first.width)
    asyncio.run(read(_find(settings, device.unit_id, query), profile))


def _find(settings: list[Bus], unit_id: int, query: Query) -> Bus:
    if len(settings) == 1:
        return settings[0]
    _run(search := LineSearch(settings, unit_id, query))
    bus = search.answered[0].bus
    click.echo(f"Unit {unit_id} answers at {probe_report.setting(bus)}.")
    return bus


def _run(search: LineSearch, *, survey: bool = False) -> None:
    """Shows progress as one changing line. In a log, it prints a line for each setting."""
    console, shown = terminal.console(stderr=True), list[Bus]()
    status = Status("", console=console, spinner="line")

    def progress(bus: Bus, unit_id: int) -> None:
        present = probe_report.ranges(n for scan in search.scans for n in scan.present) or "none"
        trying = f"Trying {probe_report.setting(bus)}"
        status.update(Text(f"{trying}, unit id {unit_id}. Found: {present}. Ctrl-C stops."))
        if not console.is_terminal and [bus] != shown:
            console.print(trying)
            shown[:] = [bus]

    try:
        with status:
            asyncio.run(search.run(progress))
            if survey:
                asyncio.run(search.look_for_enron(progress))
    except LinkError as error:
        raise RunError(line.cause(error)) from None
    if not search.answered:
        raise RunError("\n  ".join(probe_report.not_found(search)))


def _print(lines: Iterable[str]) -> None:
    for text in lines:
        click.echo(text)
