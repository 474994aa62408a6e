"""How long each reading stands for: mass is kept, and gaps stay gaps."""

import math
from datetime import UTC, datetime
from zoneinfo import ZoneInfo

import numpy as np
import pytest

from edge_app.errors import InputError
from edge_app.recording import spool, table
from tests.recording.tools import read, rows_of, said, same_as, site_of

T0 = datetime(2026, 3, 2, tzinfo=UTC).timestamp()
BERLIN = site_of("FT1", settings='timezone = "Europe/Berlin"')
ONE = site_of("FT1")


def logged(times, form="%Y-%m-%d %H:%M:%S.%f", zone=UTC, order=1):
    """Each row's reading is its number."""
    rows = [f"{datetime.fromtimestamp(t, zone):{form}},{k}\n" for k, t in enumerate(times)]
    return "time,FT1\n" + "".join(rows[::order])


def tagged(**series):
    rows = [f"{tag},{T0 + t},{v}\n" for tag, readings in series.items() for t, v in readings]
    return "tag,time,value\n" + "".join(rows)


def gaps(recording):
    times, spans = np.array([(scan.time, scan.span) for scan in recording]).T
    return [round(gap, 3) for gap in np.diff(times) - spans[:-1] if gap > 1e-3]


rng = np.random.default_rng(2)
STEPS = {
    "jitter": 10 + rng.uniform(-2, 2, 500),
    "uniform": rng.uniform(1, 60, 500),
    "random": 0.01 + rng.exponential(10, 500),
    "on change": 10 * rng.geometric(0.5, 500),
    "a slower rate for a while": np.r_[[1] * 300, [60] * 10, [1] * 300],
}


@pytest.mark.parametrize("name", STEPS)
def test_irregular_stamps_leave_no_gap_but_an_outage_does(tmp_path, name):
    times = T0 + np.cumsum(STEPS[name])
    assert gaps(read(tmp_path, logged(times), ONE)) == []
    times[200:] += 900
    recording = read(tmp_path, logged(times), ONE)
    assert gaps(recording) == [pytest.approx(900, abs=60)]
    assert "left 1 gap unfilled" in said(recording)


def test_shuffled_rows_are_sorted_across_many_runs(tmp_path, monkeypatch):
    monkeypatch.setattr(spool, "RUN", 64)
    monkeypatch.setattr(spool, "PIECE", 8)
    monkeypatch.setattr(table, "PAGE", 1000)
    times = T0 + np.delete(np.arange(1000), range(500, 520))
    header, *rows = logged(times).splitlines(keepends=True)
    text = header + "".join(np.random.default_rng(3).permutation(rows))
    assert rows_of(read(tmp_path, text, ONE)) == [(time, 1, k) for k, time in enumerate(times)]


def test_rows_missing_from_a_steady_log_are_gaps_unless_held(tmp_path):
    text = logged(T0 + 10 * np.delete(np.arange(100), [20, 22, 23, *range(50, 80)]))
    assert gaps(read(tmp_path, text, ONE)) == [10, 20, 300]
    assert gaps(read(tmp_path, text, ONE, hold=60)) == [300]


@pytest.mark.parametrize("order", [1, -1])
def test_rows_stamped_to_the_minute_are_spread_over_it(tmp_path, order):
    times = T0 + np.arange(40, 250)
    recording = read(tmp_path, logged(times, "%Y-%m-%d %H:%M", order=order), ONE)
    assert rows_of(recording) == same_as([(time, 1, k) for k, time in enumerate(times)])


@pytest.mark.parametrize("order", [1, -1])
@pytest.mark.parametrize("step", [20, 900, 3600])
@pytest.mark.parametrize("form", ["%d.%m.%Y %H:%M", "%Y-%m-%d %H:%M:%S", "%Y-%m-%d %H:%M:%S %Z"])
@pytest.mark.parametrize("day", [(3, 28), (10, 24)])
def test_summer_time_neither_loses_nor_adds_an_hour(tmp_path, day, form, step, order):
    times = datetime(2026, *day, 21, tzinfo=UTC).timestamp() + np.arange(0, 8 * 3600, step)
    recording = read(tmp_path, logged(times, form, BERLIN.timezone, order), BERLIN)
    assert rows_of(recording) == same_as([(time, step, k) for k, time in enumerate(times)])


def test_a_repeated_hour_on_a_clock_without_summer_time_is_refused(tmp_path):
    times = datetime(2026, 10, 24, 21, tzinfo=UTC).timestamp() + np.arange(0, 8 * 3600, 60)
    with pytest.raises(InputError, match="set timezone"):
        read(tmp_path, logged(times, zone=ZoneInfo("Europe/Berlin")), ONE)


def test_a_logger_that_ignores_summer_time_is_refused_until_its_clock_is_named(tmp_path):
    times = datetime(2026, 3, 28, 21, tzinfo=UTC).timestamp() + np.arange(0, 8 * 3600, 60)
    text = logged(times + 3600)
    with pytest.raises(InputError, match="skipped when summer time starts"):
        read(tmp_path, text, BERLIN)
    named = read(tmp_path, text.replace("time", "time (UTC+1)"), BERLIN)
    assert [scan.time for scan in named] == times.tolist()


def test_tags_logged_on_change_keep_their_mass(tmp_path):
    changes = [(0, 10), (7, 20), (400, 0), (3000, 5)]
    rows = rows_of(read(tmp_path, tagged(FT1=changes, FT2=[(t, 1) for t in range(0, 3600, 10)])))
    assert sum(span * flow for _, span, flow, _ in rows) == 7 * 10 + 393 * 20 + 600 * 5
    assert sum(span * flow for _, span, _, flow in rows) == 3600


def test_a_steady_tag_that_falls_silent_is_missing(tmp_path):
    every = [(t, 1) for t in range(0, 1000, 10)]
    recording = read(tmp_path, tagged(FT1=every, FT2=every[:30] + every[50:]))
    silent = [time - T0 for time, _, _, flow in rows_of(recording) if math.isnan(flow)]
    assert silent == list(range(300, 500, 10))
    assert "gaps in FT2" in said(recording)


@pytest.mark.parametrize("changes", [[0], [0, 10, 20], [0, 7, 50, 60, 200], [-9e4, -5e4, 0]])
def test_a_tag_that_stops_for_good_is_not_trusted_for_long_unless_held(tmp_path, changes):
    text = tagged(FT1=[(t, 5) for t in changes], FT2=[(t, 1) for t in range(0, 9000, 10)])
    recording = read(tmp_path, text)
    doubts = {scan.time - T0: scan.doubted for scan in recording}
    assert not any(doubts[time] for time in range(0, 600, 10))
    assert all(doubts[time] == {"FT1"} for time in range(3610, 9000, 10))
    assert "long silences of FT1 are uncertain" in said(recording)
    assert not any(scan.doubted for scan in read(tmp_path, text, hold=86400))


def test_empty_cells_mean_no_change_only_if_held(tmp_path):
    rows = [f"{T0 + 10 * k}," + (f"{k}," if k % 2 else f",{k}") for k in range(8)]
    text = "\n".join(["time,FT1,FT2", *rows, ""])
    recording = read(tmp_path, text)
    assert all(math.isnan(a + b) for *_, a, b in rows_of(recording))
    assert "add --hold" in said(recording)
    held = [row[2:] for row in rows_of(read(tmp_path, text, hold=60))]
    assert held[1:] == [(1, 0), (1, 2), (3, 2), (3, 4), (5, 4), (5, 6), (7, 6)]


def test_the_site_takes_the_recordings_spacing(tmp_path):
    recording = read(tmp_path, logged(T0 + 0.1 * np.arange(50)), ONE)
    assert recording.site.scan == 0.1
    assert "usually 0.1 s apart" in said(recording)
    assert "usually" not in said(read(tmp_path, logged(T0 + 1.001 * np.arange(50)), ONE))
