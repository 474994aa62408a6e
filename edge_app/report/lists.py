"""The tables of what happened: findings, meter ratios, totalisers, batches and events."""

from collections import Counter
from collections.abc import Iterator
from functools import reduce

from edge_app.ledger.entries import Batch, Break, Event
from edge_app.report.account import Account, Plot
from edge_app.report.blocks import Cell, Phrase, StatementPart, StatementTable, Tone
from edge_app.report.figures import amount, share, spaced
from edge_app.report.periods import Periods
from edge_app.report.sums import NetworkSum
from edge_app.report.tables import usual_amount
from edge_app.report.trace import TracePiece

MOST_EVENTS = 20  # of one kind: a loose wire can leave thousands
MOST_BREAKS_SHOWN = 5
TONES: dict[str, Tone] = {"warning": "uncertain", "error": "bad", "critical": "bad"}


def findings(account: Account, periods: Periods) -> StatementTable:
    rows: list[list[Cell]] = [
        [
            periods.span(episode.start, episode.end),
            str(episode.windows),
            Phrase(episode.finding.kind, "bad" if episode.lasting else "uncertain"),
            episode.finding.message,
        ]
        for episode in account.episodes
    ]
    return StatementTable(
        "Findings", ["Between", "Windows", "Kind", "Message of the last window"], rows, 1
    )


def ratios(plots: dict[str, Plot]) -> StatementTable:
    """The chart's figures: in all, and at either end of the period, so that a drift shows."""
    rows: list[list[Cell]] = []
    for name, plot in plots.items():
        pieces, factors = list(plot.value), list(plot.measured)
        tenth = max(len(pieces) // 10, 1)
        means = (
            reduce(TracePiece.joined, p).mean for p in (pieces, pieces[:tenth], pieces[-tenth:])
        )
        factor = f"{factors[-1].mean:.4f}" if factors else "-"
        rows.append([name, *(f"{mean:.4f}" for mean in means), factor])
    headers = ["Stream", "Mean", "First tenth", "Last tenth", "Last meter factor"]
    return StatementTable("Reconciled ÷ measured", headers, rows, 4)


def totalisers(account: Account, whole: NetworkSum, periods: Periods) -> StatementTable:
    rows: list[list[Cell]] = []
    for name, totals in account.totalisers.items():
        stream, like = whole.stream(name), usual_amount(name, whole)
        counted = None if totals.closing is None else stream.counted
        figures = totals.opening, totals.closing, counted
        amounts = [amount(x, like) for x in (*figures, stream.measured + stream.bridged)]
        rows.append([name, *amounts, _breaks(totals.breaks, periods)])
    headers = ["Stream", "Opening", "Closing", "Counted", "Measured + bridged", "Breaks"]
    return StatementTable(f"Totalisers, {whole.unit}", headers, rows, 4)


def _breaks(breaks: tuple[Break, ...], periods: Periods) -> Phrase:
    told = [f"{step.kind} at {periods.clock(step.time)}" for step in breaks[:MOST_BREAKS_SHOWN]]
    more = [f"{len(breaks) - len(told)} more"] * (len(breaks) > len(told))
    return Phrase("; ".join(told + more), "uncertain" if breaks else "")


def batches(finished: list[Batch], running: Batch | None, periods: Periods) -> StatementTable:
    listed = list(filter(None, [*finished, running]))
    ua = next((batch.ua_kw_k for batch in listed if batch.ua_kw_k), None)  # if it moves
    rows: list[list[Cell]] = [
        [
            f"{batch.batch}: {periods.span(batch.start, batch.end)}"
            + ", so far" * (batch is running),
            amount(batch.heat_kj, batch.heat_kj) if batch.good_s or batch.uncertain_s else "-",
            amount(batch.peak_qr_kw, batch.peak_qr_kw or 0),
            *([amount(batch.ua_kw_k, ua), amount(batch.ua_uncertainty95_kw_k, ua)] if ua else []),
            share(batch.good_s, batch.end - batch.start),
            share(batch.good_s + batch.uncertain_s, batch.end - batch.start),
            "" if batch.peak_time is None else periods.clock(batch.peak_time),
        ]
        for batch in listed
    ]
    figures = ["Heat, kJ", "Peak Qr, kW", *["UA, kW/K", "±kW/K"] * bool(ua), "Good", "Covered"]
    return StatementTable(
        "Batches, each in full", ["Batch", *figures, "Peak at"], rows, len(figures)
    )


def events(listed: list[Event], periods: Periods) -> Iterator[StatementPart]:
    seen = Counter[str]()
    rows: list[list[Cell]] = []
    for event in listed:
        seen[event.event] += 1
        if seen[event.event] <= MOST_EVENTS:
            kind = Phrase(spaced(event.event), TONES.get(event.level, ""))
            rows.append([periods.clock(event.time), kind, event.message])
    yield StatementTable("Events", ["Time", "Event", "Message"], rows)
    if more := [f"{n - MOST_EVENTS} {spaced(kind)}" for kind, n in seen.items() if n > MOST_EVENTS]:
        yield Phrase(f"Later events, not listed: {', '.join(more)}. `skidwise export` gives all.")
