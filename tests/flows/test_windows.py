"""Booked flows through changes of load and passing faults."""

import numpy as np
import pytest

from benchmarks.accuracy import FLOWS, score_booked, trials
from benchmarks.skids import PAIR, Trial
from tests.flows.tools import found, not_good, values


@pytest.mark.parametrize(
    ("case", "limit"),
    [
        ("quiet", 1.05),
        ("3 % spikes, 60 samples", 1.25),
        ("5 % missed polls, spikes", 1.3),
        ("trip, spikes", 1.4),
        ("trip, supply five scans late", 1.6),
        ("43 % scattered zeros", 1.4),
        ("two meters, trip, spikes", 1.4),
        ("one-scan pulse", 1.05),
        ("steps every minute", 1.05),
        ("wandering load, spikes", 1.5),
        ("ramp, silent, spikes", 1.6),
        ("trip while frozen", 1.7),
        ("trip, false zeros elsewhere", 1.6),
        ("false zeros since last window", 1.8),
        ("calibration, silent", 1.25),
        ("quiet meters, wandering load", 1.1),
        ("three balances, three faults", 2.0),
    ],
)
def test_the_mean_flow_is_near_the_floor_and_inside_its_band(case, limit):
    runs = trials(FLOWS[case], 10)
    windows = [run.booked()[-1] for run in runs]
    ratio, in_band, _ = score_booked(runs, windows)
    assert ratio < limit
    assert in_band > 0.82
    assert "gross_error" not in {window.verdict for window in windows}


@pytest.mark.parametrize(
    ("spoil", "kind", "size"),
    [
        (lambda trial: trial.reads("b", 0, 1.2, 1.7), "dropout", -31),
        (lambda trial: trial.reads("b", 0, 1), "dropout", -31),
        (lambda trial: trial.reads("b", np.nan, 1.2, 1.7), "dropout", None),
        (lambda trial: trial.ramp("b", 0.5, 1.5, 2).freeze("b", 1.5), "frozen", 7.75),
        (lambda trial: trial.reads("b", 31, 0), "frozen", 0),
    ],
)
def test_a_meter_that_is_out_is_reported_inferred_and_uncertain(spoil, kind, size):
    trial = spoil(Trial())
    window = trial.booked()[-1]
    assert (found(window), not_good(window.streams)) == ({(kind, "b")}, {"b"})
    assert window.findings[0].size == (size if size is None else pytest.approx(size, abs=0.6))
    assert values(window) == pytest.approx(trial.true_means, abs=0.08)


def test_a_real_trip_is_no_finding():
    window = Trial().step("a", 0, 1.5).booked()[-1]
    assert (found(window), not_good(window.streams)) == (set(), set())
    assert window.streams["a"].flow_time_s == 1800


def test_a_spike_and_a_noisy_meter_are_reported():
    window = Trial().noisy("c", 6, 1).offset("a", 9, 1.5, 1.503).booked()[-1]
    assert found(window) >= {("spikes", "a"), ("noisy", "c")}
    assert {f.kind: f.size for f in window.findings} == pytest.approx(
        {"spikes": 9, "noisy": 1.2}, rel=0.2
    )


def test_coarse_slow_readings_are_neither_frozen_nor_an_alarm():
    for seed in range(5):
        trial = Trial(PAIR, seed, samples=1200, noise=0.02).coloured_noise(30).rounded(0.01)
        window = trial.booked(trial.site(state_noise=False))[-1]
        assert (window.verdict, not_good(window.streams)) == ("balanced", set())
        assert {finding.kind for finding in window.findings} <= {"spikes"}


def test_learnt_noise_is_the_meters_and_not_the_loads():
    trial = Trial().wander(0.1, 2)
    stated, learnt = (trial.booked(trial.site(state_noise=state))[-1] for state in (True, False))
    assert values(learnt, "uncertainty95") == pytest.approx(
        values(stated, "uncertainty95"), rel=0.3
    )


def test_flows_that_are_lost_for_a_while_leave_a_gap_in_the_mass():
    window = Trial().reads("a", np.nan, 1.5).reads("b", np.nan, 1.5).booked()[-1]
    a, c = window.streams["a"], window.streams["c"]
    assert (a.coverage, c.coverage, not_good(window.streams)) == (0.5, 1, {"a", "b"})
    assert (a.mass_kg, c.mass_kg) == pytest.approx((11_000, 9_000), rel=0.005)
    assert values(window)[:5].sum() == pytest.approx(values(window)[5])


def test_a_steady_fit_is_not_called_good_when_the_load_was_not_steady():
    trial = Trial().step("a", 0, 1.3, 1.5)
    assert not_good(trial.booked(trial.site('load = "steady"'))[-1].streams) == {"a", "main"}


def test_missed_polls_do_not_hide_a_frozen_meter():
    window = Trial().wander(0.1, 50).freeze("a", 0.7).missed_polls(0.05).booked()[-1]
    assert window.verdict != "gross_error"
    assert {finding for finding in found(window) if finding[0] != "dropout"} == {("frozen", "a")}
