import math

import numpy as np
import pytest

from edge_app.site.network import ESTIMATORS
from tests.tools import json_lines, skidwise

NETWORK = """
[site]
name = "test"
scan = "60s"
[network.header]
unit = "t/h"
estimator = "{estimator}"
balances = ["supply = a + b"]
stream = {{ supply.noise = 0.2, a.noise = 0.2, b.noise = 0.2 }}
"""
REACTOR = """
[site]
name = "test"
scan = "10s"
[reactor.R]
temperature = "tr"
jacket_temperature = "tj"
heat_capacity = "2850 kJ/K"
ua = "4 kW/K"
noise = 0.1
"""


@pytest.fixture
def replay(tmp_path):
    def run(site, header, rows, scan_s, *flags):
        lines = [
            f"2026-03-02T{k * scan_s // 3600:02}:{k * scan_s // 60 % 60:02}:{k * scan_s % 60:02}Z,"
            + ",".join(map(str, row))
            for k, row in enumerate(rows)
        ]
        (tmp_path / "site.toml").write_text(site)
        (tmp_path / "run.csv").write_text("\n".join([f"time,{header}", *lines]) + "\n")
        return skidwise("replay", tmp_path / "site.toml", tmp_path / "run.csv", *flags)

    return run


def readings(count):
    return [26, 15, 11] + 0.2 * np.random.default_rng(1).standard_normal((count, 3))


@pytest.mark.parametrize("estimator", ESTIMATORS)
def test_only_least_squares_follows_a_spike(replay, estimator):
    rows = readings(60)
    rows[30, 1] += 60
    done = replay(NETWORK.format(estimator=estimator), "supply,a,b", rows, 60, "--json")
    (window,) = json_lines(done)
    supply, a, b = (stream["reconciled"] for stream in window["streams"].values())
    assert supply == pytest.approx(a + b)
    assert a == pytest.approx(15 + 2 / 3 * (estimator == "wls"), abs=0.08)


def test_a_header_unit_is_converted_and_the_last_window_is_partial(replay):
    rows = readings(90) * [1000, 1, 1]
    done = replay(NETWORK.format(estimator="hampel"), "supply [kg/h],a,b", rows, 60, "--json")
    whole, part = json_lines(done)
    assert (whole["verdict"], whole["coverage"], part["coverage"]) == ("balanced", 1, 0.5)
    assert part["start"] == whole["end"] == "2026-03-02T01:00:00+00:00"
    assert part["streams"]["supply"]["mass_kg"] == pytest.approx(13000, rel=0.005)


def test_the_table_shows_each_stream(replay):
    table = replay(NETWORK.format(estimator="hampel"), "supply,a,b", [[26, 15, 11]] * 60, 60).stdout
    assert "balanced" in table
    assert ["supply", "26.000", "26.000"] in [line.split()[:3] for line in table.splitlines()]


def test_qr_is_what_warms_the_batch_plus_what_the_jacket_takes(replay):
    rows = [(50 + 60 / 4 * (1 - math.exp(-10 * k * 4 / 2850)), 50) for k in range(200)]
    last = json_lines(replay(REACTOR, "tr,tj", rows, 10, "--json"))[-1]
    assert (last["qr_kw"], last["quality"]) == (pytest.approx(60, rel=0.01), "good")
