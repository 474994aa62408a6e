"""Small effects that the engine allows for. Each case fails without one of its constants."""

import numpy as np

from tests.engine.flows.skids import Trial
from tests.engine.flows.tools import (
    found,
    not_good,
    quick_trial,
    reasons,
    site_without_noise,
    values,
)


def test_the_long_pauses_of_a_coarse_meter_are_remembered():
    trial = Trial(windows=12, samples=120, noise=0.02, calibration=0.002)
    windows = trial.wander(0.003, 100).rounded(0.1).booked(site_without_noise(trial))[4:]
    assert [found(window) for window in windows] == [set()] * 8


def test_a_controller_that_is_tuned_anew_after_a_long_time_raises_no_lasting_alarm():
    slow, quick = (quick_trial(seed=1, windows=40, samples=150, scan_s=10) for _ in range(2))
    slow.swing(0.3, 0.41).line_pack(6).noise_of_flow(0.002)
    quick.swing(0.3, 0.41).line_pack(2).noise_of_flow(0.002)
    slow.readings[4800:] = quick.readings[4800:]
    assert [found(window) for window in slow.booked(site_without_noise(slow))[-4:]] == [set()] * 4


def test_the_side_that_leads_is_remembered_through_a_quiet_time():
    trial = quick_trial(windows=4).swing(0.2, 0.3)
    trial.loads[400:] = trial.loads[399]
    trial.step("b", 1.2, 3.5).drum(20).noise_of_flow(0.003)
    assert not any(not_good(scan) for scan in trial.live(site_without_noise(trial))[1050:])


def test_a_small_jump_is_named_within_a_minute_through_line_pack():
    trial = quick_trial(windows=4).swing(0.1, 0.3)
    trial.loads[700:] = trial.loads[699]
    trial.valves(1).line_pack(20).noise_of_flow(0.003).gain("a", 0.05, 3.3)
    assert reasons(trial.live(site_without_noise(trial))[1050]) == {"a": "reads_high"}


def test_the_band_covers_a_flow_that_moved_while_nothing_observed_it():
    trial = Trial().step("a", 1.3, 1.5).reads("a", np.nan, 1.5).reads("main", np.nan, 1.5)
    window = trial.booked()[-1]
    assert np.all(np.abs(values(window) - trial.true_means) < values(window, "uncertainty95"))


def test_the_band_covers_a_meter_that_is_polled_half_a_scan_late():
    trial = Trial(noise=0.02, samples=120).ramp("a", 0.2, 1, 2)
    trial.readings[1:, 0] -= np.diff(trial.flows[:, 0]) / 2
    window = trial.booked()[-1]
    assert found(window) == set()
    assert np.all(np.abs(values(window) - trial.true_means) < values(window, "uncertainty95"))


def test_a_few_missed_polls_are_no_finding():
    trial = Trial(windows=1)
    trial.readings[[50, 150, 250], 0] = np.nan
    assert found(trial.booked()[0]) == set()


def test_a_flow_that_hovers_at_its_cut_off_is_not_a_false_zero():
    trial = Trial(noise=0.01).step("a", 0.02, 1.2)
    trial.loads[500:560, 0] *= 0.9
    trial.readings[trial.readings < 0.41] = 0
    assert ("dropout", "a") not in found(trial.booked()[-1])
