"""Streams that read volume, have only a totaliser, or are a tank, against a plant's true flows."""

import numpy as np
import pytest
from pytest import approx  # noqa: PT013

from edge_app.engine.engine import Engine
from edge_app.engine.estimates import BookedWindow, Quality
from edge_app.engine.replay import replay
from edge_app.engine.scan import Scan
from tests.flows.tools import found, not_good, reasons, site_of

SCAN_S, SCANS = 10, 360  # a window
TIMES = np.arange(2 * SCANS + 1) * float(SCAN_S)
ROWS = np.arange(len(TIMES))
METER = 'uncertainty = "0.5%"'
TANK = 'level = "k", area = "12.5 m2", density = "800 kg/m3"'  # 10 kg a millimetre

# The true flows of streams a and b, and into tank k, in kg/s.
A = 4 + 0.3 * np.sin(TIMES / 900) + 1.5 * (TIMES > 5000)
B = 3 + 0 * TIMES
FILLING = np.sin(TIMES / 1200)


def noisy(flows, seed):
    return flows * np.random.default_rng(seed).normal(1, 0.003, len(flows))


def passed(flows):
    """The kg that have passed before each scan."""
    return np.append(0, np.cumsum(flows[:-1])) * SCAN_S


def counted(flows, step=1e-6):
    """What a totaliser shows, if it counts in steps of so many kg."""
    return (512345.6 + passed(flows)) // step * step


def held(values, scans):
    """Refreshed once in so many scans, and repeated between."""
    return values[ROWS // scans * scans]


def seldom(values, scans):
    """Read once in so many scans, and missing between."""
    return np.where(ROWS % scans, np.nan, values)


def total_only(name, keys=""):
    return f'total = "{name}", total_only = true, {METER}{keys}'


def run(streams, doubted=(), balance="s = a + b", a_true=A, k_true=0, **signals):
    """The two whole windows, and the live flows. Meters that are not given read the truth."""
    truth = {"s": a_true + B + k_true, "a": a_true, "b": B}
    signals = {name: noisy(x, seed) for seed, (name, x) in enumerate(truth.items())} | signals
    site = site_of([balance], dict.fromkeys(truth, METER) | streams)
    scans = [
        Scan(time, SCAN_S, {name: x[k] for name, x in signals.items()}, frozenset(doubted))
        for k, time in enumerate(TIMES.tolist())
    ]
    results = list(replay(Engine(site), scans))
    windows = [r for r in results if isinstance(r, BookedWindow)]
    return windows[:2], [r.flows["n"] for r in results if not isinstance(r, BookedWindow)]


def run_tank(keys, readings, **more):
    return run({"k": keys}, balance="s = a + b + k", k_true=FILLING, k=readings, **more)


def in_all(windows, name, field="measured_mass_kg"):
    return sum(getattr(window.streams[name], field) for window in windows)


def is_clean(windows):
    return [(window.verdict, found(window)) for window in windows] == [("balanced", set())] * 2


def wrong_but_good(live, name, truth):
    """The scans in which the flow is good but far outside its band. It may be three scans late."""
    wrong = []
    for k, flows in enumerate(live):
        flow, recent = flows[name], truth[max(k - 3, 0) : k + 1]
        off = max(recent.min() - flow.flow, flow.flow - recent.max())
        if flow.quality == Quality.GOOD and off > 2 * flow.uncertainty95:
            wrong.append(k)
    return wrong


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
    windows, _ = run({"a": total_only("a")}, a=counts)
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
    windows, _ = run({"a": total_only("a")}, a=counted(A * np.where(TIMES < 3600, 1, 1.06), step))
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
    windows, _ = run({"a": total_only("a")}, balance="s = b", s=noisy(B, 9), a=counts)
    assert reasons(windows[0].streams) == {"a": "no_reading"}
    assert windows[0].streams["a"].measured == approx(A[:SCANS].mean(), rel=0.02)


def test_a_false_zero_is_no_stop_in_the_window_where_it_ends():
    counts = np.where(abs(ROWS - SCANS) < 100, 0, EXACT)
    windows, _ = run({"a": total_only("a")}, balance="s = b", s=noisy(B, 9), a=counts)
    assert reasons(windows[1].streams) == {"a": "no_reading"}
    assert windows[1].streams["a"].measured == approx(A[SCANS + 100 :].mean(), rel=0.02)


def test_a_totaliser_that_was_stuck_for_long_catches_up():
    counts = np.where((ROWS > 100) & (ROWS < 250), EXACT[100], EXACT)
    windows, _ = run({"a": total_only("a")}, balance="s = b", s=noisy(B, 9), a=counts)
    assert in_all(windows, "a") == approx(EXACT[-1] - EXACT[0])
    assert [not_good(window.streams) for window in windows] == [{"a"}, set()]


def test_a_short_dose_that_is_left_out_as_a_jump_puts_the_amount_in_doubt():
    flows = 0.01 + 5 * (ROWS == 200)
    windows, _ = run({"a": total_only("a")}, a_true=flows, a=counted(flows))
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
    windows, _ = run({"a": total_only("a", ', total_rollover = "520 t"')}, a=EXACT % 520000)
    assert in_all(windows, "a") == approx(EXACT[-1] - EXACT[0])


def test_a_totaliser_may_count_volume():
    windows, _ = run({"a": total_only("a", ', density = "800 kg/m3"')}, a=EXACT / 800)
    assert is_clean(windows)
    assert in_all(windows, "a") == approx(EXACT[-1] - EXACT[0])


LEVEL = 5000.3 + passed(FILLING) / 10
RIPPLE = np.random.default_rng(7).normal(0, 1, len(TIMES))
TANKS = {
    "inventory": ('inventory = "k"', 10 * (LEVEL + RIPPLE)),
    "inventory in volume": ('inventory = "k", density = "800 kg/m3"', (LEVEL + RIPPLE) / 80),
    "level": (TANK, LEVEL + RIPPLE),
    "level in whole millimetres": (TANK, LEVEL.round()),
    "level that ripples in whole millimetres": (TANK, (LEVEL + RIPPLE).round()),
    "level in centimetres": (TANK, LEVEL.round(-1)),
    "level that flickers between centimetres": (TANK, (LEVEL + RIPPLE).round(-1)),
    "level held for a minute": (TANK, held(LEVEL + RIPPLE, 6)),
    "level logged once a minute": (TANK, seldom(LEVEL + RIPPLE, 6)),
}


@pytest.mark.parametrize("kind", TANKS)
def test_a_tank_takes_up_what_it_stores(kind):
    windows, live = run_tank(*TANKS[kind])
    assert is_clean(windows)
    assert [window.samples for window in windows] == [SCANS, SCANS]
    assert in_all(windows, "k") == approx(passed(FILLING)[-1], abs=120)
    assert in_all(windows, "s", "mass_kg") == approx(passed(A + B + FILLING)[-1], rel=2e-3)
    assert not wrong_but_good(live, "k", FILLING)
    assert not wrong_but_good(live, "s", A + B + FILLING)


@pytest.mark.parametrize("kind", ["level", "level in centimetres"])
def test_a_loss_beside_a_tank_is_a_gross_error(kind):
    windows, _ = run_tank(*TANKS[kind], s=noisy(A + B + FILLING, 9) + 0.5 * (TIMES >= 3600))
    assert [window.verdict for window in windows] == ["balanced", "gross_error"]


def test_a_tank_that_shrinks_as_it_cools_stores_nothing():
    density = 800 + TIMES / 360
    keys = TANK.replace("800 kg/m3", "d")
    windows, _ = run_tank(keys, (LEVEL + RIPPLE) * 800 / density, d=density)
    assert is_clean(windows)
    assert in_all(windows, "k") == approx(passed(FILLING)[-1], abs=50)
