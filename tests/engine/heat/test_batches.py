"""A batch's heat and reactant, through resets and restarts."""

import numpy as np
import pytest
from scipy.integrate import cumulative_trapezoid

from edge_app.engine.estimates import Quality
from edge_app.engine.heat.estimator import HeatEstimator
from edge_app.json_records import reactor_record
from edge_app.site.reactor import Kinetics
from tests.engine.heat.plant import (
    CAPACITY,
    JACKET,
    UA,
    Plant,
    Run,
    follow,
    reactor,
    restarted,
    scans_of,
)

KINETICS = Kinetics(rate_constant=1e-6, heat=2e4, charge=24)


@pytest.mark.parametrize("signal", [[0, 1, 1, 0, 1], [7, 8, np.nan, 8, 9]], ids=["flag", "number"])
def test_the_reset_signal_starts_a_batch_and_leaves_qr_alone(signal):
    columns = Plant().readings() | {"next": np.repeat(signal, 90)}
    run = Run(columns, reset="next", kinetics=KINETICS)
    assert [heat.batch for heat in run.heats[89::90]] == [1, 2, 2, 2, 3]
    assert (run.heats[90].heat_kj, run.heats[90].reactant_kmol) == (0, 24)
    released = np.trapezoid(run.truth[90:360], run.time[90:360])
    assert run.heats[359].heat_kj == pytest.approx(released, rel=0.01)
    assert run.error[run.good].max() < 12


def test_a_reset_by_command_shows_even_while_qr_is_bad():
    estimator, scans = HeatEstimator(reactor(), 12), list(scans_of(Plant().readings()))
    follow(estimator, scans[:200])
    estimator.reset_batch()
    heat = estimator.step(scans[200][0]._replace(readings={}), 1000, {})
    assert (heat.batch, heat.heat_kj, heat.quality) == (2, 0, Quality.BAD)


@pytest.mark.parametrize(("missed", "quality"), [(1, "good"), (10, "uncertain"), (50, "bad")])
@pytest.mark.parametrize("changes", [{}, {"kinetics": KINETICS, "response": 200.0, **JACKET}])
def test_after_a_restart_the_batch_goes_on_and_qr_does_not_step(missed, quality, changes):
    scans, old = list(scans_of(Plant().readings())), HeatEstimator(reactor(), 12)
    old.reset_batch()
    before = follow(old, scans[:120])[-1]
    new = restarted(old, **changes)
    after = follow(new, [(scans[120 + missed][0], 12 * (missed + 1)), *scans[121 + missed :]])
    assert (str(after[0].quality), after[0].batch) == (quality, 2)
    assert np.abs(np.diff([heat.qr_kw for heat in [before, *after]])).max() < 8
    assert after[-1].heat_kj == pytest.approx(follow(old, scans[120:])[-1].heat_kj, rel=0.02)


@pytest.mark.parametrize(
    ("keys", "gap", "widest"),
    [
        ({}, 0, 0.3),
        ({"ua": UA * 1.04, "heat_capacity": CAPACITY * 0.98, "uncertainty": 0.05}, 0, 0.8),
        ({}, 60, 6),
        ({}, 200, 24),
    ],
)
def test_the_reactant_left_is_within_its_band(keys, gap, widest):
    columns = Plant().readings()
    columns["tr"][100 : 100 + gap] = np.nan
    run = Run(columns, kinetics=KINETICS, **keys)
    left = 24 - cumulative_trapezoid(run.truth, run.time, initial=0) / KINETICS.heat
    found, band = np.array(
        [(heat.reactant_kmol, heat.reactant_uncertainty95_kmol) for heat in run.heats], dtype=float
    ).T
    assert np.isnan(band[run.quality == Quality.BAD]).all()
    assert np.mean((abs(found - left) <= band)[run.good]) > 0.9
    assert widest / 2 < band[-1] <= widest
    assert reactor_record("R", "", run.heats[-1])["reactant_uncertainty95_kmol"] == band[-1]


@pytest.mark.parametrize("noise", [0, 0.1], ids=["frozen", "at a rail"])
def test_a_restart_does_not_clear_a_failed_probe(noise):
    columns = Plant().readings()
    columns["tr"][150:] = 327 + noise * np.random.default_rng(1).standard_normal(300)
    scans, old = list(scans_of(columns)), HeatEstimator(reactor(), 12)
    follow(old, scans[:300])
    new = restarted(old)
    assert Quality.GOOD not in {heat.quality for heat in follow(new, scans[300:])}
