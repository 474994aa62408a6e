"""Random networks, loads, hold-up and faults, against two rules."""

import numpy as np
import pytest

from edge_app.engine.estimates import Quality
from tests.engine.flows.skids import Layout, Trial
from tests.engine.flows.tools import (
    errors_of,
    not_good,
    reasons,
    site_without_noise,
    table_of,
    values,
)

SAMPLES = 150


def network(random):
    """One to three balances: a supply, and branches that each feed a consumer or a few."""
    routes, balances, feeds, scale = {}, [], [], 10 ** random.uniform(-1, 2)
    for branch in range(random.integers(2, 4)):
        ends = [f"c{branch}{k}" for k in range(random.choice([1, 1, 2, 3]) if branch < 2 else 1)]
        way = f"b{branch} main" if len(ends) > 1 else "main"
        routes |= {end: (scale * random.uniform(4, 10), way) for end in ends}
        balances += [f"b{branch} = {' + '.join(ends)}"] * (len(ends) > 1)
        feeds.append(f"b{branch}" if len(ends) > 1 else ends[0])
    return Layout([f"main = {' + '.join(feeds)}", *balances], routes)


def plant(seed):
    random = np.random.default_rng(seed)
    layout = network(random)
    trial = Trial(layout, seed, windows=3, samples=SAMPLES, scan_s=10, calibration=0.001)
    consumer, start = random.choice(list(layout.routes)), random.uniform(2, 2.6)
    changes = [
        lambda: trial.wander(0.02, 200),
        lambda: trial.swing(0.15, 0.4),
        lambda: trial.batches(consumer, random.integers(10, 30)),
        lambda: trial.step(consumer, 0, start, start + 0.3),
        lambda: trial.turn_down(random.choice([0, 0.1, 0.5]), start, start + 0.3),
    ]
    for change in changes:
        if random.random() < 0.4:
            change()
    trial.valves(random.choice([0, 1]))
    [lambda _: None, trial.line_pack, trial.drum][random.integers(3)](random.uniform(1, 5))
    return trial.noise_of_flow(random.choice([0.001, 0.005])), random


def spoilt(trial, random):
    meter, start = random.choice(trial.names), random.uniform(2.05, 2.5)
    span = start, start + random.uniform(0.25, 0.5)
    faults = [
        lambda: trial.gain(meter, random.choice([-0.5, -0.2, 0.2, 0.5]), *span),
        lambda: trial.reads(meter, 0, *span),
        lambda: trial.reads(meter, np.nan, *span),
        lambda: trial.freeze(meter, *span),
    ]
    return faults[random.integers(len(faults))]()


def run(trial):
    """The last window, and the live flows of all scans."""
    scans, windows = trial.live_and_booked(site_without_noise(trial))
    return windows[-1], scans


def live_errors(trial, scans):
    """Of the last window: the errors, the readings' errors, and where `good` is out of its band.

    A flow may be one scan late.
    """
    assert all(reasons(scan).keys() == not_good(scan) for scan in scans)
    late = np.diff(trial.flows, axis=0, prepend=0)
    errors, raw = (
        np.minimum(np.abs(e), np.abs(e + late))[-SAMPLES:]
        for e in (errors_of(trial, scans), trial.sound - trial.flows)
    )
    good, bands = (table_of(scans, key)[-SAMPLES:] for key in ("quality", "uncertainty95"))
    return errors, raw, (good == Quality.GOOD) & (errors > 2 * bands)


def assert_good_is_within_the_band(trial, window):
    good, errors = values(window, "quality") == Quality.GOOD, values(window) - trial.true_means
    assert not np.any(good & (np.abs(errors) > 2.5 * values(window, "uncertainty95")))


# Twelve seeds in a row, and five regression cases.
@pytest.mark.parametrize("seed", [*range(12), 30, 55, 67, 71, 93])
def test_sound_meters_are_not_made_worse(seed):
    trial, _ = plant(seed)
    window, scans = run(trial)
    assert_good_is_within_the_band(trial, window)
    booked, plain = (values(window, f) - trial.true_means for f in ("reconciled", "measured"))
    assert np.all(np.abs(booked) < 2 * np.abs(plain).max() + 0.002 * trial.true_means)
    errors, raw, wrong = live_errors(trial, scans)
    assert np.sqrt(np.mean(errors**2) / np.mean(raw**2)) < 1.1
    assert wrong.mean() < 0.02


@pytest.mark.parametrize("seed", range(100, 116))
def test_good_means_within_the_band_whatever_fails(seed):
    trial = spoilt(*plant(seed))
    window, scans = run(trial)
    assert_good_is_within_the_band(trial, window)
    assert live_errors(trial, scans)[2].mean() < 0.02


@pytest.mark.parametrize("seed", range(200, 208))
def test_good_means_within_the_band_among_missed_polls(seed):
    trial = spoilt(*plant(seed)).missed_polls(0.03)
    window, scans = run(trial)
    assert_good_is_within_the_band(trial, window)
    assert live_errors(trial, scans)[2].mean() < 0.02
