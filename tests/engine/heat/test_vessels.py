"""Qr on vessels as they are built: lags, dosing, and a UA that moves."""

import math

import numpy as np
import pytest
from scipy.integrate import cumulative_trapezoid

from edge_app.engine.heat.estimator import HeatEstimator
from edge_app.engine.heat.model import Tuning
from edge_app.engine.heat.observer import Observer
from edge_app.json_records import reactor_record
from edge_app.simulator.batch import SET_POINT, control
from edge_app.simulator.vessel import Vessel
from edge_app.site.reactor import Feed, Kinetics
from edge_app.site.simulation import SimulatedReactor
from tests.engine.heat.plant import (
    CAPACITY,
    JACKET,
    METERED,
    UA,
    Plant,
    Run,
    follow,
    nothing,
    reactor,
    restarted,
    scans_of,
    simulate,
)

TRACKED = JACKET | {"track_ua": True}
FOULING = Plant(qr=lambda t, _tr: min(t / 15, 80), ua_share=lambda t: 1 - t / 20000, seconds=9000)


def swinging(t):
    return 50 + 30 * math.sin(t / 150)


@pytest.mark.parametrize(
    ("plant", "keys", "lags"),
    [
        (Plant(probe_lag_s=45.0, inlet=swinging), {}, {"probe_lag": 45.0}),
        (Plant(wall=1000.0, inlet=swinging), {"heat_capacity": 3100.0}, {"wall_lag": 59.0}),
    ],
    ids=["probe", "wall"],
)
def test_with_its_lag_stated_a_moving_jacket_is_not_taken_for_heat(plant, keys, lags):
    without, run = (Run(plant.readings(), **keys, **more) for more in ({}, lags))
    assert run.error_percent < min(4.5, without.error_percent / 2)
    assert run.covered > 0.9


def test_with_lags_the_filter_settles_to_its_fixed_gain():
    observer = Observer(Tuning(reactor(probe_lag=30.0, jacket_probe_lag=6.0, wall_lag=50.0), 12))
    observer.start(20, 20)
    for _ in range(200):
        observer.predict(12, 0, 0, 0)
        observer.correct(20, 20)
    assert observer.update.covariance is observer.steady.posterior


@pytest.mark.parametrize("celsius", [20.0, 0.0])
def test_a_constant_may_stand_for_the_jacket(celsius):
    time = np.arange(12, 3612, 12)
    tr = celsius + 60 / UA * (1 - np.exp(-time * UA / CAPACITY))
    run = Run({"time": time, "tr": tr, "qr": np.full(300, 60)}, jacket_temperature=celsius)
    assert run.reasons == ["settling", "none"]
    assert run.error_percent < 1


def test_steady_dosing_reads_true_in_the_kinetic_model():
    """0.15 kg/s brings 90 kW, which is released with a time constant of 300 s."""
    plant = Plant(feed=lambda _t: 0.15, qr=lambda t, _tr: 90 * -math.expm1(-t / 300), start=70.0)
    feed = Feed(flow="feed", temperature=20.0, specific_heat=4.18, reactant=0.005)
    kinetics = Kinetics(rate_constant=1 / 300 / 70, heat=120e3, charge=0)
    run = Run(plant.readings(), feed=feed, kinetics=kinetics)
    assert run.qr[200:].mean() == pytest.approx(90, rel=0.01)


def test_a_rate_constant_stated_low_is_harmless_and_one_stated_high_is_not():
    def error(rate):
        vessel = Vessel(reactor(kinetics=Kinetics(rate_constant=rate, heat=4e4, charge=12)))
        _, qr, truth, _ = simulate(vessel)
        return 100 * np.sqrt(np.mean((qr - truth) ** 2)) / truth.max()

    assert error(1e-6) < 4 < 6 < error(2e-5)


def test_ua_may_be_stated_to_rise_with_the_mass_dosed():
    plant = Plant(feed=lambda _t: 0.1, ua_share=lambda t: 1 + t / 7000)
    feed = Feed(flow="feed", temperature=20.0, specific_heat=4.18, ua_per_mass=UA / 700)
    columns = plant.readings()
    run = Run(columns, feed=feed)
    assert run.error_percent < 3.5
    assert run.of("ua_kw_k") == pytest.approx(columns["ua"], rel=1e-3)


def test_a_falling_ua_is_followed_within_its_band():
    columns = FOULING.readings()
    run, fixed = Run(columns, **TRACKED), Run(columns)
    assert run.error_percent < 5 < 20 < fixed.error_percent
    assert run.good[30:].all()
    assert run.heat_ratio == pytest.approx(1, abs=0.03)
    error, band = abs(run.of("ua_kw_k") - columns["ua"]), run.of("ua_uncertainty95_kw_k")
    assert (error < band)[run.good].all()
    assert band[-1] < 0.15 * columns["ua"][-1]
    assert reactor_record("R", "", run.heats[-1])["ua_kw_k"] == pytest.approx(2.34, rel=0.04)
    assert "ua_kw_k" not in reactor_record("R", "", fixed.heats[-1])


def test_an_untracked_fall_of_ua_is_doubted_and_the_reactants_band_holds_the_truth():
    kinetics = Kinetics(rate_constant=1e-6, heat=7e4, charge=11)
    run = Run(FOULING.readings(), kinetics=kinetics, **JACKET)
    left = 11 - cumulative_trapezoid(run.truth, run.time, initial=0) / kinetics.heat
    error = abs(run.of("reactant_kmol") - left)
    assert error[-1] > 1
    assert (error < run.of("reactant_uncertainty95_kmol"))[30:].all()
    assert run.reasons[-1] == "jacket_disagrees"


def test_a_metered_jacket_flow_may_change():
    plant = Plant(qr=FOULING.qr, flow_share=lambda t: 0.4 if t > 2500 else 1.0)
    run = Run(plant.readings(), **METERED, track_ua=True)
    assert run.error_percent < 4
    assert run.of("ua_kw_k")[150:] == pytest.approx(UA, rel=0.06)


@pytest.mark.parametrize(
    ("signal", "reads", "noise", "reason"),
    [
        ("tin", 0, 0.1, "jacket_disagrees"),
        ("pump", 0, 0, "jacket_disagrees"),
        ("pump", math.nan, 0, "no_reading"),
        ("tj", 30, 0.1, "unconfirmed_jump"),
    ],
)
def test_ua_does_not_learn_a_failed_signal(signal, reads, noise, reason):
    columns = Plant(qr=FOULING.qr, seconds=9000).readings()
    columns[signal][250:] = np.random.default_rng(1).normal(reads, noise, 500)
    run = Run(columns, **METERED, track_ua=True)
    assert run.reasons[-1] == reason
    assert not run.good[265:].any()


@pytest.mark.parametrize("signal", ["tin", "tj"])
def test_a_probes_new_offset_that_passes_for_ua_stays_in_the_bands(signal):
    columns = FOULING.readings()
    columns[signal][300:] += 3
    run = Run(columns, kinetics=Kinetics(rate_constant=1e-6, heat=7e4, charge=11), **TRACKED)
    assert run.error[-1] > 25
    assert (run.error < 1.5 * run.band)[run.good].all()
    left = 11 - np.trapezoid(run.truth, run.time) / 7e4
    assert abs(run.heats[-1].reactant_kmol - left) < run.heats[-1].reactant_uncertainty95_kmol


def test_the_band_narrows_again_when_the_offset_has_gone():
    columns = FOULING.readings()
    columns["tin"][300:450] += 3
    run = Run(columns, **TRACKED)
    assert run.band[-1] < 0.6 * run.band[440]


def test_ua_is_held_while_the_inlet_seems_frozen():
    columns = Plant(qr=lambda t, _tr: 40 + t / 90, seconds=9000).readings()
    columns["tin"][250:] = columns["tin"][249]
    run = Run(columns, **TRACKED)
    assert run.of("ua_kw_k")[250:] == pytest.approx(UA, rel=0.05)
    assert run.reasons[-1] == "frozen"


def test_ua_finds_its_way_back_to_a_clean_wall_without_a_reset():
    plant = Plant(
        qr=lambda _t, _tr: 50.0, ua_share=lambda t: 1 - 0.65 * t / 6000 * (t < 6000), seconds=9000
    )
    run = Run(plant.readings(), **TRACKED)
    assert run.of("ua_kw_k")[[495, -1]] == pytest.approx([1.6, UA], rel=0.1)
    assert run.good[-1]
    assert run.band[-1] < 10


def test_an_idle_vessel_teaches_ua_nothing():
    columns = Plant(qr=nothing, inlet=lambda _t: 20, seconds=20000).readings()
    run = Run(columns | {"tin": columns["tin"] + 0.2}, **TRACKED)
    assert run.of("ua_kw_k") == pytest.approx(UA)
    assert run.reasons == ["settling", "none"]


def test_ua_outlasts_a_restart_and_starts_again_with_a_batch():
    scans = list(scans_of(FOULING.readings()))
    old = HeatEstimator(reactor(**TRACKED), 12)
    before = follow(old, scans[:700])[-1]
    new = restarted(old, **TRACKED)
    assert new.step(*scans[700], {}).ua_kw_k == before.ua_kw_k < 2.6
    new.reset_batch()
    after = new.step(*scans[701], {})
    assert after.ua_kw_k == UA
    assert after.ua_uncertainty95_kw_k > UA - before.ua_kw_k


def test_a_controller_holds_its_temperature_better_with_track_ua_as_ua_falls():
    def steer(heat, readings):
        return control(readings["tr"], readings["tj"], heat.qr_kw, heat.ua_kw_k or UA)

    def error(keys):
        *_, tr = simulate(Vessel(reactor(**keys), SimulatedReactor(name="R", ua_loss=0.6)), steer)
        return np.sqrt(np.mean((tr[150:] - SET_POINT) ** 2))

    assert error(TRACKED) < 0.8 * error(JACKET)
