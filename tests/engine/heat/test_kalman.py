"""The filter's design, against its equations and against python-control."""

from dataclasses import replace

import numpy as np
import pytest

from edge_app.engine.heat import kalman
from edge_app.engine.heat.model import QR, OperatingPoint, Tuning, followed
from edge_app.errors import InputError
from edge_app.site.reactor import Kinetics
from tests.engine.heat.plant import CAPACITY, JACKET, JACKET_RATE, UA, reactor

KINETICS = Kinetics(rate_constant=1e-6, heat=66945, charge=24)
MODELS = [reactor(), reactor(**JACKET), reactor(**JACKET, kinetics=KINETICS)]


@pytest.fixture(params=MODELS, ids=["plain", "jacket", "kinetic"])
def steady(request):
    return Tuning(request.param, 12).design(OperatingPoint(CAPACITY, UA, JACKET_RATE, 80, 15))


def test_p_solves_the_riccati_equation_and_the_filter_is_stable(steady):
    (g, _, q), h, p = steady.step, steady.model.h, steady.prior
    learnt = p @ h.T @ np.linalg.solve(h @ p @ h.T + np.eye(2), h @ p)
    scale = np.sqrt(np.outer(p.diagonal(), p.diagonal()))
    np.testing.assert_allclose((g @ (p - learnt) @ g.T + q) / scale, p / scale, atol=1e-9)
    assert np.abs(np.linalg.eigvals(steady.decay)).max() < 1


def test_the_gain_is_that_of_python_control():
    import control

    for model in MODELS:
        steady = Tuning(model, 12).design(OperatingPoint(CAPACITY, UA, JACKET_RATE, 80, 15))
        g, _, q = steady.step
        predictor_gain, _, _ = control.dlqe(g, np.eye(4), steady.model.h, q, np.eye(2))
        np.testing.assert_allclose(g @ steady.gain, predictor_gain, rtol=1e-6, atol=1e-10)


def test_a_long_step_of_a_fast_lag_is_discretised_exactly():
    one = np.ones((1, 1))
    step = kalman.discretise(kalman.Model(-2 * one, 6 * one, one, 8 * one), 1000)
    assert [part.item() for part in step] == pytest.approx([0, 6 / 2, 8 / (2 * 2)])


def test_the_jacket_probe_alone_cannot_observe_qr_without_the_jackets_balance():
    def by_jacket(vessel):
        model = Tuning(vessel, 12).model(OperatingPoint(CAPACITY, UA, JACKET_RATE))
        return kalman.observable(model._replace(h=model.h[1:]))

    assert [by_jacket(vessel) for vessel in MODELS[:2]] == [False, True]


def test_the_kinetic_gain_moves_with_the_operating_point():
    tuning = Tuning(MODELS[2], 12)
    full, spent = (
        tuning.design(OperatingPoint(CAPACITY, UA, JACKET_RATE, 90, left)).gain[QR, 0]
        for left in (24, 0)
    )
    assert full > 1.03 * spent


@pytest.mark.parametrize(
    ("capacity", "ua", "scan_s", "response"),
    [
        (8.4, 0.012, 2, 60),
        (0.05, 0.002, 0.1, 300),
        (28.5, UA, 0.2, 1.5),
        (2e5, 30, 1, 3600),
        (2e5, 30, 0.01, 150),
        (CAPACITY, UA, 3600, 150),
    ],
)
def test_any_size_of_vessel_can_be_tuned(capacity, ua, scan_s, response):
    tuning = Tuning(replace(MODELS[0], heat_capacity=capacity, ua=ua, response=response), scan_s)
    steady = tuning.design(tuning.stated)
    assert followed(steady, tuning.response / scan_s) == pytest.approx(0.9, abs=0.01)


def test_a_response_that_no_filter_can_give_is_refused():
    with pytest.raises(InputError, match="no filter can find Qr"):
        Tuning(reactor(response=1e7), 1)
