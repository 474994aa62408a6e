"""From booked windows to an invoice: `correct`, `close`, `verify` and `backup`."""

import asyncio
import json
import math
import subprocess
import time
from datetime import UTC, datetime

import pytest
from pytest import approx  # noqa: PT013

from edge_app.errors import InputError, RunError
from edge_app.ledger.reader import open_ledger
from edge_app.report.from_ledger import from_ledger
from edge_app.report.page import page
from tests.billing.tools import WHO, at, correct, new_key
from tests.gateway.simulated import HOUR, SITE, SITE_10_MIN, START, SimulatedGateway
from tests.ledger.tools import install_version_1, tamper
from tests.report.tools import Page, table, warnings
from tests.tools import csv_rows, invoke, skidwise

DAY = 24 * HOUR
FEBRUARY, MARCH, APRIL = (datetime(2025, m, 1, tzinfo=UTC).timestamp() for m in (2, 3, 4))
DAILY = SITE.replace('"60s"', '"2h"').replace("balances", 'window = "1d"\nbalances')


def close(gateway, key, since, until, out, *more):
    invoke("close", gateway.path, "--from", since, "--to", until, "--key", key, "--out", out, *more)
    return json.loads((out / "closing.json").read_text())["streams"]


def billable(gateway, stream, *period):
    rows = csv_rows(invoke("export", gateway.path, *period))
    return [float(row["billable_kg"] or 0) for row in rows if row["stream"] == stream]


def due(figures):
    return figures["billable_kg"] + figures["prior_periods_kg"]


@pytest.fixture(scope="module")
def key(tmp_path_factory):
    return new_key(tmp_path_factory.mktemp("keys") / "key")


async def with_an_outage(gateway):
    """Down from 01:30 to 04:00. It ends at 06:30."""
    await gateway.run(1.5 * HOUR)
    gateway.clock.reboot(2.5 * HOUR)
    await gateway.run(2.5 * HOUR)


@pytest.fixture(scope="module")
def morning(tmp_path_factory):
    gateway = SimulatedGateway(tmp_path_factory.mktemp("morning"), SITE_10_MIN)
    asyncio.run(with_an_outage(gateway))
    return gateway


@pytest.fixture
def gateway(morning, tmp_path):
    return morning.copy(tmp_path)


async def test_two_statements_add_up_to_the_true_mass(tmp_path, key):
    """`supply` and its totaliser read 0.4 % high. `a` reads 0.2 % low, which is found too late."""
    gateway = SimulatedGateway(tmp_path, DAILY, FEBRUARY)
    off = {"supply": 1.004, "count": 1.004, "a": 0.998}
    gateway.faults = lambda readings: {s: v * off.get(s, 1) for s, v in readings.items()}
    await gateway.run(10.5 * DAY)
    gateway.clock.reboot(2 * DAY)  # an outage, which only `supply` has a totaliser for
    await gateway.run(6.5 * DAY)
    gateway.edit(DAILY.replace('total = "count"', f'total = "count", meter_factor = {1 / 1.004}'))
    async with gateway.running():  # it was proved on 20 February
        await gateway.scan(10 * DAY)
        correct(gateway, "gas.supply", "2025-02-01", "2025-02-20", "--factor", 1 / 1.004)
        correct(gateway, "gas.a", "2025-02-11", "2025-02-14", "--mass", f"{6 * 3 * DAY / 1000} t")
        february = close(gateway, key, "2025-02", "2025-03", tmp_path / "february")
        await gateway.scan(31 * DAY)
        for since, until in ("2025-02-01", "2025-02-11"), ("2025-02-14", "2025-04-01"):
            correct(gateway, "gas.a", since, until, "--factor", 1 / 0.998)
        march = close(gateway, key, "2025-03", "2025-04", tmp_path / "march")

    for tag, kg_s in ("gas.supply", 10), ("gas.a", 6):
        assert due(february[tag]) + due(march[tag]) == approx(kg_s * (APRIL - FEBRUARY), abs=0.01)
    assert march["gas.a"]["prior_periods_kg"] == approx(0.002 * 6 * 25 * DAY)
    assert close(gateway, key, "2025-02", "2025-03", tmp_path / "again") == february
    exported = billable(gateway, "a", "--from", "2025-02", "--to", "2025-03")
    assert sum(exported) == approx(february["gas.a"]["billable_kg"])

    first, second = (from_ledger(gateway.site, *p) for p in [(FEBRUARY, MARCH), (MARCH, APRIL)])
    head = table(first, "day", "Billable mass of gas")
    assert head["supply"]["Billable, kg"] == f"{10 * 28 * DAY}"
    assert head["supply"]["Corrections, kg"] == f"{-0.04 * 19 * DAY:.0f}"
    assert head["b"]["Remarks"].startswith("no mass is billed here for 48 h; uncertain in ")
    invoiced = table(second, "day", "Billable mass of gas")["a"]["To invoice, kg"]
    assert invoiced == f"{due(march['gas.a']):.0f}"
    shown = Page((tmp_path / "march" / "statement.html").read_text())
    assert "by the engineer: proving" in shown.text
    assert shown.drawn("ratio")
    assert len(list((tmp_path / "february").glob("site-*.toml"))) == 2
    assert gateway.events().count("period_closed") == 2


@pytest.mark.parametrize("bill", ["measured", "reconciled"])
async def test_each_second_is_billed_once_whether_it_was_inferred_or_bridged(tmp_path, bill):
    gateway = SimulatedGateway(
        tmp_path, SITE_10_MIN.replace("balances", f'bill = "{bill}"\nbalances')
    )
    await gateway.run(1.5 * HOUR)
    gateway.faults = lambda readings: readings | {"supply": math.nan, "count": math.nan}
    await gateway.run(HOUR)  # the balance gives it
    gateway.clock.reboot(2 * HOUR)  # nothing does
    gateway.faults = lambda readings: readings
    await gateway.run(2 * HOUR)
    assert sum(billable(gateway, "supply")) == approx(10 * 6 * HOUR, abs=1)
    head = table(from_ledger(gateway.site, START, math.inf), "day", "Billable mass of gas")
    assert ["billed here for 2 h" in row["Remarks"] for row in head.values()] == [False, True, True]
    assert "billed here" not in head["supply"]["Remarks"]


async def test_a_gap_that_was_partly_inferred_is_billed_at_the_flow_of_each_part(tmp_path):
    """`supply` is not read from 01:30 to 05:00. Its flow is a tenth until the outage at 03:30."""
    gateway = SimulatedGateway(
        tmp_path, SITE_10_MIN.replace("balances", 'bill = "reconciled"\nbalances')
    )
    await gateway.run(1.5 * HOUR)
    gateway.faults = lambda readings: {"a": 2.16, "b": 1.44}
    await gateway.run(2 * HOUR)
    gateway.clock.reboot(1.5 * HOUR)
    gateway.faults = lambda readings: readings | {"count": readings["count"] - 9 * 2 * HOUR}
    await gateway.run(1.5 * HOUR)
    assert sum(billable(gateway, "supply")) == approx((10 * 4 + 1 * 2) * HOUR, abs=1)


def test_corrections_follow_one_another_and_can_be_undone(gateway):
    booked = billable(gateway, "a")
    first = correct(gateway, "gas.a", at(0), at(2), "--factor", 0.996)
    agreed = correct(gateway, "gas.a", at(1), at(4), "--mass", "60 t")
    correct(gateway, "gas.a", at(3), at(5), "--factor", 1.01)
    assert billable(gateway, "a") == approx([21513.6, 20000, 20000, 20200, 21816, 21600])
    invoke("correct", gateway.path, "gas.a", "--undo", agreed, *WHO)
    invoke("correct", gateway.path, "gas.a", "--undo", first, *WHO)
    assert billable(gateway, "a") == [*booked[:4], approx(21816), booked[5]]
    with pytest.raises(InputError, match="undone already"):
        invoke("correct", gateway.path, "gas.a", "--undo", first, *WHO)


def test_an_agreed_mass_takes_the_place_of_what_was_bridged_for_the_same_time(gateway):
    with pytest.raises(InputError, match="agree a mass from 2026-03-02 01:00"):
        correct(gateway, "gas.supply", at(3), at(5), "--mass", "72 t")
    first = correct(gateway, "gas.supply", at(1), at(3), "--mass", "72 t")
    assert billable(gateway, "supply") == approx([36000, 36000, 36000, 0, 72000, 36000])
    correct(gateway, "gas.supply", at(3), at(5), "--mass", "72 t")
    assert billable(gateway, "supply") == approx([36000] * 6)
    invoke("correct", gateway.path, "gas.supply", "--undo", first, *WHO)  # its gap is bridged again
    assert billable(gateway, "supply") == approx([36000, 18000, 0, 36000, 90000, 36000])


def test_a_correction_may_not_cut_the_window_that_is_still_open(gateway):
    with pytest.raises(InputError, match="cuts a window; take 2026-03-02 06:00 or"):
        correct(gateway, "gas.a", at(5), at(6.25), "--mass", "27 t")
    correct(gateway, "gas.a", at(5), at(7), "--mass", "40 t")
    asyncio.run(gateway.run(2 * HOUR))
    assert sum(billable(gateway, "a")[5:]) == approx(40000 + 21600)


async def test_a_meter_is_corrected_up_to_its_new_factor_at_the_time_that_is_shown(tmp_path):
    gateway = SimulatedGateway(tmp_path, SITE_10_MIN, START + 0.4)
    await gateway.run(1.5 * HOUR)
    gateway.edit(SITE_10_MIN.replace("a = {", "a = { meter_factor = 0.99,"))
    await gateway.run(HOUR)
    since = table(from_ledger(gateway.site, START, math.inf), "day", "Meters")["a"]["From"]
    correct(gateway, "gas.a", at(0), since, "--factor", 0.99)
    assert sum(billable(gateway, "a")) == approx(0.99 * 6 * (2 * HOUR - 0.4))
    words = "gas.a", "--from", at(0), "--to", at(2), "--factor", 0.99, *WHO
    told = invoke("correct", gateway.path, *words).stderr
    assert "on top of correction" in told
    assert "each meter factor in that period: 1, 0.99" in told
    gateway.edit(SITE_10_MIN)  # the first factor again
    await gateway.run(HOUR)
    meter = table(from_ledger(gateway.site, START, math.inf), "day", "Meters")["a"]
    assert (meter["Meter factor"], meter["From"]) == ("1", "2026-03-02 02:30")


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (["gas.a", at(0), at(1), "--factor", 99.6], "far from 1"),
        (["gas.a", at(0), at(1), "--factor", "nan"], "far from 1"),
        (["gas.a", at(0), at(1), "--mass", "12.5"], "--mass"),
        (["gas.a", at(0.5), at(2), "--factor", 0.99], "cuts a window; take 2026-03-02 00:00 or"),
        (["gas.a", at(-9), at(-8), "--factor", 0.99], "no booked window"),
        (["gas.a", at(2), at(3), "--factor", 0.99], "give --mass"),
        (["gas.a", at(0), "2200-01", "--factor", 0.99], "in the future"),
        (["gas.suply", at(0), at(1), "--factor", 0.99], 'did you mean "gas.supply"'),
    ],
)
def test_a_correction_that_cannot_be_meant_is_refused(gateway, words, cause):
    with pytest.raises(InputError, match=cause):
        correct(gateway, *words)
    assert "correction" not in gateway.events()


async def test_windows_under_a_date_set_back_are_told_and_are_an_adjustment(gateway, key, tmp_path):
    anchor = invoke("verify", gateway.path).stdout.split()[-1]
    closed = close(gateway, key, at(0), at(2), tmp_path / "first")
    async with gateway.running():
        await gateway.scan(HOUR / 2)
        gateway.clock.offset -= 7 * HOUR
        await gateway.scan(HOUR)
        gateway.clock.offset += 7 * HOUR
        await gateway.scan(1.5 * HOUR)
    assert close(gateway, key, at(0), at(2), tmp_path / "again") == closed
    rest = close(gateway, key, at(2), at(9), tmp_path / "rest")
    assert rest["gas.supply"]["prior_periods_kg"] == approx(36000)
    assert due(closed["gas.supply"]) + due(rest["gas.supply"]) == approx(10 * 9 * HOUR)
    told = warnings(from_ledger(gateway.site, START + 2 * HOUR, math.inf))
    assert "as 2026-03-02 00:00 to 01:00. That mass is not in these sums: supply 36" in told
    assert (
        "for the time before it: 1 window"
        in invoke("verify", gateway.path, "--anchor", anchor).stdout
    )


def test_any_edit_of_a_closed_folder_fails_verify(gateway, key, tmp_path):
    close(gateway, key, at(0), at(6), folder := tmp_path / "closed")
    verify = "verify", folder, "--key", f"{key}.pub"
    assert "gas.supply: 216000.000 kg billable" in skidwise(*verify).stdout
    for file in list(folder.iterdir()):
        sound, middle = file.read_bytes(), file.stat().st_size // 2
        changed = sound[:middle] + (b"A" if sound[middle] != 65 else b"B") + sound[middle + 1 :]
        for edit in sound + b" ", changed, sound[:middle] + b"\n" + sound[middle:], None:
            file.write_bytes(edit) if edit else file.unlink()
            with pytest.raises(RunError, match=file.name.removesuffix(".sig")):
                invoke(*verify)
        file.write_bytes(sound)
    with pytest.raises(RunError, match="another key"):
        invoke("verify", folder, "--key", f"{new_key(tmp_path / 'other')}.pub")
    (folder / "more.csv").touch()
    (folder / "new").symlink_to(tmp_path)
    assert "more.csv was added; new was added" in skidwise(*verify, status=1).stderr


def test_the_other_party_needs_only_ssh_keygen_and_sha256sum(gateway, key, tmp_path):
    close(gateway, key, at(0), at(6), folder := tmp_path / "closed")
    (tmp_path / "signers").write_text(f"seller {key.with_suffix('.pub').read_text()}")
    script = """ssh-keygen -Y verify -f ../signers -I seller -n skidwise -s SHA256SUMS.sig \
        < SHA256SUMS && sha256sum --check SHA256SUMS"""
    subprocess.run(script, shell=True, cwd=folder, check=True, capture_output=True)


def test_a_close_that_fails_records_nothing_and_periods_do_not_overlap(gateway, key, tmp_path):
    with pytest.raises(InputError, match="cannot sign"):
        close(gateway, gateway.path, at(0), at(3), tmp_path / "a")
    assert "period_closed" not in gateway.events()
    assert not (tmp_path / "a").exists()
    close(gateway, key, at(0), at(3), tmp_path / "a")
    for since, until, out, cause in [
        (at(2), at(4), "b", "closed already"),
        (at(3), "2200-01", "b", "in the future"),
        (at(3), at(4), "a", "already exists"),
    ]:
        with pytest.raises(InputError, match=cause):
            close(gateway, key, since, until, tmp_path / out)


async def test_a_period_is_closed_on_a_backup_and_recorded_without_the_key(gateway, key, tmp_path):
    async with gateway.running():
        await gateway.scan(HOUR)
        invoke("backup", gateway.path, copy := tmp_path / "copy.db")
        assert "is sound" in invoke("verify", copy).stdout
        correct(gateway, "gas.a", at(0), at(1), "--factor", 0.99)  # too late for the backup
        first = close(gateway, key, at(0), at(1), tmp_path / "first", "--ledger", copy)
        invoke("close", gateway.path, "--record", tmp_path / "first")
        await gateway.scan(HOUR)
    second = close(gateway, key, at(1), at(2), tmp_path / "second")
    assert first["gas.a"]["billable_kg"] == approx(21600)
    assert second["gas.a"]["prior_periods_kg"] == approx(-216)
    close(gateway, key, at(2), at(5), tmp_path / "stale", "--ledger", copy)
    with pytest.raises(InputError, match="new backup"):
        invoke("close", gateway.path, "--record", tmp_path / "stale")


def test_the_next_period_is_closed_right_after_a_close_is_recorded(gateway, key, tmp_path):
    for k in range(2):
        invoke("backup", gateway.path, copy := tmp_path / f"{k}.db")
        asyncio.run(gateway.run(600))
        close(gateway, key, at(k), at(k + 1), tmp_path / str(k), "--ledger", copy)
        invoke("close", gateway.path, "--record", tmp_path / str(k))
    assert gateway.events().count("period_closed") == 2


def test_a_folder_that_was_changed_is_not_recorded(gateway, key, tmp_path):
    invoke("backup", gateway.path, copy := tmp_path / "copy.db")
    close(gateway, key, at(0), at(1), folder := tmp_path / "closed", "--ledger", copy)
    summary = json.loads((folder / "closing.json").read_text())
    (folder / "closing.json").write_text(json.dumps(summary | {"end": START + DAY}))
    with pytest.raises(RunError, match="json was changed"):
        invoke("close", gateway.path, "--record", folder)


def test_a_date_that_was_once_ahead_does_not_let_the_future_be_closed(
    gateway, key, tmp_path, monkeypatch
):
    for step in 90 * DAY, -90 * DAY:
        gateway.clock.offset += step
        asyncio.run(gateway.run(HOUR))
    monkeypatch.setattr(time, "time", gateway.clock.wall)
    with pytest.raises(InputError, match="in the future"):
        close(gateway, key, "2026-03", "2026-04", tmp_path / "march")


def test_a_backup_replaces_only_an_earlier_one(gateway, tmp_path):
    for _ in range(2):
        invoke("backup", gateway.path, tmp_path / "copy.db")
    for other in gateway.path, gateway.file:
        with pytest.raises(InputError, match="not an earlier backup"):
            invoke("backup", gateway.path, other)


def test_daily_writes_yesterdays_files_once_and_keeps_three_backups(gateway, tmp_path, monkeypatch):
    (folder := tmp_path / "daily").mkdir()
    for day in 25, 26, 27:
        invoke("backup", gateway.path, folder / f"ledger-2026-02-{day}.db")
    (folder / "ledger-2026-01-01.db").write_text("of another ledger")
    monkeypatch.setattr(time, "time", lambda: START + 30 * HOUR)
    assert invoke("daily", gateway.path, folder).stderr.count("Wrote") == 2
    assert not invoke("daily", gateway.path, folder).stderr
    assert sorted(file.stem[-5:] for file in folder.glob("*.db")) == [
        "01-01", "02-26", "02-27", "03-02",
    ]  # fmt: skip
    assert "216000" in Page((folder / "statement-2026-03-02.html").read_text()).text


def test_damage_blocks_only_the_periods_that_it_could_change(gateway):
    places = [record.seq for record in gateway.read("windows")]
    number = correct(gateway, "gas.a", at(5), at(6), "--factor", 0.99)
    tamper(gateway, f"UPDATE records SET body = '{{', start = 0 WHERE seq IN (1, {places[1]})")
    with pytest.raises(RunError, match=f"record 1 .*; record {places[1]} "):
        invoke("verify", gateway.path)
    for since in at(0), at(2):
        with pytest.raises(RunError, match="was changed"):
            invoke("export", gateway.path, "--from", since)
    assert "damaged outside this period" in invoke("export", gateway.path, "--from", at(3)).stderr
    assert "damaged outside" in page(from_ledger(gateway.site, START + 3 * HOUR, math.inf))
    tamper(gateway, f"UPDATE records SET body = replace(body, '99', '98') WHERE seq = {number}")
    with pytest.raises(RunError, match="correction"):
        invoke("export", gateway.path, "--from", at(3), "--to", at(4))


def test_a_ledger_of_the_first_release_is_billed_and_closed(tmp_path, key):
    gateway = SimulatedGateway(tmp_path)
    install_version_1(gateway)
    figures = close(gateway, key, at(0), at(5), tmp_path / "closed")
    assert figures["gas.supply"]["billable_kg"] == approx(10 * 5 * HOUR, rel=1e-3)
    ratios = table(from_ledger(gateway.site, START, math.inf), "day", "Reconciled ÷ measured")
    assert float(ratios["a"]["First tenth"]) == approx(1, abs=0.003)
    assert float(ratios["a"]["Last tenth"]) == approx(21.6 / 22.6, abs=0.005)
    with open_ledger(gateway.site) as ledger:  # that release takes any other key as corruption
        assert vars(ledger.head).keys() == {
            "seq", "hash", "run", "serial", "running_s", "last_readings", "pruned", "booked",
        }  # fmt: skip
