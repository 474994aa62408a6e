"""A meter's totaliser bridges gaps in its flow, unless it was reset."""

from datetime import UTC
from functools import partial

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from edge_app.engine.calendar import Calendar
from edge_app.engine.scan import Scan
from edge_app.engine.windows import OpenWindow
from edge_app.gateway.custody.totalisers import Totaliser


def follow(total, *, no_flow=(), no_total=(), flow=10.0, rollover=None):
    """Three hours of readings a minute apart, which leave out the minutes given."""
    filling = OpenWindow("n", ["flow", "total"], partial(Calendar(UTC, 0).window, length=3600))
    totaliser, found = Totaliser("flow", 1.0, "total", rollover), []
    for k in range(181):
        readings = {} if k in no_flow else {"flow": flow}
        readings |= {} if k in no_total else {"total": total(60.0 * k)}
        found += map(totaliser.follow, filling.add(Scan(60.0 * k, 60, readings)))
    return found


GAP = {"no_flow": range(50, 70), "no_total": range(50, 70)}
minutes = st.sets(st.integers(1, 178))


@given(minutes, minutes)
def test_bridged_mass_is_what_the_flow_missed(no_flow, no_total):
    found = follow(lambda s: 10 * s, no_flow=no_flow, no_total=no_total)
    assert sum(t.bridged_s for t in found) == pytest.approx(60 * len(no_flow))
    assert sum(t.bridged for t in found) == pytest.approx(600 * len(no_flow))
    assert sum(t.counted or 0 for t in found) == 179 * 600


@pytest.mark.parametrize("flow", [10, -10])
def test_a_rollover_in_a_gap_is_counted(flow):
    _, hour, _ = follow(lambda s: flow * (s - 3630) % 1e7, flow=flow, rollover=1e7, **GAP)
    assert [b.kind for b in hour.breaks] == ["rollover"]
    assert (hour.bridged, hour.bridged_since) == (pytest.approx(flow * 1200), 49 * 60)


@pytest.mark.parametrize("rollover", [None, 1e7])
def test_a_reset_in_a_gap_bridges_nothing(rollover):
    _, hour, _ = follow(lambda s: 10 * (s - 3600) + 6e6 * (s < 3600), rollover=rollover, **GAP)
    assert [b.kind for b in hour.breaks] == ["reset"]
    assert (hour.bridged, hour.bridged_s, hour.counted) == (0, 0, 49 * 600)


def test_a_swapped_meter_is_not_mass():
    _, hour, _ = follow(lambda s: 10 * s + 5e6 * (s > 3600), **GAP)
    assert ([b.kind for b in hour.breaks], hour.bridged) == (["jump"], 0)


@pytest.mark.parametrize("total", [lambda s: np.float32(1e9 + 10 * s), lambda s: s // 100 * 1000])
def test_the_steps_of_a_coarse_totaliser_are_plain_flow(total):
    found = follow(lambda s: float(total(s)), **GAP)
    assert not any(hour.breaks for hour in found)
    assert found[1].bridged == pytest.approx(12000, abs=1000)


@pytest.mark.parametrize("ticks", [[], [55], [20, 55, 130]], ids=["none", "its first", "one"])
def test_a_tick_of_a_coarse_totaliser_in_a_short_gap_is_not_the_gaps_mass(ticks):
    """In whole tonnes, at a flow that takes many scans for one."""
    total = lambda s: 1000.0 * sum(s > 60 * k for k in ticks or [20, 90])  # noqa: E731
    hour, *_ = follow(total, flow=0.9, no_flow=[55, 56], no_total=[55, 56])
    assert hour.bridged == pytest.approx(0.9 * 120)


def test_a_coarse_totaliser_still_tells_of_a_flow_that_changed_in_a_long_gap():
    total = lambda s: (10 * s + 5 * min(max(s - 600, 0), 1800)) // 1000 * 1000  # noqa: E731
    hour, *_ = follow(total, no_flow=range(10, 40))
    assert hour.bridged == pytest.approx(15 * 1800, abs=1000)


def test_a_spike_of_another_meter_is_not_taken_off_a_gaps_mass():
    """The flow is inferred in minutes 10 to 19, and nothing gives it in minutes 20 to 29."""
    filling = OpenWindow("n", ["flow", "total"], partial(Calendar(UTC, 0).window, length=3600))
    for k in range(60):
        filling.add(Scan(60.0 * k, 60, {} if 10 <= k < 30 else {"flow": 10.0, "total": 600.0 * k}))
    inferred = np.full(60, np.nan)
    inferred[10:20], inferred[15] = 10, 1e6
    totals = Totaliser("flow", 1.0, "total", None).follow(*filling.cut(), 50 / 60, inferred)
    assert (totals.unreconciled, totals.unreconciled_s) == pytest.approx((6000, 600))
