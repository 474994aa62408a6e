"""A missed poll takes away one reading, and must take away nothing else."""

import numpy as np
import pytest

from tests.flows.skids import Trial
from tests.flows.tools import accused, errors_of, good_but_off, reasons, table_of, values

START = 540  # the scan at which a step or a fault comes


def with_line_pack(scans=5, *, last_step=False):
    trial = Trial(scan_s=1).step("a", 0.6, 0.2, 0.5).step("a", 0.6, 0.8, 1.1)
    return (trial.step("a", 0.6, 1.5) if last_step else trial).line_pack(scans)


def missing(trial, meter, *scans):
    trial.readings[list(scans), trial.names.index(meter)] = np.nan
    return trial


@pytest.mark.parametrize(("line_pack", "polls"), [(5, 3), (12, 12)])
def test_a_step_in_a_gap_is_stored_like_any_other(line_pack, polls):
    trial = missing(with_line_pack(line_pack, last_step=True), "a", *range(START, START + polls))
    scans = trial.live()
    assert not any(map(reasons, scans[START + polls + 6 :]))
    assert np.abs(errors_of(trial, scans)[START + polls + 3 :]).max() < 0.6


def test_hold_up_is_learnt_although_every_step_falls_on_a_missed_poll():
    whole, trial = with_line_pack(last_step=True), with_line_pack(last_step=True)
    steps = np.flatnonzero(np.diff(trial.loads[:, 0])) + 1
    expected, booked = whole.booked()[-1], missing(trial, "a", *steps).booked()[-1]
    assert booked.imbalances[0].holdup == pytest.approx(expected.imbalances[0].holdup, rel=0.2)
    assert values(booked) == pytest.approx(values(expected), abs=0.03)


@pytest.mark.parametrize(
    "polls",
    [
        {"b": [START]},
        {"main": [START + 2]},
        {"main": range(START + 1, START + 7)},
        {"main": [0, 1], "b": [1]},
    ],
    ids=["its own", "a neighbour's", "several", "at the daemon's start"],
)
def test_a_meter_that_jumps_is_named_despite_missed_polls(polls):
    trial = with_line_pack().offset("b", 3, 1.5)
    for meter, scans in polls.items():
        missing(trial, meter, *scans)
    scans = trial.live()
    assert all(accused([scan]) == {"b"} for scan in scans[START + 30 :])
    assert not good_but_off(trial, scans)[START + 3 :].any()


def test_a_named_meter_that_misses_a_poll_has_not_moved():
    whole, trial = (with_line_pack().offset("b", 3, 1.5) for _ in range(2))
    expected, scans = whole.live(), missing(trial, "b", 600, 620, 640).live()
    assert table_of(scans, "flow") == pytest.approx(table_of(expected, "flow"), abs=0.3)
