"""A Qr that is not good names its cause, for as long as the doubt lasts."""

import math

import numpy as np
import pytest

from edge_app.engine.estimates import Quality
from edge_app.engine.heat.estimator import HeatEstimator
from edge_app.engine.reasons import Reason
from edge_app.site.reactor import Feed
from tests.engine.heat.plant import JACKET, Plant, Run, follow, reactor, restarted, scans_of

PLANT = Plant()


def once(reason):
    return ["settling", "none", reason, "none"]


@pytest.mark.parametrize("keys", [{}, JACKET], ids=["plain", "jacket"])
@pytest.mark.parametrize("signal", ["tr", "tj"])
@pytest.mark.parametrize("reads", [math.nan, 850, "frozen"])
def test_a_dead_probe_is_the_reason_until_qr_is_good_again(signal, reads, keys):
    columns = PLANT.readings()
    columns[signal][100:200] = columns[signal][99] if reads == "frozen" else reads
    assert Run(columns, **keys).reasons == once("frozen" if reads == "frozen" else "no_reading")


@pytest.mark.parametrize("signal", ["tin", "power"])
def test_another_lost_signal_is_no_reading(signal):
    columns = PLANT.readings() | {"power": np.zeros(450)}
    columns[signal][300:330] = math.nan
    assert Run(columns, stirrer="power", **JACKET).reasons == once("no_reading")


@pytest.mark.parametrize(
    ("added", "reason"),
    [(np.full(250, 3), "unconfirmed_jump"), (np.tile([20, -20], 4), "spikes")],
)
def test_odd_readings_are_named(added, reason):
    columns = PLANT.readings()
    columns["tr"][200 : 200 + len(added)] += added
    assert Run(columns).reasons == once(reason)


@pytest.mark.parametrize("gap_s", [120, 900])
def test_missed_scans_are_settling(gap_s):
    times = np.arange(0, 5390, 12)
    run = Run(PLANT.readings(times=times[(times < 1200) | (times > 1200 + gap_s)]))
    assert run.reasons == once("settling")


@pytest.mark.parametrize(("reads", "reason"), [(math.nan, "no_reading"), (0, "frozen")])
def test_a_probe_that_is_dead_from_the_start_is_never_settling(reads, reason):
    columns = PLANT.readings()
    columns["tj"][:] = reads
    assert Run(columns).reasons == [reason]


def test_a_doubt_from_outside_says_where_it_came_from():
    feed = Feed(stream="net.dose", temperature=20.0, specific_heat=2.0)
    estimator, seen = HeatEstimator(reactor(feed=feed), 12), []
    for k, (scan, elapsed_s) in enumerate(scans_of(PLANT.readings())):
        feeds = {"net.dose": (0.0, Quality.BAD if 200 <= k < 220 else Quality.GOOD)}
        doubted = frozenset({"tj"} if k == 100 else ())
        seen.append(estimator.step(scan._replace(doubted=doubted), elapsed_s, feeds).reason)
    assert {*seen[100:112]} == {Reason.DEVICE_DOUBT}
    assert {*seen[204:230]} == {Reason.INPUT_UNCERTAIN}


def test_the_reason_outlasts_a_restart():
    columns = PLANT.readings()
    columns["tj"][100:110] = math.nan
    scans, old = list(scans_of(columns)), HeatEstimator(reactor(), 12)
    follow(old, scans[:112])
    new = restarted(old)
    assert new.step(*scans[112], {}).reason == Reason.NO_READING
