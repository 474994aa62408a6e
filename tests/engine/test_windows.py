"""Where windows begin and end, and which scans they hold."""

from datetime import UTC, datetime
from functools import partial
from zoneinfo import ZoneInfo

import pytest

from edge_app.engine.calendar import Calendar
from edge_app.engine.scan import Scan
from edge_app.engine.windows import OpenWindow

BERLIN = ZoneInfo("Europe/Berlin")


def windows_of_day(day, length):
    calendar, time = Calendar(BERLIN, 6), datetime(*day, 6, tzinfo=BERLIN).timestamp()
    day_end, found = calendar.window(time, 86400)[1], []
    while time < day_end:
        found.append(calendar.window(time, length))
        time = found[-1][1]
    return found


@pytest.mark.parametrize(("day", "hours"), [((2026, 3, 28), 23), ((2026, 10, 24), 25)])
def test_a_day_on_which_the_clock_changes_has_whole_hours(day, hours):
    assert [end - start for start, end in windows_of_day(day, 3600)] == [3600] * hours


def test_shifts_keep_their_place_on_the_wall_clock():
    ends = [end for _, end in windows_of_day((2026, 3, 28), 8 * 3600)]
    assert [datetime.fromtimestamp(end, BERLIN).hour for end in ends] == [14, 22, 6]


def test_hours_follow_a_clock_that_is_half_an_hour_off_utc():
    assert Calendar(ZoneInfo("Asia/Kolkata"), 0).window(86400, 3600) == (84600, 88200)


def minutes(scans):
    filling = OpenWindow("n", ["a"], partial(Calendar(UTC, 0).window, length=60))
    return [window for scan in scans for window in filling.add(scan)] + filling.cut()


def test_a_scan_that_straddles_an_edge_is_shared_between_the_windows():
    first, second = minutes([Scan(0, 50, {"a": 1}), Scan(50, 30, {"a": 2}), Scan(80, 40, {"a": 3})])
    assert first.spans.tolist() == [50, 10]
    assert second.spans.tolist() == [20, 40]
    assert second.readings[:, 0].tolist() == [2, 3]


def test_a_gap_leaves_empty_windows():
    windows = minutes([Scan(0, 10, {"a": 1}), Scan(130, 10, {"a": 1})])
    assert [(w.start, len(w.times)) for w in windows] == [(0, 1), (60, 0), (120, 1)]
