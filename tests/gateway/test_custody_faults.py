"""Stalls, swapped devices, lost ledgers and wrong dates: none invents mass or passes unsaid."""

import asyncio
import math
import sqlite3
from contextlib import closing
from dataclasses import replace

import pytest
from pytest import approx  # noqa: PT013

from edge_app.daemon import Service
from edge_app.engine.engine import Engine
from edge_app.engine.estimates import Quality
from edge_app.engine.reasons import Reason
from edge_app.engine.scan import Scan
from edge_app.gateway.custody.custody import Custody
from edge_app.gateway.gateway import Gateway
from edge_app.gateway.scheduler import Scheduler
from edge_app.ledger import damage
from edge_app.ledger import format as disk
from edge_app.ledger.reader import open_ledger
from edge_app.ledger.setup import Setup
from edge_app.report.from_ledger import from_ledger
from edge_app.site.load import parse_site
from tests.billing.tools import at, correct
from tests.gateway.simulated import (
    HOUR,
    REACTOR,
    SITE,
    SITE_10_MIN,
    START,
    SimulatedClock,
    SimulatedGateway,
    bridged_kg,
    hours,
    measured_kg,
)
from tests.ledger.tools import tamper
from tests.report.tools import statement_of, table, warnings, window
from tests.sites import ONE_METER
from tests.tools import invoke, json_lines, skidwise, until

WIRED = f"""{SITE_10_MIN.replace('"count"', '"FT.count"')}
[bus.b]
tcp = "127.0.0.1:1"

[device.FT]
bus = "b"
unit_id = 1
profile = "own.toml"
"""


async def test_a_tick_after_a_stall_has_the_time_at_which_it_is_read():
    class Stalling(SimulatedClock):
        async def sleep(self, seconds):
            await super().sleep(seconds + (stalls.pop() if stalls else 0))

    stalls, clock = [0, 4.6, 0], Stalling(START)
    scheduler = Scheduler(1, clock)
    ticks = scheduler.ticks()
    for _ in range(4):
        assert (await anext(ticks)).time == approx(clock.wall(), abs=1e-3)
    assert scheduler.overruns == 5


async def test_what_is_read_across_a_stall_is_not_used():
    gateway = Gateway(parse_site(ONE_METER), clock=SimulatedClock(START))
    delays, seen = [0, 5, 0], []

    async def poll(_within_s):
        seen.append(gateway.scan)
        gateway.clock.true_s += delays.pop()
        return {"FT.mass_flow": 1.0}, frozenset()

    gateway.field.poll = poll
    with pytest.raises(IndexError):
        await gateway.keep_scanning()
    assert [len(scan.readings) for scan in seen[1:]] == [1, 0, 1]


@pytest.mark.parametrize(
    ("site", "profile", "replaced"),
    [
        (WIRED.replace("unit_id = 1", "unit_id = 2"), "scale = 1", True),
        (WIRED, "scale = 2", True),
        (WIRED.replace("0.35%", "0.3%"), "scale = 1", False),
    ],
    ids=["unit id", "profile", "neither"],
)
async def test_another_device_is_another_totaliser(tmp_path, site, profile, replaced):
    (tmp_path / "own.toml").write_text("scale = 1")
    gateway = SimulatedGateway(tmp_path, WIRED)
    gateway.faults = lambda readings: readings | {"FT.count": readings["count"]}
    await gateway.run(1.5 * HOUR)
    (tmp_path / "own.toml").write_text(profile)
    gateway.edit(site)
    gateway.clock.true_s += 600
    gateway.faults = lambda readings: readings | {"FT.count": readings["count"] + 192 * replaced}
    await gateway.run(HOUR)
    booked = gateway.read("windows")
    assert hours(booked) == [(0, 1), (1, 1.5), (1.5, 2)]
    assert bridged_kg(booked) == approx(0 if replaced else 6000)
    assert [b.kind for b in booked[2].totals["supply"].breaks] == ["replacement"] * replaced
    (event,) = (event for event in gateway.read("events") if event.event == "site_changed")
    assert ("own.toml has changed: scale from 1 to 2" in event.message) == (site == WIRED)


@pytest.mark.parametrize("medium", ["tcp", "udp"])
def test_another_host_is_another_device(medium):
    text = WIRED.replace("tcp =", f"{medium} =")
    old, new = Setup(text, {}), Setup(text.replace("127.0.0.1:1", "127.0.0.2:1"), {})
    assert (old.replaced_devices(old), new.replaced_devices(old)) == (set(), {"FT"})


async def test_a_new_key_is_logged_in_plain_words(tmp_path):
    gateway = SimulatedGateway(tmp_path, SITE_10_MIN)
    await gateway.run(600)
    gateway.edit(SITE_10_MIN.replace("a = {", "a = { meter_factor = 0.996,"))
    await gateway.run(600)
    (event,) = (e for e in gateway.read("events") if e.event == "site_changed")
    assert event.message.endswith("a.meter_factor from (not set) to 0.996")


async def test_running_totals_outlast_restarts_and_catch_up_after_a_rollback(tmp_path):
    gateway = SimulatedGateway(tmp_path, SITE_10_MIN)
    await gateway.run(1.5 * HOUR)
    first = gateway.custody.totals
    with closing(sqlite3.connect(gateway.file)) as db:
        (stale,) = db.execute("SELECT hex(value) FROM state WHERE key = 'running'").fetchone()
    gateway.clock.true_s += HOUR  # so that two windows are booked at once
    async with gateway.running():
        assert gateway.custody.totals.of("gas", "supply") == approx(36000)
        await gateway.scan(HOUR)
    for edit in f"UPDATE state SET value = x'{stale}'", "DELETE FROM state":
        tamper(gateway, f"{edit} WHERE key = 'running'")
        await gateway.run(600)
        assert gateway.custody.totals.of("gas", "supply") == approx(2 * 36000)
        assert gateway.custody.totals.id == first.id != 0


@pytest.mark.parametrize("cut", [False, True], ids=["moved away", "cut"])
async def test_a_start_on_a_ledger_that_lost_records_alarms(tmp_path, cut):
    gateway = SimulatedGateway(tmp_path, SITE_10_MIN)
    await gateway.run(1.5 * HOUR)
    if cut:
        tamper(gateway, "DELETE FROM records WHERE seq > 2")
    else:
        gateway.file.rename(tmp_path / "elsewhere.db")
    async with gateway.running():
        await gateway.scan(HOUR)
        assert ("is missing" if cut else "is gone") in gateway.custody.alarm


@pytest.mark.parametrize("look", [damage.lost_tail, lambda db: damage.find_damage(db, OSError())])
async def test_a_correction_that_is_made_during_the_search_for_damage_is_not_damage(
    tmp_path, monkeypatch, look
):
    gateway, read = SimulatedGateway(tmp_path, SITE_10_MIN), disk.Head.read
    await gateway.run(1.5 * HOUR)

    def read_and_be_overtaken(db):
        head = read(db)
        monkeypatch.undo()
        correct(gateway, "gas.a", at(0), at(1), "--factor", 0.99)
        return head

    monkeypatch.setattr(disk.Head, "read", read_and_be_overtaken)
    with closing(disk.connect(gateway.file)) as db:
        assert look(db) is None
    assert "correction" in gateway.events()


async def test_a_save_that_is_asked_for_during_the_start_waits_for_the_resume(tmp_path):
    """A second SIGHUP asks for one."""
    gateway = SimulatedGateway(tmp_path, SITE_10_MIN)
    await gateway.run(1.5 * HOUR)
    custody = Custody(
        gateway.site, Engine(gateway.site), Scheduler(600, gateway.clock), gateway.clock
    )
    early = asyncio.create_task(custody.save())
    async with custody.opened():
        await early
        with open_ledger(gateway.site) as ledger:
            assert disk.get_state(ledger.db, "scan")["engine"]["time"] == START + 1.5 * HOUR - 600
    await gateway.run(HOUR)
    assert measured_kg(gateway.read("windows")) == approx(10 * 2 * HOUR)


async def test_a_stop_leaves_nothing_open_under_keys_that_were_taken_out(tmp_path):
    """Release 0.1.0 cannot read `bill`, and would drop a window that was left open under it."""
    billed = ONE_METER.replace("balances", 'bill = "reconciled", balances')
    gateway, stop = SimulatedGateway(tmp_path, billed), asyncio.Event()
    service = Service(gateway.site, write=False)
    running = asyncio.create_task(service.run(stop, asyncio.Event()))
    await until(lambda: service.scans)
    gateway.edit(ONE_METER)
    stop.set()
    await running
    assert sum(record.scans for record in gateway.read("windows")) >= service.scans
    with open_ledger(gateway.site) as ledger:
        assert disk.get_state(ledger.db, "site")["text"] == ONE_METER


async def test_a_batch_keeps_its_best_ua_where_the_first_release_does_not_look(tmp_path):
    gateway = SimulatedGateway(tmp_path, SITE_10_MIN + REACTOR)
    await gateway.run(1.5 * HOUR)

    async def see(*values):
        async with gateway.running():
            await gateway.scan(600)
            for ua, band, quality in values:
                heat = replace(gateway.estimates.heats["R"], quality=quality)
                heats = {"R": replace(heat, ua_kw_k=ua, ua_uncertainty95_kw_k=band)}
                scan = Scan(gateway.estimates.time, 600, {})
                gateway.custody.note(scan, replace(gateway.estimates, heats=heats), [])

    await see((2.0, 0.15, Quality.GOOD), (4.0, 0.2, Quality.GOOD), (3.0, 0.01, Quality.UNCERTAIN))
    await see((3.5, 0.3, Quality.GOOD))
    with open_ledger(gateway.site) as ledger:
        assert not any("ua_" in name for name in disk.get_state(ledger.db, "scan")["batches"]["R"])
    async with gateway.running():
        gateway.engine.reset_batch("R")
        await gateway.scan(1.5 * HOUR)
    rows = table(from_ledger(gateway.site, START, math.inf), "day", "Batches, each in full")
    shown = [(row["UA, kW/K"], row["±kW/K"]) for row in rows.values()]
    assert shown == [("4.000", "0.200"), ("-", "-")]
    assert invoke("export", gateway.path, "batches").stdout.splitlines()[1].endswith(",4.0,0.2")


@pytest.mark.parametrize("change", ["unit", -2 * HOUR, 56 * 365 * 24 * HOUR])
async def test_a_disputed_hour_is_replayed_after_a_new_unit_or_a_new_date(tmp_path, change):
    step = 0 if change == "unit" else change
    gateway = SimulatedGateway(tmp_path, SITE_10_MIN, START - max(step, 0))
    await gateway.run(3 * HOUR)
    gateway.clock.offset += step
    if change == "unit":
        gateway.edit(SITE_10_MIN.replace("t/h", "kg/h"))
        gateway.faults = lambda r: r | {name: 1000 * r[name] for name in ("supply", "a", "b")}
    await gateway.run(2.5 * HOUR)
    last = gateway.read("windows")[-1].window
    since = "--from", at((last.start - START) / HOUR - 1)
    (file := tmp_path / "hour.csv").write_text(
        invoke("export", gateway.path, "recording", *since).stdout
    )
    again = json_lines(invoke("replay", gateway.path, file, "--json"))[-1]
    assert again["start"] == at((last.start - START) / HOUR)
    assert again["streams"]["a"]["mass_kg"] == approx(last.streams["a"].mass_kg)


async def test_a_meter_that_is_out_of_service_is_not_blamed_on_its_wiring(tmp_path):
    gateway = SimulatedGateway(tmp_path, SITE_10_MIN)
    async with gateway.running():
        await gateway.scan(HOUR / 2)
        gateway.custody.keep("out_of_service", ["a"])
        gateway.faults = lambda readings: readings | {"a": math.nan}
        await gateway.scan(HOUR)
    (record,) = gateway.read("windows")
    assert record.flags == ("out_of_service",)
    assert [(f.kind, f.suspects) for f in record.window.findings] == [("out_of_service", ("a",))]
    assert gateway.estimates.booked["gas"].findings == record.window.findings


def test_likely_slips_in_a_meters_keys_are_named():
    assert not list(parse_site(SITE).networks["gas"].cautions())
    cautions = parse_site(SITE.replace('"0.35%"', "0.35")).networks["gas"].cautions()
    assert next(cautions).endswith('means 0.35 t/h; for percent, write "0.35%"')


async def test_a_meter_factor_far_from_1_opens_but_check_replay_and_the_daemon_warn(
    tmp_path, caplog
):
    gateway = SimulatedGateway(tmp_path, SITE_10_MIN.replace("a = {", "a = { meter_factor = 99.6,"))
    warning = "gas.a: meter_factor = 99.6 is far from 1"
    await gateway.run(600)
    assert warning in caplog.text
    (recording := tmp_path / "flows.csv").write_text("supply,a,b,count\n36,21.6,14.4,0\n")
    assert warning in skidwise("replay", gateway.path, recording, "--window", "all").stderr
    checked = skidwise("check", gateway.path)
    assert warning in checked.stderr
    assert "some values look wrong" in checked.stdout.splitlines()[0]


def test_a_statement_gives_reasons_and_does_not_take_holdup_for_an_open_balance():
    booked = window(START, off=0.5)
    streams = booked.streams | {"a": replace(booked.streams["a"], reason=Reason.READS_HIGH)}
    imbalances = (replace(booked.imbalances[0], holdup=0.45),)
    made = [replace(booked, streams=streams, imbalances=imbalances), window(START + HOUR)]
    statement = statement_of(made)
    assert table(statement, "hour", "a by hour")["Total"]["Remarks"] == "reads high 1/2"
    balance = table(statement, "hour", "supply = a + b by hour")["Total"]
    assert balance["Remarks"] == "+450 kg of it is hold-up"
    assert "is open" not in warnings(statement)
