import time
from contextlib import suppress

import click

from edge_app import units
from edge_app.billing import corrections
from edge_app.billing.billing import Billing, Line
from edge_app.cli.options import near_period, note, period_options, site_argument
from edge_app.errors import InputError, suggest
from edge_app.ledger import audit
from edge_app.ledger.manual_records import Correction
from edge_app.ledger.reader import Ledger, open_ledger
from edge_app.ledger.running_totals import RunningTotals
from edge_app.report.figures import exact
from edge_app.report.periods import Periods
from edge_app.site import values
from edge_app.site.network import LEAST_FACTOR
from edge_app.site.site import Site


def _words(_context: click.Context, _option: click.Parameter, text: str) -> str:
    if not (text := " ".join(text.encode(errors="replace").decode().split())):
        raise click.BadParameter("must not be empty")
    return text


@click.command()
@site_argument
@click.argument("stream", metavar="NETWORK.STREAM")
@period_options
@click.option("--factor", type=float, help="Multiplies what was billable: 0.996 for 0.4 % high.")
@click.option("--mass", metavar="MASS", help='The agreed mass for the period, such as "12.5 t".')
@click.option("--volume", metavar="VOLUME", help='The same for a volume network: "12.5 m3".')
@click.option("--undo", type=int, metavar="NUMBER", help="Reverse this earlier correction.")
@click.option("--reason", required=True, callback=_words, help="The reason, for the statement.")
@click.option("--by", required=True, metavar="NAME", callback=_words, help="Who is responsible.")
def correct(
    site: Site,
    stream: str,
    since: str | None,
    until: str | None,
    factor: float | None,
    mass: str | None,
    volume: str | None,
    undo: int | None,
    reason: str,
    by: str,
) -> None:
    """Correct one stream's billable mass or volume over a period. The daemon may be running.

    It adds a record, and changes none. In a closed period it becomes an adjustment in the next
    statement.
    """
    if [factor, mass, volume, undo].count(None) != 3:
        raise click.UsageError("give one of --factor, --mass, --volume and --undo")
    if [since, until].count(None) != (0 if undo is None else 2):
        raise click.UsageError("a correction needs --from and --to; --undo takes neither")
    agreed = _volume(volume)
    periods, now = Periods(site.timezone, site.contract_hour), time.time()
    start, end = near_period(site, since, until)
    with open_ledger(site) as ledger:
        network, name = _find(stream, site, ledger)
        billing = Billing(ledger, site)
        draft = Correction(
            network=network,
            stream=name,
            start=start,
            end=end,
            through=ledger.head.seq,
            by=by,
            reason=reason,
            factor=_factor(factor),
            mass_kg=_mass(mass),
            undoes=undo,
            volume=agreed.size if agreed else None,
            volume_unit=agreed.unit if agreed else None,
        )
        if undo is None:
            draft = corrections.fitted(draft, ledger, billing, site, now, periods.clock)
        else:
            draft = corrections.undoing(draft, ledger)
        faults = audit.chain_faults(ledger)
        audit.fail_on(ledger, audit.bearing_on(faults, ledger, draft.start, draft.end))
        before, is_backup = _lines(draft, ledger, billing), ledger.is_backup

    def still_wanted(ledger: Ledger) -> bool:
        """Raises if someone else has undone the same correction meanwhile."""
        return undo is None or corrections.undoing(draft, ledger) == draft

    what = f"{network}.{name}, {periods.span(draft.start, draft.end)}: {draft.what}"
    number = draft.book(ledger.path, now, f"{what}, by {by}: {reason}", still_wanted)
    click.echo(f"Correction {number}: {what}.")
    with open_ledger(site) as ledger:
        after = _lines(draft, ledger, Billing(ledger, site))
    click.echo(f"Billable in that period: {_billable(before)} before, {_billable(after)} now.")
    for caution in corrections.cautions(draft, before):
        note(f"{caution} If you did not want that, use --undo {number}.")
    if any(closing.overlap_s(draft.start, draft.end) for closing in billing.closings):
        note("A closed period keeps its figures. The change is in the next statement.")
    if is_backup:
        note("This ledger is a backup. The gateway's ledger does not have the correction.")


def _factor(factor: float | None) -> float | None:
    if factor == 1:
        raise InputError("--factor 1 changes nothing; to take a correction back, use --undo")
    if factor is not None and not LEAST_FACTOR <= factor <= 1 / LEAST_FACTOR:
        raise InputError(
            f"--factor {factor:g} is far from 1. It must be from {LEAST_FACTOR} to "
            f"{1 / LEAST_FACTOR:.2f}, such as 0.996 for a meter 0.4 % high; else give "
            "--mass or --volume"
        )
    return factor


def _mass(text: str | None) -> float | None:
    try:
        return None if text is None else float(values.quantity(units.KG)(text))
    except ValueError as error:
        raise InputError(f"--mass: {error}") from None


def _volume(text: str | None) -> values.Amount | None:
    if text is None:
        return None
    with suppress(ValueError):
        if (agreed := values.amount(text)).unit != units.KG:
            return agreed
    raise InputError(
        f'--volume: "{text}" is not a volume; write, for example, "12.5 m3" or "900 Nm3"'
    )


def _find(tag: str, site: Site, ledger: Ledger) -> tuple[str, str]:
    """The network and the stream. It also finds a stream that is no longer in the site file."""
    known = {f"{n}.{s}": (n, s) for n, network in site.networks.items() for s in network.streams}
    if tag not in known:
        for booked in RunningTotals.read(ledger.db).by_unit.values():
            known |= {f"{n}.{s}": (n, s) for n, streams in booked.items() for s in streams}
    if tag not in known:
        raise InputError(f'no stream is "{tag}"; {suggest(tag, known)}')
    return known[tag]


def _lines(correction: Correction, ledger: Ledger, billing: Billing) -> list[Line]:
    records = ledger.windows(correction.start, correction.end, correction.network)
    lines = (billing.lines(record).get(correction.stream) for record in records)
    return [line for line in lines if line]


def _billable(lines: list[Line]) -> str:
    unit = lines[0].unit if lines else units.KG
    return f"{exact(sum(line.billable or 0.0 for line in lines), unit)} {unit}"
