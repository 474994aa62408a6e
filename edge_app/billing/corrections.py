"""Drafts a correction, and refuses one that cannot be what was meant."""

from collections.abc import Callable, Iterator
from dataclasses import replace

from edge_app import units
from edge_app.billing.billing import Billing, Line
from edge_app.engine.calendar import Calendar
from edge_app.errors import InputError, suggest
from edge_app.ledger.manual_records import Correction
from edge_app.ledger.reader import Ledger
from edge_app.site.site import Site

EDGE_S = 1e-3  # less is the rounding of time stamps
SHOWN_S = 0.5  # times are shown to the second, and a reload splits a window at any moment

TimeFormat = Callable[[float], str]


def fitted(
    draft: Correction, ledger: Ledger, billing: Billing, site: Site, now: float, clock: TimeFormat
) -> Correction:
    """The draft with its period set to the windows' exact edges, and with their seconds."""
    if draft.end > max(now, ledger.booked_to()) + SHOWN_S:
        raise InputError(
            f"--to: {clock(draft.end)} is in the future; only past time can be corrected"
        )
    spans = [(p.start, p.end) for p in ledger.places() if p.network == draft.network]
    if spans and draft.end > spans[-1][1] and (network := site.networks.get(draft.network)):
        # The window that holds --to is still to be booked, and will count whole.
        opens, closes = Calendar(site.timezone, site.contract_hour).window(
            draft.end, network.window
        )
        spans.append((max(opens, spans[-1][1]), closes))
    start, end = _edge("--from", draft.start, spans, clock), _edge("--to", draft.end, spans, clock)
    seconds, tag = 0.0, f"{draft.network}.{draft.stream}"
    lines = []
    for record in ledger.windows(start, end, draft.network):
        if line := billing.lines(record).get(draft.stream):
            seconds += record.window.end - record.window.start
            lines.append(line)
    if not lines:
        raise InputError(
            f"no booked window of {tag} starts in that period; `export SITE` lists them"
        )
    unit, *others = dict.fromkeys(line.unit for line in lines)
    noun = units.noun(unit)
    if others:
        raise InputError(
            f"{tag} changes from {unit} to {others[0]} in that period; correct each part"
        )
    if draft.agreed is not None and draft.unit != unit:
        raise InputError(
            f"{tag} is booked in {unit}, not {draft.unit}; give --{noun} in a unit like {unit}"
        )
    if draft.factor and all(line.billable is None for line in lines):
        raise InputError(
            f"{tag} has no {noun} in that period for a factor to change; give --{noun}"
        )
    since = min((first for line in lines for first, _ in line.earlier), default=start)
    if draft.agreed is not None and since < start - EDGE_S:
        opens = max((first for first, _ in spans if first <= since + EDGE_S), default=since)
        raise InputError(
            f"the totaliser's {noun} for a gap from {clock(since)} is booked in this period; "
            f"agree a {noun} from {clock(opens)}, or first for the time up to --from"
        )
    return replace(draft, start=start, end=end, seconds=seconds)


def undoing(draft: Correction, ledger: Ledger) -> Correction:
    """The draft, with the period of the correction that it undoes."""
    known = Correction.all_in(ledger)
    own = [c for c in known if (c.network, c.stream) == (draft.network, draft.stream)]
    if by := next((c for c in own if c.undoes == draft.undoes), None):
        raise InputError(f"correction {draft.undoes} was undone already, by correction {by.seq}")
    undone = {c.undoes for c in own}
    standing = {str(c.seq): c for c in own if not c.undoes and c.seq not in undone}
    if not (meant := standing.get(str(draft.undoes))):
        raise InputError(
            f"--undo: {draft.network}.{draft.stream} has no correction {draft.undoes} in force; "
            + suggest("", standing)
        )
    return replace(draft, start=meant.start, end=meant.end)


def cautions(draft: Correction, lines: list[Line]) -> Iterator[str]:
    """Warns if one proving may be applied twice. `lines` are the period's, before this draft."""
    if not draft.factor:
        return
    if earlier := sorted({change.correction.seq for line in lines for change in line.changes}):
        yield f"It applies on top of correction {', '.join(map(str, earlier))}."
    if len(factors := dict.fromkeys(f"{line.terms.factor:g}" for line in lines)) > 1:
        yield f"It applies on top of each meter factor in that period: {', '.join(factors)}."


def _edge(option: str, time: float, spans: list[tuple[float, float]], clock: TimeFormat) -> float:
    near = [edge for span in spans for edge in span if abs(edge - time) <= SHOWN_S]
    edge = min(near, key=lambda edge: (round(abs(edge - time), 3), edge), default=time)
    for opens, closes in spans:
        if opens + EDGE_S < edge < closes - EDGE_S:
            raise InputError(
                f"{option}: {clock(time)} cuts a window; take {clock(opens)} or {clock(closes)}"
            )
    return edge
