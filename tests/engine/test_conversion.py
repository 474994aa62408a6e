"""Streams that read volume or have only a totaliser, against a plant's true flows."""

import numpy as np
import pytest
from pytest import approx  # noqa: PT013

from edge_app.engine.estimates import Quality
from tests.engine.flows.tools import found, not_good, reasons
from tests.engine.plant import (
    METER,
    ROWS,
    SCANS,
    TIMES,
    A,
    B,
    booked,
    counted,
    held,
    in_all,
    is_clean,
    noisy,
    passed,
    run,
    seldom,
    total_only,
    wrong_but_good,
)


@pytest.mark.parametrize(
    ("density", "kg"), [("800 kg/m3", 800), ("0.8 g/cm3", 800), ("1.25 kg/Nm3", 1.25)]
)
def test_a_constant_density_turns_a_volume_into_mass(density, kg):
    windows, live = run({"a": f'density = "{density}", {METER}'}, a=noisy(A, 9) * 3600 / kg)
    assert is_clean(windows)
    assert in_all(windows, "a") == approx(passed(A)[-1], rel=5e-4)
    assert live[-1]["a"].flow == approx(A[-1], rel=0.01)


def test_a_density_signal_counts_scan_by_scan():
    density = np.where(TIMES > 5000, 700.0, 900.0)
    windows, live = run({"a": f'density = "d", {METER}'}, a=noisy(A, 9) * 3600 / density, d=density)
    assert is_clean(windows)
    assert in_all(windows, "a") == approx(passed(A)[-1], rel=5e-4)
    assert not wrong_but_good(live, "a", A)


@pytest.mark.parametrize("lost", [np.nan, 0, -1])
def test_without_its_density_a_flow_is_inferred(lost):
    density = np.where(TIMES > 5400, lost, 800.0)
    windows, live = run({"a": f'density = "d", {METER}'}, a=noisy(A, 9) * 4.5, d=density)
    assert reasons(windows[1].streams)["a"] == reasons(live[-1])["a"] == "no_reading"
    assert in_all(windows, "a", "mass_kg") == approx(passed(A)[-1], rel=2e-3)


def test_a_doubted_density_puts_its_stream_in_doubt():
    windows, live = run({"a": f'density = "d", {METER}'}, ["d"], a=noisy(A, 9) * 4.5, d=800 + 0 * A)
    assert reasons(windows[0].streams) == reasons(live[-1]) == {"a": "device_doubt"}


# Each with its further error in the booked mass, in kg.
COUNTS = {
    "exact": (counted(noisy(A, 9)), 20),
    "in 1 kg": (counted(A, 1), 1),
    "in 10 kg": (counted(A, 10), 10),
    "in 100 kg, less than one a scan": (counted(A, 100), 100),
    "logged once a minute": (seldom(counted(noisy(A, 9)), 6), 20),
}


@pytest.mark.parametrize("kind", COUNTS)
def test_the_flow_of_a_totaliser_is_its_advance(kind):
    counts, within = COUNTS[kind]
    windows, live = run({"a": total_only("a")}, a=counts)
    assert is_clean(windows)
    assert [not_good(window.streams) for window in windows] == [set(), set()]
    assert in_all(windows, "a") == approx(counts[-1] - counts[0])
    assert in_all(windows, "a", "mass_kg") == approx(passed(A)[-1], abs=30 + within)
    assert not wrong_but_good(live, "a", A)
    assert live[-1]["a"].flow == approx(A[-1], rel=0.02)


@pytest.mark.parametrize("counts", [counted(A, 1000), held(counted(A), 90)], ids=["1 t", "15 min"])
def test_a_totaliser_that_is_too_coarse_says_so_and_raises_no_alarm(counts):
    windows, live = run({"a": total_only("a")}, a=counts)
    assert is_clean(windows)
    assert reasons(windows[1].streams) == reasons(live[-1]) == {"a": "coarse"}
    assert in_all(windows, "a") == approx(counts[-1] - counts[0])
    assert live[-1]["a"].flow == approx(A[-1], rel=0.02)
    assert not wrong_but_good(live, "s", A + B)


def test_nothing_is_lost_where_a_window_ends_between_two_readings():
    counts = np.where(ROWS % 30 == 1, counted(noisy(A, 9)), np.nan)
    windows = booked({"a": total_only("a")}, a=counts)
    assert is_clean(windows)
    assert reasons(windows[1].streams) == {"a": "coarse"}
    assert in_all(windows, "a") == approx(np.nanmax(counts) - np.nanmin(counts))


@pytest.mark.parametrize("step", [1, 100])
def test_a_network_of_totalisers_is_balanced(step):
    counts = {name: counted(x, step) for name, x in {"s": A + B, "a": A, "b": B}.items()}
    windows, live = run({name: total_only(name) for name in counts}, **counts)
    assert is_clean(windows)
    assert in_all(windows, "b") == approx(passed(B)[-1], abs=step)
    assert not wrong_but_good(live, "a", A)
    assert live[-1]["b"].flow == approx(3, rel=0.1)


@pytest.mark.parametrize("step", [1, 100])
def test_a_totaliser_that_starts_to_count_high_is_named(step):
    windows = booked({"a": total_only("a")}, a=counted(A * np.where(TIMES < 3600, 1, 1.06), step))
    assert [found(window) for window in windows] == [set(), {("bias", "a")}]


def test_a_totaliser_at_rest_has_no_flow():
    flows = A * (TIMES < 3000)
    windows, live = run({"a": total_only("a")}, a_true=flows, a=counted(flows, 1))
    assert is_clean(windows)
    assert (windows[1].streams["a"].mass_kg, not_good(windows[1].streams)) == (0, set())
    assert (live[-1]["a"].flow, live[-1]["a"].quality) == (approx(0, abs=1e-3), Quality.GOOD)


EXACT = counted(noisy(A, 9))
BREAKS = {
    "reset": np.where(ROWS > 200, EXACT - EXACT[200], EXACT),
    "set forward": EXACT + (ROWS > 200) * 2e4,
    "set back": EXACT - (ROWS > 200) * 2e4,
    "set before any flow has lasted": EXACT + (ROWS > 2) * 2e4,
    "zero at the start": np.where(ROWS < 2, 0, EXACT),
    "false zero": np.where(ROWS == 200, 0, EXACT),
    "false zero across two windows": np.where(ROWS == SCANS, 0, EXACT),
    "roll-over that is not stated": EXACT % 520000,
}


@pytest.mark.parametrize("kind", BREAKS)
def test_a_break_in_a_totaliser_is_no_flow(kind):
    windows, live = run({"a": total_only("a")}, a=BREAKS[kind])
    assert is_clean(windows)
    assert in_all(windows, "a") == approx(passed(A)[-1], abs=100)  # two scans may be missing
    assert in_all(windows, "a", "mass_kg") == approx(passed(A)[-1], rel=1e-3)
    assert not wrong_but_good(live, "a", A)


def test_a_long_false_zero_is_not_booked_as_a_stop_where_no_balance_can_tell():
    counts = np.where((ROWS > 100) & (ROWS < 200), 0, EXACT)
    windows = booked({"a": total_only("a")}, balance="s = b", s=noisy(B, 9), a=counts)
    assert reasons(windows[0].streams) == {"a": "no_reading"}
    assert windows[0].streams["a"].measured == approx(A[:SCANS].mean(), rel=0.02)


def test_a_false_zero_is_no_stop_in_the_window_where_it_ends():
    counts = np.where(abs(ROWS - SCANS) < 100, 0, EXACT)
    windows = booked({"a": total_only("a")}, balance="s = b", s=noisy(B, 9), a=counts)
    assert reasons(windows[1].streams) == {"a": "no_reading"}
    assert windows[1].streams["a"].measured == approx(A[SCANS + 100 :].mean(), rel=0.02)


def test_a_totaliser_that_was_stuck_for_long_catches_up():
    counts = np.where((ROWS > 100) & (ROWS < 250), EXACT[100], EXACT)
    windows = booked({"a": total_only("a")}, balance="s = b", s=noisy(B, 9), a=counts)
    assert in_all(windows, "a") == approx(EXACT[-1] - EXACT[0])
    assert [not_good(window.streams) for window in windows] == [{"a"}, set()]


def test_a_short_dose_that_is_left_out_as_a_jump_puts_the_amount_in_doubt():
    flows = 0.01 + 5 * (ROWS == 200)
    windows = booked({"a": total_only("a")}, a_true=flows, a=counted(flows))
    assert [reasons(window.streams) for window in windows] == [{"a": "unconfirmed_jump"}, {}]


@pytest.mark.parametrize("jitter_s", [0.3, 1])
def test_the_band_allows_for_jitter_that_all_totalisers_share(jitter_s):
    read_at = TIMES + np.random.default_rng(3).normal(0, jitter_s, len(TIMES))
    truth = {"s": A + B, "a": A, "b": B}
    counts = {name: np.interp(read_at, TIMES, counted(x)) for name, x in truth.items()}
    _, live = run({name: total_only(name) for name in counts}, **counts)
    later = [flows["b"] for flows in live[SCANS:]]
    assert np.mean([flow.quality == Quality.GOOD for flow in later]) > 0.8
    assert np.mean([abs(flow.flow - 3) < flow.uncertainty95 for flow in later]) > 0.9


def test_a_stated_roll_over_loses_nothing():
    windows = booked({"a": total_only("a", ', total_rollover = "520 t"')}, a=EXACT % 520000)
    assert in_all(windows, "a") == approx(EXACT[-1] - EXACT[0])


def test_a_totaliser_may_count_volume():
    windows = booked({"a": total_only("a", ', density = "800 kg/m3"')}, a=EXACT / 800)
    assert is_clean(windows)
    assert in_all(windows, "a") == approx(EXACT[-1] - EXACT[0])
