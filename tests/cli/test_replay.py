"""`replay`, from a CSV file to what it prints."""

import math
import signal
import subprocess

import numpy as np
import pytest

from edge_app.site.network import ESTIMATORS
from tests.sites import ONE_NETWORK, ONE_REACTOR, REACTOR_TABLE
from tests.tools import EXAMPLE, SKIDWISE, invoke, json_lines, skidwise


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
        return invoke("replay", tmp_path / "site.toml", tmp_path / "run.csv", *flags)

    return run


def readings(count):
    return [26, 15, 11] + 0.2 * np.random.default_rng(1).standard_normal((count, 3))


@pytest.mark.parametrize("estimator", ESTIMATORS)
def test_only_least_squares_follows_a_spike(replay, estimator):
    rows = readings(60)
    rows[30, 1] += 60
    done = replay(ONE_NETWORK.format(estimator=estimator), "supply,a,b", rows, 60, "--json")
    (window,) = json_lines(done)
    supply, a, b = (stream["reconciled"] for stream in window["streams"].values())
    assert supply == pytest.approx(a + b)
    assert a == pytest.approx(15 + 2 / 3 * (estimator == "wls"), abs=0.08)


def test_a_header_unit_is_converted_and_the_last_window_is_partial(replay):
    rows = readings(90) * [1000, 1, 1]
    done = replay(ONE_NETWORK.format(estimator="hampel"), "supply [kg/h],a,b", rows, 60, "--json")
    whole, part = json_lines(done)
    assert (whole["verdict"], whole["coverage"], part["coverage"]) == ("balanced", 1, 0.5)
    assert part["start"] == whole["end"] == "2026-03-02T01:00:00+00:00"
    assert part["streams"]["supply"]["mass_kg"] == pytest.approx(13000, rel=0.005)


def test_the_table_shows_each_stream(replay):
    table = replay(
        ONE_NETWORK.format(estimator="hampel"), "supply,a,b", [[26, 15, 11]] * 60, 60
    ).stdout
    assert "balanced" in table
    assert ["supply", "26.000", "26.000"] in [line.split()[:3] for line in table.splitlines()]


def test_qr_is_what_warms_the_batch_plus_what_the_jacket_takes(replay):
    rows = [(50 + 60 / 4 * (1 - math.exp(-10 * k * 4 / 2850)), 50) for k in range(200)]
    last = json_lines(replay(ONE_REACTOR, "tr,tj", rows, 10, "--json"))[-1]
    assert (last["qr_kw"], last["quality"]) == (pytest.approx(60, rel=0.01), "good")


def test_mass_and_qr_follow_the_stamps_whatever_the_sites_scan(replay):
    rows = [(50 + k / 20, 50, 26, 15, 11) for k in range(120)]
    site = ONE_NETWORK.format(estimator="hampel") + REACTOR_TABLE
    stated = replay(site, "tr,tj,supply,a,b", rows, 60, "--json")
    default = replay(site.replace('scan = "60s"', ""), "tr,tj,supply,a,b", rows, 60, "--json")
    assert json_lines(default) == json_lines(stated)
    assert "follow the stamps" in default.stderr
    assert "follow the stamps" not in stated.stderr


def test_one_row_needs_no_time_and_a_totaliser_needs_no_column(tmp_path):
    site = ONE_NETWORK.format(estimator="wls").replace("{ supply", '{ a.total = "a_total", supply')
    (tmp_path / "site.toml").write_text(site)
    done = skidwise(
        *("replay", tmp_path / "site.toml", "/dev/stdin", "--json", "--window", "all"),
        input="supply,a,b\n26.3,15,11\n",
    )
    (window,) = json_lines(done)
    assert window["streams"]["supply"]["reconciled"] == pytest.approx(26.2)


def test_the_example_shows_a_meter_that_starts_to_read_high():
    assert "5 windows: 3 balanced, 2 gross error" in skidwise("replay", *EXAMPLE).stdout


@pytest.mark.parametrize("flags", [["--json"], []])
@pytest.mark.parametrize(("ending", "status"), [("head", 0), ("ctrl-c", 130)])
def test_an_early_end_is_quiet(tmp_path, flags, ending, status):
    rows = "".join(f"{k},26,15,11\n" for k in range(5000))  # more results than a pipe holds
    (tmp_path / "site.toml").write_text(ONE_NETWORK.format(estimator="wls"))
    (tmp_path / "run.csv").write_text("time,supply,a,b\n" + rows)
    with subprocess.Popen(
        [SKIDWISE, "replay", "site.toml", "run.csv", "--every-scan", *flags],
        cwd=tmp_path,
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
    ) as process:
        process.stdout.readline()
        if ending == "head":
            process.stdout.close()
        else:
            process.send_signal(signal.SIGINT)
            process.stdout.read()
        assert process.stderr.read().endswith("follow the stamps\n")
    assert process.returncode == status
