"""Several files, and several batches, as one recording."""

import math

import pytest

from edge_app.errors import InputError
from edge_app.site.load import parse_site
from tests.recording.tools import CLEAN, ISO, lines, read, rows_of, said, same_as, wide
from tests.sites import ONE_NETWORK, ONE_REACTOR
from tests.tools import invoke, json_lines

FIRST, SECOND = wide("time,FT1", ISO + ",{a}"), wide("time,FT2", ISO + ",{b}")


def part(text, start, end=None):
    header, *rows = text.splitlines()
    return lines(header, *rows[start:end])


JOINS = {
    "later periods": [part(wide(), 0, 25), part(wide(), 25)],
    "in any order": [part(wide(), 30), part(wide(), 0, 10), part(wide(), 10, 30)],
    "that overlap": [part(wide(), 0, 25), part(wide(), 20)],
    "the same file twice": [wide(), wide()],
    "in other forms": [
        part(wide("time,FT1 [t/h],FT2"), 0, 25),
        part(
            wide("FT2;FT1 [kg/h];Date", "{b};{a}e3;{t:%d.%m.%Y %H:%M:%S}").replace(".", ","), 25
        ).replace(",03,", ".03."),
    ],
    "with the site's unit in one": [part(wide("time,FT1 (tph),FT2"), 0, 25), part(wide(), 25)],
    "other signals": [FIRST, SECOND],
    "other signals and periods": [part(FIRST, 0, 9), SECOND, part(FIRST, 9)],
    "with a signal in both": [wide(), SECOND],
    "one wide and one tagged": [FIRST, wide("tag,time,value", f"FT2,{ISO},{{b}}")],
}


@pytest.mark.parametrize("join", JOINS)
def test_several_files_give_the_scans_of_one(tmp_path, join):
    assert rows_of(read(tmp_path, JOINS[join])) == same_as(CLEAN)


def test_a_signal_is_missing_where_its_file_ends(tmp_path):
    recording = read(tmp_path, [FIRST, part(SECOND, 0, 30)])
    assert rows_of(recording) == same_as(CLEAN[:30] + [(*row[:3], math.nan) for row in CLEAN[30:]])


def test_a_minute_may_be_parted_between_two_files(tmp_path):
    text = wide(row="{t:%Y-%m-%d %H:%M},{a},{b}")
    assert rows_of(read(tmp_path, [part(text, 0, 21), part(text, 21)])) == same_as(CLEAN)


ELAPSED = wide(row="{k},{a},{b}")
REFUSED = {
    r"recording1, line 2: repeats the stamp of \S*recording, line 2": [
        wide(),
        wide(row=ISO + ",{b},{a}"),
    ],
    "recording1: has no dates, so it cannot be lined up": [FIRST, wide("t,FT2", "{k},{b}")],
    "recording1: has no dates, and its clock does not go on": [ELAPSED, wide(row="{k}.5,{b},{a}")],
    "recording1: has no column of dates": [FIRST, wide("FT2", "{b}")],
    'recording1: no column is "FT1"': [wide(), wide("time,PT1,PT2")],
    '2 files: no column is "FT2"': [part(FIRST, 0, 9), part(FIRST, 9)],
    'recording1: states no unit for "FT1", which is in kg/h in .* add --unit FT1=kg/h': [
        part(wide("time,FT1 [kg/h],FT2"), 0, 25),
        part(wide(), 25),
    ],
    'recording1: the unit of "FT2"': [FIRST, SECOND.replace("FT2", "FT2 (gpm)")],
}


@pytest.mark.parametrize("cause", REFUSED)
def test_a_refusal_names_the_file(tmp_path, cause):
    with pytest.raises(InputError, match=cause):
        read(tmp_path, REFUSED[cause])


def test_replay_and_compare_take_several_files(tmp_path):
    (site := tmp_path / "site.toml").write_text(ONE_NETWORK.format(estimator="wls"))
    for name, flow in ("supply", 26), ("a", 15), ("b", 11):
        rows = (f"2026-03-02 10:{k:02},{flow}" for k in range(60))
        (tmp_path / name).write_text(lines(f"time,{name}", *rows))
    done = invoke("replay", site, "supply", "--json", "a", "b", cwd=tmp_path)
    assert json_lines(done)[0]["streams"]["supply"]["mass_kg"] == pytest.approx(26000)
    assert "Together:\n  60 scans" in done.stderr
    assert "26.0" in invoke("compare", site, "supply", "a", "b", cwd=tmp_path).stdout


def batches(stamp=lambda batch, k: 10 * k, names=("B7", "B10", "A"), count=200):
    """Each starts at the jacket's temperature, and releases 60 kW times its number."""
    rows = [
        f"{name},{stamp(b, k)},{50 + 15 * b * (1 - math.exp(-10 * k * 4 / 2850)):.3f},50"
        for b, name in enumerate(names, 1)
        for k in range(count)
    ]
    return lines("Batch,time,tr,tj", *rows)


def test_each_batch_of_a_historian_starts_afresh(tmp_path):
    (tmp_path / "site.toml").write_text(ONE_REACTOR)
    (tmp_path / "run.csv").write_text(batches())
    done = invoke("replay", "site.toml", "run.csv", "--json", "--batch-column=batch", cwd=tmp_path)
    records = json_lines(done)
    assert [record["time"][:19] for record in records[::200]] == [
        f"2000-01-0{day}T00:00:00" for day in (1, 2, 3)
    ]
    for number, last in enumerate(records[199::200], 1):
        assert last["qr_kw"] == pytest.approx(60 * number, rel=0.01)
        assert last["heat_kj"] == pytest.approx(60 * number * 1990, rel=0.02)
    assert '3 batches: "B7", "B10" and "A"' in done.stderr
    assert "gap" not in done.stderr


CLOCKS = {
    "restarts": (lambda b, k: 10 * k, 86400),
    "restarts, in hours and minutes": (lambda b, k: f"0:{k // 6:02}:{k % 6}0", 86400),
    "runs on": (lambda b, k: 10 * (30 * b + k), 300),
    "has dates": (lambda b, k: f"2026-03-02 1{b}:{k // 6:02}:{k % 6}0", 3600),
}


@pytest.mark.parametrize("clock", CLOCKS)
@pytest.mark.parametrize("names_once", [False, True])
def test_batches_are_moved_only_if_the_clock_restarts(tmp_path, clock, names_once):
    stamp, apart_s = CLOCKS[clock]
    header, *rows = batches(stamp, ("0", "12", "5"), count=30).splitlines()
    if names_once:
        rows = [row[row.index(",") :] if k % 30 else row for k, row in enumerate(rows)]
    recording = read(tmp_path, lines(header, *rows), parse_site(ONE_REACTOR), batch_column="Batch")
    scans, reset = list(recording), recording.site.reactors["R"].reset
    assert [scan.readings[reset] for scan in scans] == [1] * 30 + [2] * 30 + [3] * 30
    expected = [apart_s * b + 10 * k for b in range(3) for k in range(30)]
    assert [scan.time - scans[0].time for scan in scans] == expected


def test_batches_may_come_in_several_files_and_in_tagged_rows(tmp_path):
    files = [
        lines("lot,t,tag,value", *(f"{lot},{t},{tag},5" for tag in ("tr", "tj") for t in range(9)))
        for lot in "AB"
    ]
    scans = list(read(tmp_path, files, parse_site(ONE_REACTOR), batch_column="lot"))
    assert [scan.readings["lot"] for scan in scans] == [1] * 9 + [2] * 9


@pytest.mark.parametrize("stamp", [lambda b, k: 10 * k, lambda b, k: 10 * k + b / 10])
def test_a_clock_that_restarts_asks_for_the_batch_column(tmp_path, stamp):
    with pytest.raises(InputError, match="add --batch-column"):
        read(tmp_path, batches(stamp), parse_site(ONE_REACTOR))


def test_dated_batches_of_two_vessels_are_refused(tmp_path):
    text = batches(lambda b, k: 1.8e9 + 10 * k + b)
    with pytest.raises(InputError, match='"B7" and "B10" have the same dates'):
        read(tmp_path, text, parse_site(ONE_REACTOR), batch_column="Batch")


def test_an_overlap_is_told(tmp_path):
    told = said(read(tmp_path, JOINS["that overlap"]))
    assert "overlaps" in told
    assert "spread" not in told
    assert "overlaps" not in said(read(tmp_path, JOINS["in any order"]))
