"""`replay --smooth`."""

import math
from datetime import UTC, datetime

import numpy as np
import pytest

from edge_app.engine.heat import smoother
from tests.engine.heat.plant import JACKET, Plant, Run
from tests.tools import invoke, json_lines


@pytest.mark.parametrize(
    ("plant", "keys"),
    [
        (Plant(), {}),
        (Plant(probe_lag_s=30.0), {"probe_lag": 30.0}),
        (Plant(ua_share=lambda t: 1 - t / 12000), JACKET | {"track_ua": True}),
    ],
    ids=["plain", "lag", "fouling"],
)
def test_the_backward_pass_halves_the_error(plant, keys):
    live, run = (Run(plant.readings(), smoothed=flag, **keys) for flag in (False, True))
    assert run.error_percent < live.error_percent / 2
    assert run.covered > 0.95
    assert (run.good == live.good).all()


def test_the_band_covers_a_step_that_is_spread_over_the_scans_before_it():
    run = Run(Plant(qr=lambda t, _tr: 30.0 * (t >= 3000)).readings(), smoothed=True)
    assert run.error[245:250].max() > 8
    assert (run.error < 1.5 * run.band)[run.good].all()


def test_a_start_is_filled_in_but_an_outage_is_not():
    columns = Plant().readings(times=np.arange(1500, 5390, 12))
    columns["tr"][100:200] = math.nan
    run = Run(columns, smoothed=True)
    assert run.qualities == ["uncertain", "good", "uncertain", "bad", "uncertain", "good"]
    assert max(run.error[:15].max(), run.error[200:215].max()) < 8


def test_a_long_recording_is_smoothed_in_stretches_with_no_seam(monkeypatch):
    columns = Plant(seconds=21000).readings()
    in_stretches = Run(columns, smoothed=True)
    monkeypatch.setattr(smoother, "REACH", 1000)
    assert in_stretches.qr == pytest.approx(Run(columns, smoothed=True).qr, abs=0.01)


SITE = """
[site]
name = "dosed"
scan = "12s"
[network.n]
unit = "t/h"
balances = ["supply = dose"]
stream.supply = { noise = 0.001 }
stream.dose = { noise = 0.001 }
[reactor.R]
temperature = "tr"
jacket_temperature = "tj"
heat_capacity = "2850 kJ/K"
ua = "4.248 kW/K"
feed = { stream = "n.dose", temperature = "20 degC", specific_heat = "4.18 kJ/(kg K)" }
"""


def test_the_command_smooths_the_records_and_the_page(tmp_path):
    columns, rng = Plant(feed=lambda _t: 0.1).readings(), np.random.default_rng(0)
    rows = [
        f"{datetime.fromtimestamp(1.8e9 + t, UTC).isoformat()},{tr:.2f},{tj:.2f},{a:.4f},{b:.4f}"
        for t, tr, tj in zip(*(columns[c] for c in ("time", "tr", "tj")), strict=True)
        for a, b in [rng.normal(0.36, 0.001, 2)]
    ]
    site, recording, page = (tmp_path / name for name in ("site.toml", "run.csv", "page.html"))
    site.write_text(SITE)
    recording.write_text("\n".join(["time,tr,tj,supply,dose", *rows]) + "\n")
    records = json_lines(invoke("replay", site, recording, "--smooth", "--json"))
    assert {record["kind"] for record in records} == {"reactor", "window"}
    qr = np.array([record["qr_kw"] for record in records if record["kind"] == "reactor"])
    assert np.sqrt(np.mean((qr - columns["qr"]) ** 2)) < 0.01 * 150
    invoke("replay", site, recording, "--smooth", "--html", page)
    assert "Qr is smoothed" in page.read_text()
