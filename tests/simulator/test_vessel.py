"""The simulator's reactor."""

from dataclasses import replace

import numpy as np
import pytest

from edge_app.simulator.vessel import Vessel
from edge_app.site.reactor import Feed
from edge_app.site.simulation import SimulatedReactor
from tests.engine.heat.plant import (
    JACKET,
    METERED,
    UA,
    Run,
    reactor,
    simulate,
)


def test_the_simulated_vessel_has_every_signal_and_the_stated_side_heat():
    keys = {"stirrer": 10.0, "heat_loss": 0.3, "ambient": "room", "reset": "next", **JACKET}
    vessel, rows = Vessel(replace(reactor(**keys), probe_offset=2.0)), []
    assert set(vessel.truth) == set(vessel.reactor.signals)
    for time in range(0, 7200, 12):
        truth = {signal: value for signal, (value, _) in vessel.truth.items()}
        rows.append(truth | {"time": time, "qr": vessel.qr_kw})
        vessel.advance(12)
    columns = {name: np.array([row[name] for row in rows]) for name in rows[0]}
    assert Run(columns, probe_offset=2.0, **keys).heat_ratio == pytest.approx(1, abs=0.02)


def test_the_simulator_doses_fouls_and_lags_at_any_size():
    feed = Feed(flow="feed", temperature=20.0, specific_heat=2.4, ua_per_mass=0.001)
    sizes = {"heat_capacity": 1000.0, "ua": 2.0, "jacket_heat_capacity": 500.0, "feed": feed}
    keys = METERED | sizes | {"track_ua": True, "probe_lag": 30.0, "wall_lag": 20.0}
    plan = SimulatedReactor(name="R", ua_loss=0.4, dose=200, dose_at=1200, dose_for=2400)
    vessel = Vessel(reactor(**keys), plan)
    assert set(vessel.truth) == set(vessel.reactor.signals)
    last, qr, truth, _ = simulate(vessel)
    assert not truth[:100].any()
    assert np.sqrt(np.mean((qr - truth)[20:] ** 2)) < 0.07 * truth.max()
    assert last.heat_kj == pytest.approx(12 * truth.sum(), rel=0.06)
    assert last.ua_kw_k == pytest.approx(vessel.batch.ua * 2 / UA, rel=0.15)
    assert last.ua_kw_k < 1.7


def test_the_simulated_probe_may_lag_more_than_the_site_states():
    vessel = Vessel(reactor(), SimulatedReactor(name="R", probe_lag=30.0))
    vessel.advance(500)
    was = vessel.batch.temperature
    vessel.advance(30)
    assert vessel.truth["tr"][0] == pytest.approx(was, abs=0.1)
    assert vessel.batch.temperature > was + 1
