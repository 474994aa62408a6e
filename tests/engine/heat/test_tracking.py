"""Qr on sound readings, from plants that differ from the filter's model."""

import math

import numpy as np
import pytest

from edge_app.engine.estimates import Quality
from edge_app.site.reactor import Feed, Kinetics
from tests.engine.heat.plant import JACKET, SETTLES, UA, Plant, Run, hump


@pytest.mark.parametrize(("scan_s", "response"), [(12, 150.0), (2, 60.0), (1, 600.0)])
def test_response_is_the_time_to_follow_90_percent_of_a_step(scan_s, response):
    plant = Plant(qr=lambda t, _tr: 60.0 * (t >= 3600), inlet=lambda _t: 20, seconds=6000)
    run = Run(plant.readings(scan_s, noise=0.001), scan_s, response=response)
    assert run.time[np.argmax(run.qr > 54)] - 3600 == pytest.approx(response, rel=0.1)
    assert run.qr.max() < 1.25 * 60


@pytest.mark.parametrize(
    ("plant", "scan_s", "noise", "keys"),
    [
        (Plant(), 12, 0.1, {}),
        (Plant(), 12, 0.1, JACKET),
        (Plant(), 2, 0.5, {"noise": None}),
        (Plant(qr=lambda t, tr: -0.6 * hump(t, tr)), 12, 0.1, {}),
        (Plant(size=0.003), 2, 0.02, {"heat_capacity": 8.55, "ua": 0.012744, "noise": None}),
        (Plant(wall=200.0, probe_lag_s=15.0), 12, 0.1, {"heat_capacity": 3050.0}),
        (Plant(loss=0.2, stirrer=5.0), 12, 0.1, {"heat_loss": 0.2, "stirrer": 5.0}),
    ],
    ids=["plain", "jacket", "noisy", "endotherm", "2 litres", "lag and wall", "loss and stirrer"],
)
def test_qr_its_band_and_its_total_match_the_plant(plant, scan_s, noise, keys):
    run = Run(plant.readings(scan_s, noise), scan_s, **keys)
    assert run.qualities == SETTLES
    assert run.error_percent < 3.5
    assert run.covered > 0.85
    assert np.median(run.band[run.good]) < 0.08 * np.abs(run.truth).max()
    assert run.heat_ratio == pytest.approx(1, abs=0.02)


def test_an_error_in_ua_is_the_same_share_of_qr_in_a_hold_and_the_band_can_cover_it():
    columns = Plant(qr=lambda _t, _tr: 100.0).readings()
    hold = columns["time"] > 3000
    for keys, covered in (({}, False), ({"uncertainty": 0.12}, True), (JACKET, True)):
        run = Run(columns, ua=1.1 * UA, **keys)
        assert run.qr[hold].mean() == pytest.approx(110, rel=0.01)
        assert (np.mean((run.error < run.band)[hold]) > 0.85) == covered


def test_a_probe_offset_is_taken_out():
    columns = Plant().readings()
    shifted = Run(columns | {"tr": columns["tr"] + 1.5}, probe_offset=1.5)
    assert shifted.qr == pytest.approx(Run(columns).qr, abs=1e-6)


def test_a_cold_feed_is_not_taken_for_an_endotherm_and_its_reactant_is_counted():
    def dose(t):
        return 0.15 * (1800 <= t < 3996)

    plant = Plant(feed=dose, qr=lambda t, _tr: 400 * dose(t))
    feed = Feed(flow="feed", temperature=20.0, specific_heat=4.18, reactant=0.01)
    kinetics = Kinetics(rate_constant=1e-6, heat=50e3, charge=0)
    run = Run(plant.readings(), feed=feed, kinetics=kinetics)
    assert run.qr[(run.time > 2600) & (run.time < 3900)].mean() == pytest.approx(60, rel=0.03)
    assert run.heats[-1].conversion == pytest.approx(0.8, abs=0.02)
    assert run.heats[-1].reactant_kmol == pytest.approx(0.2 * 0.01 * 0.15 * 2196, abs=0.07)


def test_a_runaway_is_never_gated_out():
    def runaway(_t, tr):
        return min(8 * math.exp((tr - 60) / 8), 3000) * (tr < 250)

    run = Run(Plant(qr=runaway, inlet=lambda _t: 70, start=60.0, seconds=3000).readings())
    peak = run.truth.argmax()
    assert (np.diff(run.qr[peak - 10 : peak + 12]) > 0).all()
    assert run.qr[peak + 12] > 0.9 * 3000
    assert run.reasons[:3] == ["settling", "none", "wide_band"]
    assert Quality.BAD not in run.quality[peak - 10 : peak + 12]


def test_a_violent_step_waits_for_two_scans_at_the_most():
    run = Run(Plant(qr=lambda t, _tr: 2000.0 * (t >= 1200), inlet=lambda _t: 20).readings())
    assert run.band[102] > 1500
    assert run.qr[103] > 100
    assert run.qr[113] > 0.85 * 2000


@pytest.mark.parametrize(
    ("times", "site_scan_s"),
    [
        (np.cumsum(np.random.default_rng(0).uniform(2, 22, 430)), 12),
        (np.arange(0, 5390, 12.3), 12),
        (np.arange(0, 5390, 60), 1),
        (np.repeat(np.arange(0, 5390, 12), 2), 12),
    ],
    ids=["uneven", "slow clock", "historian", "each row twice"],
)
def test_scans_need_not_come_at_the_stated_pace(times, site_scan_s):
    run = Run(Plant().readings(times=times), site_scan_s)
    assert run.qualities == SETTLES
    assert run.error_percent < 3.5
    assert run.heat_ratio == pytest.approx(1, abs=0.02)
