"""The figure to invoice. It is never stored, but calculated from the records up to some point.

booked, then each correction in turn  →  billable
a closed period                       →  as of the last record that its closing saw
what later records would change in it →  an adjustment, in the first period still open

Closed periods are calculated again each time, so these rules must never change for old records.
"""

import math
from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cache
from typing import NamedTuple

from edge_app import units
from edge_app.billing.terms import Terms, terms_in
from edge_app.ledger.entries import REPEATED, WindowRecord
from edge_app.ledger.manual_records import Closing, Correction
from edge_app.ledger.reader import Ledger
from edge_app.ledger.setup import site_hash
from edge_app.site.site import Site

Tag = tuple[str, str, str]  # a network, a stream, and its booked unit


class CorrectionEffect(NamedTuple):
    correction: Correction
    before: float
    after: float


@dataclass
class Line:
    """One stream of one window. An amount is None if nothing gives one."""

    terms: Terms
    unit: str
    booked: float | None  # before any correction
    billable: float | None
    seconds: float  # the time that `billable` covers, including `earlier`
    # A gap's amount is booked in the window where the gap ends. These are the parts of the gap that
    # lie before this window's start.
    earlier: list[tuple[float, float]] = field(default_factory=list)
    earlier_rate: float = 0.0  # amount a second
    changes: list[CorrectionEffect] = field(default_factory=list)

    @classmethod
    def of(cls, record: WindowRecord, name: str, terms: Terms) -> "Line":
        window, totals = record.window, record.totals.get(name)
        amount, seconds = None, 0.0
        if stream := window.streams.get(name):
            seconds = stream.coverage * (window.end - window.start)
            if terms.reconciled:
                amount = stream.amount
            elif stream.measured_amount is not None:
                amount = stream.measured_amount * terms.factor
                seconds = stream.read_s(seconds, units.per_second(window.unit))
        line = cls(terms, window.booked_unit, amount, amount, 0.0 if amount is None else seconds)
        if totals and totals.bridged_since is not None:
            bridged, bridged_s = totals.bridged, totals.bridged_s
            if terms.reconciled:  # it may already include inferred flow for part of the gap
                bridged, bridged_s = totals.unreconciled, totals.unreconciled_s
            if bridged_s:
                line.booked = line.billable = (amount or 0.0) + bridged * terms.factor
                line.seconds += bridged_s
                since = totals.bridged_since + record.scan_s  # that reading stands for its scan
                since = max(since, window.start - totals.bridged_s)  # the clock may have been set
                if window.start - since > 1e-3:
                    line.earlier = [(since, window.start)]
                    line.earlier_rate = bridged * terms.factor / totals.bridged_s
        return line

    def correct(self, correction: Correction, record: WindowRecord) -> None:
        before, window = self.billable, record.window
        seen = record.seq <= correction.through
        # If the clock was set back, a later window can have the same times. Its flow is not the one
        # that was corrected.
        within = correction.holds(window.start) and (seen or REPEATED not in record.flags)
        # The network's unit may since have changed to another kind.
        agreed = correction.agreed if correction.unit == self.unit else None
        if correction.factor and within and self.billable is not None:
            self.billable *= correction.factor
            self.earlier_rate *= correction.factor
        elif agreed is not None and within:
            # What is left of the gap lies before the period, and stays.
            self._remove_agreed_time(correction)
            own_s, earlier_s = window.end - window.start, sum(b - a for a, b in self.earlier)
            share = agreed * own_s / correction.seconds if seen else 0.0
            self.billable, self.seconds = share + self.earlier_rate * earlier_s, own_s + earlier_s
        elif agreed is not None and self.billable is not None:
            self._remove_agreed_time(correction)
        if self.billable != before:
            self.changes.append(CorrectionEffect(correction, before or 0.0, self.billable or 0.0))

    def _remove_agreed_time(self, agreed: Correction) -> None:
        """The part of a gap that has an agreed amount is not billed again where the gap ends."""
        if seconds := sum(agreed.overlap_s(*span) for span in self.earlier):
            self.billable = (self.billable or 0.0) - self.earlier_rate * seconds
            self.seconds = max(self.seconds - seconds, 0.0)
            self.earlier = [
                (a, b)
                for start, end in self.earlier
                for a, b in ((start, min(end, agreed.start)), (max(start, agreed.end), end))
                if b > a
            ]


class Adjustment(NamedTuple):
    """By how much later records change one stream in one closed period."""

    closing: Closing
    network: str
    stream: str
    unit: str
    before: float
    after: float
    corrections: tuple[Correction, ...]
    late_windows: int


class Billing:
    def __init__(self, ledger: Ledger, site: Site, closing: Closing | None = None) -> None:
        """With a `closing`, it bills as if that were recorded, and nothing were booked after it."""
        self._ledger, self._site = ledger, site
        self.through = closing.through if closing else ledger.head.seq
        self.corrections = [c for c in Correction.all_in(ledger) if c.seq <= self.through]
        closings = {*Closing.all_in(ledger), *filter(None, [closing])}
        known = (c for c in closings if c.through <= self.through)
        self.closings = sorted(known, key=lambda c: (c.through, c.start))
        self.used: set[int] = set()  # the records that the figures so far were calculated from
        self._terms, self._in_force = cache(self._read_terms), cache(self._find_in_force)

    def closing_at(self, time: float) -> Closing | None:
        return next((closing for closing in self.closings if closing.holds(time)), None)

    def is_late(self, record: WindowRecord) -> bool:
        """Whether it was booked into a period that was already closed."""
        closing = self.closing_at(record.window.start)
        return closing is not None and record.seq > closing.through

    def stated(self, record: WindowRecord) -> dict[str, Line]:
        """The figures for a statement. In a closed period, they are those of the close."""
        closing = self.closing_at(record.window.start)
        return self.lines(record, closing.through if closing else math.inf)

    def lines(self, record: WindowRecord, through: float = math.inf) -> dict[str, Line]:
        """By stream, as the records up to `through` give them."""
        if record.seq > through:
            return {}
        self.used.add(record.seq)
        network = record.window.network
        terms = self._terms(record.site_hash)[network]
        lines = {name: Line.of(record, name, own) for name, own in terms.items()}
        for correction in self._in_force(through):
            if correction.network == network and correction.stream in lines:
                lines[correction.stream].correct(correction, record)
        return lines

    def adjustments(self, start: float, end: float) -> Iterator[Adjustment]:
        """The adjustments that belong in this period's statement.

        When a record changes a closed period, its adjustment is dated at the end of the latest
        period that was closed then. So it appears in exactly one statement, however the periods are
        chosen.
        """
        for k, last in enumerate(self.closings, 1):
            closed = self.closings[:k]
            until = self.closings[k].through if k < len(self.closings) else self.through
            if start <= max(closing.end for closing in closed) < end:
                for closing in closed:
                    yield from self._adjust(closing, last.through, until)

    def site_text(self, wanted: str) -> str:
        """The file on the disk is used if the ledger's copy of it is damaged."""
        text = self._site.text
        return text if site_hash(text) == wanted else self._ledger.site_text(wanted)

    def _adjust(self, closing: Closing, after: int, through: int) -> Iterator[Adjustment]:
        fresh = [
            c
            for c in self.corrections
            if after < c.seq <= through
            # An agreed amount also reaches the later window in which its gap ended.
            and (
                c.overlap_s(closing.start, closing.end) or (not c.factor and c.start < closing.end)
            )
        ]
        booked = self._ledger.places(closing.start, closing.end)
        if not fresh and not any(after < place.seq <= through for place in booked):
            return
        before, now = defaultdict[Tag, float](float), defaultdict[Tag, float](float)
        causes, late = defaultdict[Tag, set[int]](set), Counter[Tag]()
        for record in self._ledger.windows(closing.start, closing.end):
            old = self.lines(record, after)
            for name, line in self.lines(record, through).items():
                key, then = (record.window.network, name, line.unit), old.get(name)
                before[key] += (then.billable or 0.0) if then else 0.0
                now[key] += line.billable or 0.0
                late[key] += not then
                causes[key] |= _numbers(line) ^ (_numbers(then) if then else set())
        for key, amount in now.items():
            if amount != before[key]:
                named = tuple(c for c in fresh if {c.seq, c.undoes} & causes[key])
                yield Adjustment(closing, *key, before[key], amount, named, late[key])

    def _find_in_force(self, through: float) -> list[Correction]:
        known = [correction for correction in self.corrections if correction.seq <= through]
        undone = {correction.undoes for correction in known}
        return [c for c in known if not c.undoes and c.seq not in undone]

    def _read_terms(self, wanted: str) -> dict[str, dict[str, Terms]]:
        return terms_in(self.site_text(wanted))


def _numbers(line: Line) -> set[int]:
    return {change.correction.seq for change in line.changes}
