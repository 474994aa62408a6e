"""The simulator's line pack and damping, against their equations."""

import math

import pytest

from edge_app.simulator.plant import Plant
from edge_app.site.load import parse_site
from tests.gateway.simulated import SITE


def stepped(simulation):
    """A header on which stream a has just gone from 20 to 30 t/h."""
    plant = Plant(parse_site(SITE + simulation))
    plant.set_load("gas.a", 20)
    plant.set_load("gas.b", 10)
    plant.advance(1)
    plant.set_load("gas.a", 30)
    return plant.headers["gas"]


def test_a_supply_follows_late_and_then_refills_the_line():
    header = stepped('[simulation.line_pack]\ngas = "10s"')
    assert header.flows == {"supply": 30, "a": 30, "b": 10}
    for _ in range(400):
        header.advance(0.1)
    assert header.flows["supply"] == pytest.approx(40 + 10 * math.exp(-2))  # its peak, at 4 τ
    for _ in range(400):
        header.advance(1)
    passed = header.passed
    assert passed["supply"] == pytest.approx(passed["a"] + passed["b"], abs=0.5)


def test_a_damped_meter_lags_its_flow():
    header = stepped('[simulation.damping]\n"gas.a" = "5s"')
    header.advance(5)
    assert header.flows == {"supply": 40, "a": 30, "b": 10}
    assert header.sensed == pytest.approx({"supply": 40, "a": 30 - 10 / math.e, "b": 10})
