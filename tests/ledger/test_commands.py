"""`verify` and `export`, as an auditor would use them."""

import asyncio
import sqlite3
from contextlib import closing
from datetime import UTC, datetime

import pytest

from edge_app.engine.flows.window.history import HISTORY
from edge_app.errors import RunError
from edge_app.ledger.format import Head, RecordRow
from edge_app.ledger.reader import open_ledger
from tests.gateway.simulated import (
    HOUR,
    REACTOR,
    SITE,
    START,
    SimulatedGateway,
    bridged_kg,
    hours,
    measured_kg,
)
from tests.ledger.tools import install_version_1, tamper
from tests.tools import csv_rows, json_lines, skidwise

ODD_NAME = "=1+1'); DROP TABLE records;--"


async def eventful_morning(gateway):
    """A bias from 02:00; down from 03:30 to 03:31; a dead meter; a batch. It ends at 05:30."""
    async with gateway.running():
        gateway.clock.true_s += 0.25
        await gateway.scan(2 * HOUR)
        gateway.faults = lambda readings: readings | {"a": readings["a"] + 1}
        gateway.engine.reset_batch("R")
        await gateway.scan(1.5 * HOUR)
    gateway.clock.true_s += 60
    async with gateway.running():
        await gateway.scan(600)
        biased, gateway.faults = gateway.faults, lambda readings: readings | {"b": float("nan")}
        await gateway.scan(300)
        gateway.faults = biased
        await gateway.scan(2 * HOUR - 960)


@pytest.fixture(scope="module")
def morning(tmp_path_factory):
    gateway = SimulatedGateway(tmp_path_factory.mktemp("morning"), SITE + REACTOR, noise=0.2)
    asyncio.run(eventful_morning(gateway))
    return gateway


@pytest.fixture
def copy(morning, tmp_path):
    return morning.copy(tmp_path)


def rechain(gateway):
    with closing(sqlite3.connect(gateway.file)) as db, db:
        head = Head.read(db)
        head.hash = ""
        for row in db.execute("SELECT * FROM records ORDER BY seq").fetchall():
            head.hash = RecordRow(*row).link(head.hash)
            db.execute("UPDATE records SET hash = ? WHERE seq = ?", (head.hash, row[0]))
        head.write(db)


@pytest.mark.parametrize(
    ("edit", "named"),
    [
        ("UPDATE records SET body = replace(body, '3', '4') WHERE seq = 3", r"record 3 \(window"),
        ("UPDATE records SET start = 'noon' WHERE seq >= 4", "record 4 "),
        ("UPDATE records SET body = CAST(x'ff' AS TEXT) WHERE seq = 2", "record 2 "),
        ("DELETE FROM records WHERE seq = 4", "record 4 is missing"),
        ("DELETE FROM records WHERE seq > 6", "record 7 is missing"),
        ("DELETE FROM records", "record 1 is missing"),
        ("DELETE FROM state", "corrupt"),
        ("UPDATE readings SET data = x'00' WHERE id = 2", "readings of record 3 "),
        ("DELETE FROM readings WHERE id = 1", "readings of record 3 "),
    ],
)
def test_the_first_bad_record_is_named(copy, edit, named):
    tamper(copy, edit)
    with pytest.raises(RunError, match=named):
        copy.read("windows")


async def test_a_ledger_that_was_cut_still_fails_verify_after_the_daemon_has_run(copy):
    tamper(copy, "DELETE FROM records WHERE seq > 6")
    copy.clock.true_s = 6 * HOUR
    await copy.run(60)
    assert "record 7 is missing" in skidwise("verify", copy.path, status=1).stderr
    assert skidwise("export", copy.path, status=1).stdout == ""


def test_only_an_anchor_shows_a_chain_that_was_worked_out_again(copy):
    anchor = skidwise("verify", copy.path).stdout.split()[-1]
    skidwise("verify", copy.path, "--anchor", anchor)
    tamper(copy, "UPDATE records SET body = replace(body, '3', '4') WHERE seq = 3")
    rechain(copy)
    skidwise("verify", copy.path)
    assert "rewritten" in skidwise("verify", copy.path, "--anchor", anchor, status=1).stderr


@pytest.mark.parametrize(
    ("field", "odd", "command"),
    [("mass_kg", "1e999", "report"), ("mass_kg", "NaN", "export"), ("end", '"noon"', "export")],
)
def test_a_value_that_makes_no_sense_is_named(copy, field, odd, command):
    edited = f"""replace(body, '"{field}":', '"{field}":{odd},"was":')"""
    tamper(copy, f"UPDATE records SET body = {edited} WHERE seq = 3")
    assert "record 3 (window" in skidwise(command, copy.path, status=1).stderr
    rechain(copy)
    assert "makes no sense" in skidwise(command, copy.path, status=1).stderr


async def test_the_replay_of_an_hour_that_a_device_doubted_is_uncertain_too(tmp_path):
    gateway = SimulatedGateway(tmp_path, noise=0.2)
    await gateway.run(1.5 * HOUR)
    gateway.doubted = frozenset({"a"})
    await gateway.run(60)
    gateway.doubted = frozenset()
    await gateway.run(1.6 * HOUR)
    (recording := tmp_path / "r.csv").write_text(
        skidwise("export", gateway.path, "recording").stdout
    )
    replayed = json_lines(skidwise("replay", gateway.path, recording, "--json"))
    assert [w["streams"]["a"]["quality"] for w in replayed] == ["good", "uncertain", "good"]


def leaves(value):
    if isinstance(value, dict | list):
        return [
            x for v in (value.values() if isinstance(value, dict) else value) for x in leaves(v)
        ]
    return [value]


def test_the_replay_of_an_exported_hour_is_what_was_booked(morning, tmp_path):
    hour = "--from", "2026-03-02T03:00", "--to", "2026-03-02 04:00"
    (booked,) = json_lines(skidwise("export", morning.path, *hour, "--json"))
    assert (booked["verdict"], booked["flags"]) == ("gross_error", ["restart"])
    site, recording = tmp_path / "then.toml", tmp_path / "hour.csv"
    site.write_text(skidwise("export", morning.path, "site", *hour).stdout)
    exported = skidwise("export", morning.path, "recording", *hour)
    assert exported.stderr == ""
    recording.write_text(exported.stdout)
    replayed = json_lines(skidwise("replay", site, recording, "--json"))
    (again,) = (r for r in replayed if r.get("start") == booked["start"])
    for stream in booked["streams"].values():
        for key in stream.keys() - again["streams"]["a"].keys():  # only the ledger knows these
            del stream[key]
    assert leaves(again) == pytest.approx(leaves({key: booked[key] for key in again}))


async def test_the_exported_history_is_of_windows_that_had_data(tmp_path):
    gateway = SimulatedGateway(tmp_path, SITE.replace('"60s"', '"30min"'))
    await gateway.run(HOUR)
    gateway.clock.true_s += 2 * HISTORY * HOUR
    await gateway.run(1.5 * HOUR)
    hour = datetime.fromtimestamp(gateway.read("windows")[-1].window.start, UTC).isoformat()
    recording = skidwise("export", gateway.path, "recording", "--from", hour).stdout
    assert recording.splitlines()[1].startswith("2026-03-02T00:00:00")


async def test_csv_has_a_row_a_stream_and_no_formulas(tmp_path):
    gateway = SimulatedGateway(tmp_path, SITE.replace("network.gas", f'network."{ODD_NAME}"'))
    await gateway.run(2.5 * HOUR)
    rows = csv_rows(skidwise("export", gateway.path))
    assert [row["stream"] for row in rows] == ["supply", "a", "b"] * 2
    assert {row["network"] for row in rows} == {f"'{ODD_NAME}"}
    assert float(rows[3]["measured_mass_kg"]) == pytest.approx(36000)
    assert (rows[3]["counted_kg"], rows[4]["counted_kg"]) == ("36000.0", "")


def test_events_and_batches_are_exported(morning):
    events = csv_rows(skidwise("export", morning.path, "events"))
    assert [e["event"] for e in events if e["event"] != "meter_fault"] == ["start", "stop"] * 2
    ended, running = json_lines(skidwise("export", morning.path, "batches", "--json"))
    assert (ended["end"], running["end"]) == ("2026-03-02T02:00:00.250000+00:00", None)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["--from", "yesterday"], "is not like 2026-03-01"),
        (["--from", "2026-03-02", "--to", "2026-03-02"], "must follow --from"),
        (["recording", "--from", "2027-01-01"], "no booked window"),
    ],
)
def test_a_wrong_period_is_explained(morning, arguments, cause):
    assert cause in skidwise("export", morning.path, *arguments, status=2).stderr


def test_verify_fails_where_there_is_no_ledger_and_creates_none(tmp_path):
    assert "no ledger" in skidwise("verify", SimulatedGateway(tmp_path).path, status=1).stderr
    assert not (tmp_path / "state").exists()


async def test_a_ledger_of_format_1_is_read_and_resumed(tmp_path):
    """The file is `eventful_morning` as release 0.1.0 wrote it. Never make it again."""
    gateway = SimulatedGateway(tmp_path)
    install_version_1(gateway)
    stored = gateway.read("windows")
    assert [r.window.verdict for r in stored] == ["balanced"] * 2 + ["gross_error"] * 3
    assert stored[3].totals["supply"].bridged == pytest.approx(600, abs=10)
    assert gateway.read("batches")[0].heat_kj == pytest.approx(100 * 2 * HOUR, rel=0.1)
    assert len(gateway.read("trend", "R")) == 329
    with open_ledger(gateway.site) as ledger:
        assert ledger.readings(stored[0])[0, :2] == pytest.approx([START + 0.25, 36], abs=0.5)
        gateway.edit(ledger.site_text(stored[0].site_hash))

    gateway.clock.true_s = 5.75 * HOUR
    await gateway.run(0.5 * HOUR)
    booked = gateway.read("windows")
    assert hours(booked) == [(k, k + 1) for k in range(6)]
    assert measured_kg(booked) + bridged_kg(booked) == pytest.approx(10 * 6 * HOUR, rel=1e-3)
    assert gateway.events().count("start") == 3
    assert "state_dropped" not in gateway.events()
