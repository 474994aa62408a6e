"""One network's billable amounts over a period, and the tables that show how they come about."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

from edge_app import units
from edge_app.billing.billing import Adjustment, Line
from edge_app.ledger.manual_records import Correction
from edge_app.report.account import LASTING_KINDS
from edge_app.report.blocks import Cell, Phrase, StatementPart, StatementTable
from edge_app.report.figures import amount
from edge_app.report.periods import Periods
from edge_app.report.sums import LEAST_REPORTED_GAP_S, NetworkSum
from edge_app.report.tables import usual_amount
from edge_app.wording import counted, duration

BASIS = {
    False: "Billable is (measured + bridged) × meter factor, after corrections.",
    True: "Billable is the reconciled {}, with its gaps bridged, after corrections.",
}


class Meter(NamedTuple):
    tag: str | None
    factor: float
    uncertainty: str


@dataclass
class InvoiceItem:
    """One stream."""

    booked: float = 0.0
    billable: float = 0.0
    seconds: float = 0.0  # the time within the period that `billable` covers
    earlier_s: float = 0.0  # before the period, of a gap that ended in it
    known: bool = False
    bases: set[bool] = field(default_factory=set)  # whether the reconciled amount is billed
    meters: list[tuple[Meter, float]] = field(default_factory=list)  # each change, with its time


class Invoice:
    def __init__(self, unit: str) -> None:
        self.unit, self.noun = unit, units.noun(unit)
        self.items: defaultdict[str, InvoiceItem] = defaultdict(InvoiceItem)
        self.corrections: dict[Correction, tuple[float, float]] = {}  # the amount before and after
        self.adjustments: list[Adjustment] = []

    def add(self, lines: dict[str, Line], start: float, period_start: float) -> None:
        """One window, which begins at `start`."""
        for name, line in lines.items():
            item = self.items[name]
            item.booked += line.booked or 0.0
            item.billable += line.billable or 0.0
            before_s = sum(max(min(b, period_start) - a, 0) for a, b in line.earlier)
            item.seconds += max(line.seconds - before_s, 0.0)
            item.earlier_s += before_s
            item.known |= line.billable is not None
            item.bases.add(line.terms.reconciled)
            meter = Meter(line.terms.meter, line.terms.factor, line.terms.uncertainty)
            if not item.meters or item.meters[-1][0] != meter:
                item.meters.append((meter, start))
            for correction, before, after in line.changes:
                so_far = self.corrections.get(correction, (0.0, 0.0))
                self.corrections[correction] = so_far[0] + before, so_far[1] + after

    def headers(self, *words: str) -> list[str]:
        return [f"{word}, {self.unit}" for word in words]

    def prior(self, stream: str) -> float:
        return sum(a.after - a.before for a in self.adjustments if a.stream == stream)


def blocks(
    network: str, invoice: Invoice, whole: NetworkSum, periods: Periods
) -> Iterator[StatementPart]:
    like = max((usual_amount(name, whole) for name in whole.streams), default=1e3)
    yield _billable(network, invoice, whole, like)
    bases = {basis for item in invoice.items.values() for basis in item.bases}
    changed = ["The basis changed within the period."] * (len(bases) > 1)
    yield Phrase(
        " ".join([*changed, *(BASIS[basis].format(invoice.noun) for basis in sorted(bases))])
    )
    yield _corrections(invoice, periods, like)
    yield _adjustments(invoice, periods, like)
    yield _meters(invoice, periods)


def _billable(network: str, invoice: Invoice, whole: NetworkSum, like: float) -> StatementTable:
    """The columns for corrections and prior periods are there only if there are any."""
    corrected, adjusted = bool(invoice.corrections), bool(invoice.adjustments)
    rows: list[list[Cell]] = []
    for name in dict.fromkeys([*invoice.items, *(a.stream for a in invoice.adjustments)]):
        item, prior = invoice.items.get(name, InvoiceItem()), invoice.prior(name)
        change = amount(item.billable - item.booked, like, "+")
        billable = amount(item.billable if item.known else None, like)
        due = amount(item.billable + prior if item.known or prior else None, like)
        rows.append(
            [
                name,
                *[amount(item.booked if item.known else None, like), change] * corrected,
                billable,
                *[amount(prior, like, "+"), due] * adjusted,
                _remarks(name, item, whole, invoice.noun),
            ]
        )
    figures = invoice.headers("As booked", "Corrections") * corrected + invoice.headers("Billable")
    figures += invoice.headers("Prior periods", "To invoice") * adjusted
    return StatementTable(
        f"Billable {invoice.noun} of {network}", ["Stream", *figures, "Remarks"], rows, len(figures)
    )


def _remarks(name: str, item: InvoiceItem, whole: NetworkSum, noun: str) -> Phrase:
    """Anything that a reader should look into before invoicing."""
    if not (item.known or any(item.bases) or any(meter.tag for meter, _ in item.meters)):
        return Phrase(f"no meter, so no measured {noun}")
    unbilled_s, doubted = whole.seconds - item.seconds, whole.stream(name).uncertain
    serious = any(
        kind in LASTING_KINDS and (name in suspects or not suspects)
        for kind, suspects in whole.findings
    )
    earlier_s = item.earlier_s
    remarks = {
        f"no {noun} is billed here for {duration(unbilled_s)}": unbilled_s > LEAST_REPORTED_GAP_S,
        f"with {duration(earlier_s)} from before the period": earlier_s > LEAST_REPORTED_GAP_S,
        f"uncertain in {counted(doubted, 'window')}": doubted,
        "see its gross errors": serious,
    }
    told = "; ".join(words for words, holds in remarks.items() if holds)
    slight = not told or (whole.nearly_whole(name) and not doubted)
    return Phrase(told, "bad" if serious else "" if slight else "uncertain")


def _corrections(invoice: Invoice, periods: Periods, like: float) -> StatementTable:
    rows: list[list[Cell]] = [
        [
            f"{c.seq}: {c.stream}",
            amount(before, like),
            amount(after - before, like, "+"),
            amount(after, like),
            f"{periods.span(c.start, c.end)}: {_told(c)}",
        ]
        for c, (before, after) in sorted(invoice.corrections.items(), key=lambda item: item[0].seq)
    ]
    headers = ["Correction", *invoice.headers("Before", "Change", "After"), "Period and reason"]
    return StatementTable("Corrections", headers, rows, 3)


def _adjustments(invoice: Invoice, periods: Periods, like: float) -> StatementTable:
    rows: list[list[Cell]] = []
    for a in invoice.adjustments:
        causes = [f"correction {c.seq}, {_told(c)}" for c in a.corrections]
        if a.late_windows:
            causes.append(f"{counted(a.late_windows, 'window')} booked after the close")
        amounts = (
            amount(a.before, like),
            amount(a.after - a.before, like, "+"),
            amount(a.after, like),
        )
        period = periods.span(a.closing.start, a.closing.end)
        rows.append([a.stream, *amounts, f"{period}: {'; '.join(causes)}"])
    headers = ["Stream", *invoice.headers("Billed", "Change", "Now"), "Closed period and cause"]
    return StatementTable("Prior-period adjustments", headers, rows, 3)


def _meters(invoice: Invoice, periods: Periods) -> StatementTable:
    """A row for each meter, and another for each change within the period."""
    rows: list[list[Cell]] = [
        [name, f"{meter.factor:.10g}", meter.uncertainty, meter.tag, periods.clock(since)]
        for name, item in invoice.items.items()
        for meter, since in item.meters
        if meter.tag
    ]
    return StatementTable(
        "Meters", ["Stream", "Meter factor", "Uncertainty", "Tag", "From"], rows, 2
    )


def _told(correction: Correction) -> str:
    return f"{correction.what}, by {correction.by}: {correction.reason}"
