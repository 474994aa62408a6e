"""`report` and `replay --html`, as the two parties to a sale would read them."""

import asyncio
import math
import re
import sqlite3
from contextlib import closing
from dataclasses import replace
from datetime import UTC, date, datetime
from html.parser import HTMLParser
from shutil import copytree

import numpy as np
import pytest

from edge_app.engine.estimates import (
    BookedStream,
    BookedWindow,
    Finding,
    Imbalance,
    Quality,
    Verdict,
)
from edge_app.ledger.entries import BOOKING_FAILED, REPEATED, Break, Event, Totals
from edge_app.report.account import total
from edge_app.report.blocks import Notices, Table, said
from edge_app.report.figures import THOUSANDS
from edge_app.report.from_ledger import from_ledger
from edge_app.report.layout import layout
from edge_app.report.page import page
from edge_app.report.statement import Statement
from edge_app.report.trace import MOST_PIECES, Trace
from edge_app.site.load import parse_site
from tests.gateway import FLOWS, HOUR, REACTOR, SITE, START, Gateway
from tests.tools import EXAMPLES, json_lines, skidwise

BERLIN = SITE.replace('scan = "60s"', 'timezone = "Europe/Berlin"\ncontract_hour = 6')
EXAMPLE = EXAMPLES / "ethylene-3.toml", EXAMPLES / "ethylene-3.csv"
MASS = r"\b\d{5,6}\b"
ODD = "</style><script>[bold]&amp;"


def window(start, seconds=HOUR, load=1.0, coverage=1.0, quality=Quality.GOOD, off=0.0, **changes):
    """In t/h, with bands of 0.1."""
    streams = {}
    for name, flow in FLOWS.items():
        flow *= load
        kg = flow / 3.6 * seconds * coverage
        streams[name] = BookedStream(flow, flow, 0.1, quality, kg, kg, coverage, seconds)
    imbalances = (Imbalance("supply = a + b", off, 0.1),)
    head = "gas", start, start + seconds, 60, coverage, "t/h", Verdict.BALANCED, 0.0, 1
    return replace(BookedWindow(*head, streams, imbalances, ()), **changes)


def empty(start, seconds=HOUR):
    nothing = BookedStream(None, None, None, Quality.BAD, None, None, 0.0, 0.0)
    streams = dict.fromkeys(FLOWS, nothing)
    return window(start, seconds, streams=streams, imbalances=(), verdict=Verdict.NO_DATA, dof=0)


def statement_of(windows, site=SITE, *period):
    statement = Statement(parse_site(site), *period)
    for added in windows:
        statement.accounts["gas"].add(*(added if isinstance(added, tuple) else (added,)))
    return statement


def table(statement, step, title):
    """Its cells' text, by the row's name and the header."""
    found = next(b for b in layout(statement, step) if isinstance(b, Table) and b.title == title)
    rows = [
        [said(cell).text.replace(THOUSANDS, "") for cell in row]
        for row in (*found.rows, found.total)
        if row
    ]
    return {row[0]: dict(zip(found.headers, row, strict=True)) for row in rows}


def warnings(statement):
    return " ".join(n.text for b in layout(statement) if isinstance(b, Notices) for n in b.items)


class Page(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.tags, self.text = [], ""
        self.feed(html)

    def handle_starttag(self, tag, attributes):
        self.tags.append((tag, dict(attributes)))

    def handle_data(self, data):
        self.text += f"{data} ".replace(THOUSANDS, "")

    def drawn(self, name):
        return [a["d"] for tag, a in self.tags if tag == "path" and a["class"] == name]


@pytest.mark.parametrize(
    ("month", "odd_day"), [(3, "2026-03-28 (23 h)"), (10, "2026-10-24 (25 h)")]
)
def test_hours_add_up_to_days_and_days_to_the_month(month, odd_day):
    periods = statement_of([], BERLIN).periods
    start, end = (periods.start_of(date(2026, m, 1)) for m in (month, month + 1))
    loads = np.random.default_rng(1).uniform(0.5, 1, round((end - start) / HOUR)).tolist()
    windows = [window(start + k * HOUR, load=load) for k, load in enumerate(loads)]
    statement = statement_of(windows, BERLIN)
    hours, days, (whole,) = (
        statement.accounts["gas"].rows(start, end, step) for step in ("hour", "day", "month")
    )
    assert (len(hours), len(days)) == (743 if month == 3 else 745, 31)
    for day in days:
        assert datetime.fromtimestamp(day.start, periods.timezone).hour == 6
        own = [hour.streams["a"].reconciled for hour in hours if day.start <= hour.start < day.end]
        assert day.streams["a"].reconciled == pytest.approx(math.fsum(own), abs=1e-3)
    assert whole.streams["a"].reconciled == pytest.approx(21600 * math.fsum(loads), abs=1e-3)
    assert total(days).streams["a"].reconciled == pytest.approx(
        whole.streams["a"].reconciled, abs=1e-3
    )
    assert table(statement, "day", "a by day")[odd_day]["Covered"] == "100 %"
    assert len(table(statement, "hour", "a by hour")) == len(hours) + 1  # no two have one name
    assert warnings(statement).startswith("No gaps")


def test_a_band_does_not_shrink_with_time_and_imbalances_that_cancel_are_counted():
    statement = statement_of(window(START + k * HOUR, off=0.2 * (-1) ** k) for k in range(24))
    assert table(statement, "hour", "supply by hour")["Total"]["95 % band, ±kg"] == "2400"
    balance = table(statement, "hour", "supply = a + b by hour")["Total"]
    assert (balance["In − out, kg"], balance["Remarks"]) == ("+0", "out of band 24/24")


def test_a_small_imbalance_that_lasts_is_told():
    statement = statement_of(window(START + k * HOUR, off=0.11) for k in range(2))
    assert "is open by more than its band" in warnings(statement)


def test_a_month_hides_no_gap_and_no_doubt():
    windows = [window(START + k * HOUR) for k in range(700)]
    windows[5] = window(windows[5].start, coverage=0.5, quality=Quality.UNCERTAIN)
    windows[9] = empty(windows[9].start)
    del windows[20]
    statement = statement_of(windows)
    row = table(statement, "month", "")["supply"]
    assert (row["Uncertain, kg"], row["Covered"]) == ("18000", "99.6 %")
    assert row["Remarks"] == "gap of 2 h 30 min; bad 1/699; uncertain 1/699"
    assert table(statement, "hour", "a by hour")["2026-03-02 20:00"]["Remarks"] == "no value"
    shown = Page(page(statement))
    assert shown.drawn("missing")[1].count("M") == 2  # the first is the legend's
    assert shown.drawn("partial")


def test_one_lost_second_is_not_rounded_to_full_coverage():
    statement = statement_of([window(START, coverage=3599 / 3600), window(START + HOUR)])
    assert table(statement, "day", "")["a"]["Covered"] == "99.9 %"


@pytest.mark.parametrize(
    ("lost_s", "amber"),
    [([1], False), ([2] * 24, False), ([10] * 24, True), ([80], True)],
    ids=["one poll", "a few an hour", "too many", "an outage"],
)
def test_missed_polls_are_told_but_are_no_warning(lost_s, amber):
    lost = enumerate([*lost_s, *[0] * (24 - len(lost_s))])
    statement = statement_of(window(START + k * HOUR, coverage=1 - s / HOUR) for k, s in lost)
    notices, sums = (
        next(b for b in layout(statement) if isinstance(b, c)) for c in (Notices, Table)
    )
    for cells in notices.items, sums.rows[0]:
        assert any(said(cell).tone == "uncertain" for cell in cells) == amber
    assert f" {sum(lost_s)} s" in warnings(statement).replace("4 min", "240 s")
    assert "No gaps" not in warnings(statement)


def test_repeated_times_count_twice_and_hide_no_gap():
    again = window(START, HOUR), {}, (REPEATED,)
    statement = statement_of([window(START), again], SITE, START, START + 2 * HOUR)
    row = table(statement, "day", "")["supply"]
    assert (row["Reconciled, kg"], row["Covered"]) == ("72000", "66.6 %")
    assert "times repeat in 1 window" in warnings(statement)
    assert "Only 2026-03-02 00:00 to 01:00 is booked" in warnings(statement)


def test_a_failed_window_a_new_unit_and_a_new_stream():
    failed = replace(empty(START + HOUR), streams={}), {}, (BOOKING_FAILED,)
    in_kg_s = BookedStream(10.0, 10.0, 0.1, Quality.GOOD, 36000.0, 36000.0, 1.0, HOUR)
    streams = {"supply": in_kg_s, "c": in_kg_s}
    changed = window(START + 2 * HOUR, unit="kg/s", streams=streams, imbalances=())
    statement = statement_of([window(START), failed, changed])
    rows = table(statement, "day", "")
    assert [row["Covered"] for row in rows.values()] == ["66.6 %", "33.3 %", "33.3 %", "33.3 %"]
    assert (rows["supply"]["Reconciled, kg"], rows["supply"]["95 % band, ±kg"]) == ("72000", "460")
    assert "failed to reconcile 1 window" in warnings(statement)
    assert [p.mean for p in statement.accounts["gas"].flows["supply"].value] == [10, 10]


def test_a_wrong_date_leaves_few_rows():
    statement = statement_of([window(0), empty(HOUR, START - HOUR), window(START)])
    assert len(table(statement, "hour", "a by hour")) < 8
    assert table(statement, "month", "a by month")["1970-01"]["Covered"] == "0.1 %"
    assert len(page(statement)) < 50_000


def test_a_fault_is_one_finding_across_a_gap_and_another_after_a_sound_hour():
    biased = {"findings": (Finding("bias", ("a",), 1.0, "a reads high"),)}
    kinds = [biased, None, biased, {}, biased]
    windows = [
        empty(START + k * HOUR) if kind is None else window(START + k * HOUR, **kind)
        for k, kind in enumerate(kinds)
    ]
    assert list(table(statement_of(windows), "hour", "Findings")) == [
        "2026-03-02 00:00 to 03:00",
        "2026-03-02 04:00 to 05:00",
    ]


def test_a_totalisers_reset_and_a_gap_from_before_the_period_are_told():
    totals = Totals(9e5, 100.0, 7e4, 5e4, 5000.0, START - 5000, (Break("reset", START, 9e5, 0.0),))
    told = warnings(statement_of([(window(START), {"supply": totals})]))
    assert "goes back to 2026-03-01 22:36:40" in told
    assert "had 1 reset" in told


def test_a_trace_stays_small_and_keeps_its_peak_and_its_gap():
    trace, values = Trace(), np.ones(10**6)
    values[123_456], values[500_000:500_010] = 9, np.nan
    for part in np.split(np.arange(len(values)), 100):
        trace.extend(START + part, np.ones(len(part)), values[part])
    assert MOST_PIECES / 2 <= len(trace) <= MOST_PIECES
    assert (max(p.high for p in trace), sum(p.seconds for p in trace)) == (9, 10**6 - 10)


def test_a_flood_of_events_is_counted_and_buries_no_other():
    statement = statement_of([window(START)])
    statement.events = [Event(START + k, "device_lost", "warning", "lost", {}) for k in range(99)]
    statement.events.append(Event(START + 99, "note", "info", ODD, {}))
    shown = Page(page(statement))
    assert "not listed: 79 device lost" in shown.text
    assert ODD in shown.text


async def morning(gateway):
    """Down from 01:30 to 03:00; `a` is not read for 30 minutes, then reads high. Up to 06:30."""
    await gateway.run(1.5 * HOUR)
    gateway.clock.reboot(1.5 * HOUR)
    async with gateway.running():
        gateway.faults = lambda readings: readings | {"a": math.nan}
        await gateway.scan(HOUR / 2)
        gateway.faults = lambda readings: readings
        await gateway.scan(HOUR)
        gateway.faults = lambda readings: readings | {"a": readings["a"] + 2}
        await gateway.scan(2 * HOUR)


@pytest.fixture(scope="module")
def gateway(tmp_path_factory):
    made = Gateway(tmp_path_factory.mktemp("morning"), SITE + REACTOR, noise=0.2)
    asyncio.run(morning(made))
    return made


def test_the_statement_agrees_with_the_export_and_keeps_bridged_mass_apart(gateway):
    exported = json_lines(skidwise("export", gateway.path, "--json"))
    statement = from_ledger(gateway.site, -math.inf, math.inf)
    assert statement.period() == (START, START + 6 * HOUR)  # the open window is not a gap
    rows = table(statement, "day", "")
    for name, row in rows.items():
        booked = sum(w["streams"][name]["mass_kg"] or 0 for w in exported)
        assert (row["Reconciled, kg"], row["Covered"]) == (f"{booked:.0f}", "75.0 %")
    assert float(rows["supply"]["Bridged, kg"]) == pytest.approx(54000, abs=20)
    assert "The measured mass of a lacks 30 min" in warnings(statement)
    assert (
        table(statement, "hour", "supply = a + b by hour")["2026-03-02 03:00"]["Tested"] == "50.0 %"
    )


def test_a_window_that_reaches_into_the_period_is_left_to_the_one_before(gateway):
    statement = from_ledger(gateway.site, START + 3.5 * HOUR, START + 4.5 * HOUR)
    assert table(statement, "day", "")["b"]["Covered"] == "100 %"
    assert "these sums run from 2026-03-02 04:00 to 05:00" in warnings(statement)
    assert sum(piece.seconds for piece in statement.heats["R"].doubt) == HOUR


def test_the_terminal_and_the_page_say_the_same(gateway, tmp_path):
    period = "--from", "2026-03", "--to", "2026-04"
    text = skidwise("report", gateway.path, *period).stdout
    assert not skidwise("report", gateway.path, *period, "--html", tmp_path / "r.html").stdout
    shown = Page((tmp_path / "r.html").read_text())
    head = re.search("[0-9a-f]{64}", skidwise("verify", gateway.path).stdout)[0]
    for words in "check or allocation value", "supply by day", "Qr has a value", "Bridged", head:
        assert words in text
        assert words in shown.text
    assert (
        set(re.findall(MASS, text))
        == set(re.findall(MASS, shown.text.partition("From the ledger")[2]))
        != set()
    )
    for name in "readings", "measured", "reconciled", "imbalance", "band", "heat", "missing":
        assert shown.drawn(name)
    assert not [a for _, a in shown.tags if {"src", "href"} & set(a)]


def test_a_narrow_terminal_cuts_no_number(gateway, monkeypatch):
    wide = skidwise("report", gateway.path).stdout
    for name, value in {"COLUMNS": "50", "FORCE_COLOR": "1", "TERM": "xterm"}.items():
        monkeypatch.setenv(name, value)
    narrow = skidwise("report", gateway.path).stdout
    assert narrow.count("\n") > wide.count("\n")
    assert all(number in narrow for number in re.findall(MASS, wide))


@pytest.mark.parametrize(
    ("body", "readable"),
    [("replace(body, '\"mass_kg\":3', '\"mass_kg\":4')", True), ("'{'", False)],
)
def test_a_broken_chain_is_on_the_statement_and_in_the_exit_status(
    gateway, tmp_path, body, readable
):
    copytree(gateway.path.parent, copy := tmp_path / "copy")
    with closing(sqlite3.connect(copy / "state" / "ledger.db")) as db, db:
        for (trigger,) in db.execute(
            "SELECT name FROM sqlite_master WHERE type = 'trigger'"
        ).fetchall():
            db.execute(f"DROP TRIGGER {trigger}")
        db.execute(f"UPDATE records SET body = {body} WHERE kind = 'window'")
    done = skidwise("report", copy / "site.toml", "--html", tmp_path / "r.html", status=1)
    assert "was changed after it was booked" in done.stderr
    assert (tmp_path / "r.html").exists() == readable
    if readable:
        text = Page((tmp_path / "r.html").read_text()).text
        assert "chain is broken" in text
        assert "is sound" not in text


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        (["--from", "2027-01-01"], "no booked window"),
        (["--to", "9999-12-31"], "centuries"),
        (["--html", "site.toml"], "not an .html file"),
        (["--html", "nowhere/r.html"], "not a folder"),
    ],
)
def test_mistakes_are_named(gateway, flags, cause):
    done = skidwise("report", gateway.path, *flags, status=2, cwd=gateway.path.parent)
    assert cause in done.stderr


def test_names_stay_text(tmp_path):
    site = (SITE + REACTOR).replace('"skid"', f'"{ODD}\\u001b[2J"').replace("a + b", f"a + {ODD}")
    site = site.replace("\nb = {", f'\n"{ODD}" = {{ signal = "b",').replace(".gas", f'."{ODD}"')
    gateway = Gateway(tmp_path, site.replace(".R]", f'."{ODD}"]'), noise=0.2)
    asyncio.run(gateway.run(2.1 * HOUR))
    shown = Page(page(from_ledger(gateway.site, START, math.inf, readings=True)))
    assert "script" not in dict(shown.tags)
    text = skidwise("report", gateway.path).stdout
    assert "\x1b" not in text
    for words in f"Network {ODD}", f"Reactor {ODD}", f"{ODD} by hour", f"supply = a + {ODD}":
        assert words in shown.text
        assert words in text


def test_a_replays_page_names_the_meter_and_agrees_with_its_json(tmp_path):
    skidwise("replay", *EXAMPLE, "--html", tmp_path / "r.html")
    text = Page((tmp_path / "r.html").read_text()).text
    windows = json_lines(skidwise("replay", *EXAMPLE, "--json"))
    assert f"{sum(w['streams']['plant_a']['mass_kg'] for w in windows):.0f}" in text
    assert re.search(r"09:00 to 11:00: plant_a .* high", text)
    assert "not from a ledger" in text


def test_a_replays_page_of_a_reactor_alone(tmp_path):
    (tmp_path / "site.toml").write_text(f'[site]\nname = "r"\n{REACTOR}')
    stamps = (datetime.fromtimestamp(START + 60 * k, UTC).isoformat() for k in range(120))
    (tmp_path / "run.csv").write_text("time,tr,tj\n" + "".join(f"{t},80,55\n" for t in stamps))
    skidwise("replay", "site.toml", "run.csv", "--html", "r.html", cwd=tmp_path)
    shown = Page((tmp_path / "r.html").read_text())
    assert "mean 100.0 kW" in shown.text
    assert "1: 2026-03-02 00:00 to 02:00, so far" in shown.text
