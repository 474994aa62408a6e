"""Live flows through spikes, outages and repairs, on loads that do not stand still."""

import numpy as np
import pytest

from tests.flows.skids import Trial
from tests.flows.tools import errors_of, good_but_off, reasons, story, tried

ACCUSED = {"reads_high", "reads_low"}


def accused(scans):
    return {name for scan in scans for name, why in reasons(scan).items() if why in ACCUSED}


def rms(errors):
    return np.sqrt(np.mean(np.square(errors)))


def test_a_meter_that_returns_after_its_flow_has_ramped_is_believed():
    trial = tried().ramp("a", 0.5, 1.2, 1.5).reads("a", np.nan, 1.1, 1.6)
    scans = trial.live()
    assert accused(scans) == set()
    assert story(scans[360:], "a") == ["good", "uncertain", "good"]


def test_the_repair_of_a_fault_that_was_never_named_names_no_meter():
    trial = tried(calibration=0.001).offset("b", 3, 0, 0.6)
    scans = trial.live()
    assert accused(scans[216:]) == set()
    assert reasons(scans[-1]) == {}


def test_a_load_that_walks_at_random_is_not_made_worse():
    trial = Trial(scan_s=1).wander(0.1, 200)
    scans = trial.live(trial.site(state_noise=False))
    assert rms(errors_of(trial, scans)[360:]) < rms((trial.readings - trial.flows)[360:])
    assert good_but_off(trial, scans)[360:].mean() < 0.005


def test_two_spikes_that_cancel_do_not_pass_where_spikes_are_common():
    trial = tried(scan_s=1).spikes(0.03)
    trial.readings[[499, 501]] = trial.sound[[499, 501]]
    trial.readings[500] = trial.sound[500] + [8, -8, 0, 0, 0, 0]
    assert not good_but_off(trial, trial.live())[500].any()


def test_scattered_zeros_are_never_good_outside_the_band():
    trial = tried(scan_s=1)
    trial.readings[360:, 0] *= trial.random.random(360) > 0.4
    assert not good_but_off(trial, trial.live())[360:].any()


@pytest.mark.parametrize(
    ("trial", "most"),
    [
        (tried(scan_s=1).spikes(0.01, damping=2), 0.01),
        (tried(scan_s=1).wander(0.1, 1).spikes(), 0.03),
    ],
    ids=["drawn out by damping", "on a restless load"],
)
def test_few_spikes_pass_as_good_and_none_names_a_meter_for_long(trial, most):
    scans = trial.live()
    assert good_but_off(trial, scans)[360:].mean() < most
    assert np.mean([bool(accused([scan])) for scan in scans[360:]]) < 0.2
