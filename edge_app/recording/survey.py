"""One look over the finished rows: what they cover, and whether a stamp is wild."""

import math
from collections.abc import Iterator, Sequence
from datetime import datetime
from itertools import chain

from edge_app.recording.cells import EMPTY, NO_NUMBER
from edge_app.recording.pace import Spanned
from edge_app.recording.report import Refusal, Report, counted, duration, listed
from edge_app.site.site import Site

LONGEST_SILENCE_S = 180 * 86400  # less than a mistyped year
MOST_EMPTY_WINDOWS = 100_000  # in one silence


def survey(rows: Iterator[Spanned], signals: Sequence[str], site: Site, report: Report) -> int:
    """Adds to the report, and returns the number of rows."""

    def shown(time: float) -> str:
        return f"{datetime.fromtimestamp(time, site.timezone):%Y-%m-%d %H:%M:%S}"

    windows = (MOST_EMPTY_WINDOWS * network.window for network in site.networks.values())
    longest = min([LONGEST_SILENCE_S, *windows])
    first = last = next(rows)
    count, gaps, lost_s, first_gap = 0, 0, 0.0, ""
    silent, doubted = list(range(len(signals))), set[int]()
    for row in chain([first], rows):
        if (step := row.time - last.time) > longest:
            raise Refusal(
                f"{shown(row.time)} is {duration(step)} after the stamp before it in time, "
                f"{shown(last.time)} on line {last.line}; correct the wrong one, or split the file",
                row.line,
            )
        if step > last.span * 1.001:
            gaps, lost_s = gaps + 1, lost_s + step - last.span
            first_gap = first_gap or shown(last.time + last.span)
        if silent:
            silent = [k for k in silent if math.isnan(row.values[k])]
        doubted.update(row.doubted)
        count, last = count + 1, row
    if len(silent) == len(signals) and report.count("cell", NO_NUMBER):
        raise Refusal("\n  ".join(["has no readings that are numbers", *report.lines()]))
    report.notes.insert(0, f"{counted(count, 'scan')}, {shown(first.time)} to {shown(last.time)}")
    if silent:
        report.note(f"has no readings of {listed([signals[k] for k in silent])}")
    if doubted:
        report.note(
            f"some readings of {listed([signals[k] for k in sorted(doubted)])} are uncertain"
        )
    if report.count("cell", EMPTY) > count / 4:
        report.note("empty cells are missing readings; if they mean no change, add --hold")
    if gaps:
        report.note(
            f"left {counted(gaps, 'gap')} unfilled, {duration(lost_s)} in all (first at "
            f"{first_gap}); if values are logged only on change, add --hold"
        )
    return count
