"""A ledger that was edited or cut is refused, and the first bad record is named."""

import sqlite3
from contextlib import closing

import pytest

from edge_app.errors import RunError
from edge_app.ledger.format import Head, RecordRow
from tests.gateway.simulated import (
    HOUR,
    SimulatedGateway,
)
from tests.ledger.tools import eventful_morning, tamper
from tests.tools import invoke


@pytest.fixture(scope="module")
def morning(tmp_path_factory):
    return eventful_morning(tmp_path_factory.mktemp("morning"))


@pytest.fixture
def copy(morning, tmp_path):
    return morning.copy(tmp_path)


def rechain(gateway):
    """Calculates every hash again, as someone who hides an edit would."""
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
    assert "record 7 is missing" in invoke("verify", copy.path, status=1).stderr
    assert invoke("export", copy.path, status=1).stdout == ""


def test_only_an_anchor_shows_a_chain_that_was_worked_out_again(copy):
    anchor = invoke("verify", copy.path).stdout.split()[-1]
    invoke("verify", copy.path, "--anchor", anchor)
    tamper(copy, "UPDATE records SET body = replace(body, '3', '4') WHERE seq = 3")
    rechain(copy)
    invoke("verify", copy.path)
    assert "rewritten" in invoke("verify", copy.path, "--anchor", anchor, status=1).stderr


@pytest.mark.parametrize(
    ("field", "odd", "command"),
    [("mass_kg", "1e999", "report"), ("mass_kg", "NaN", "export"), ("end", '"noon"', "export")],
)
def test_a_value_that_makes_no_sense_is_named(copy, field, odd, command):
    edited = f"""replace(body, '"{field}":', '"{field}":{odd},"was":')"""
    tamper(copy, f"UPDATE records SET body = {edited} WHERE seq = 3")
    assert "record 3 (window" in invoke(command, copy.path, status=1).stderr
    rechain(copy)
    assert "makes no sense" in invoke(command, copy.path, status=1).stderr


def test_verify_fails_where_there_is_no_ledger_and_creates_none(tmp_path):
    assert "no ledger" in invoke("verify", SimulatedGateway(tmp_path).path, status=1).stderr
    assert not (tmp_path / "state").exists()
