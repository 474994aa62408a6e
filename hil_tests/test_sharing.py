"""A line is shared fairly: behind a gateway, and when it is short of time."""

import random

import pytest

from edge_app.status.wiring import state_of
from hil_tests import meters as m
from hil_tests.clock import simulated
from hil_tests.skid import Skid
from tests.plc.tools import BAD, GOOD


def behind_gateway(folder, hold_s=2.0, count=3, **options):
    skid = Skid(folder, [m.Meter() for _ in range(count)], balance=True, **options)
    skid.line.hold_s, skid.line.delay_s = hold_s, 0.04
    return skid


def assert_served(qualities):
    assert BAD not in qualities
    assert qualities.count(GOOD) > 2 / 3 * len(qualities)


async def scans_until_read(skid, signal):
    for scans in range(1, 100):
        await skid.run(1)
        if signal in skid.readings:
            return scans
    raise AssertionError(skid.problems)


@pytest.mark.parametrize(
    ("dead", "hold_s", "gateway", "options"),
    [
        (1, 2.0, {}, {}),
        (2, 2.0, {"gives_up_with": None}, {}),
        (3, 2.0, {"queues": False}, {}),
        (1, 1.0, {}, {}),
        (2, 2.0, {}, {"bus": 'timeout = "3s"'}),
        (2, 2.0, {}, {"bus": "transaction_ids = false"}),
        (3, 2.0, {}, {"shared": True}),
    ],
    ids=str,
)
@simulated
async def test_a_dead_meter_behind_a_gateway_spares_the_others(
    tmp_path, caplog, dead, hold_s, gateway, options
):
    skid = behind_gateway(tmp_path, hold_s, **options)
    vars(skid.line).update(gateway)
    async with skid.running():
        await skid.all_good()
        skid.meters[dead - 1].fault = "dead"
        told = await skid.run(90)
        for live in {"s1", "s2", "s3"} - {f"s{dead}"}:
            assert_served(told[live])
        assert f"each time that M{dead} is asked" in skid.problems
        asked = len(requests := skid.meters[dead - 1].requests)
        while len(requests) == asked:  # the worst moment to return is just after a probe
            await skid.run(1)
        skid.meters[dead - 1].fault = None
        assert await scans_until_read(skid, f"M{dead}.mass_flow") <= 25
        await skid.all_good()
        assert "held up" not in skid.problems
    assert [r.getMessage().split()[0] for r in caplog.records if "lost" in r.msg % r.args] == [
        f"M{dead}"
    ]
    assert skid.wrong == []


@pytest.mark.parametrize(
    ("dead", "last", "delay_s", "queues"),
    [(0, 1, 0.025, True), (1, 4, 0.05, True), (2, 1, 0.05, True), (1, 5, 0.025, False)],
)
@simulated
async def test_a_meter_that_dies_between_two_requests_spares_the_others(
    tmp_path, dead, last, delay_s, queues
):
    skid = Skid(tmp_path, [m.Promass() for _ in range(3)], balance=True)
    skid.line.hold_s, skid.line.delay_s, meter = 2.0, delay_s, skid.meters[dead]
    skid.line.queues = queues
    async with skid.running():
        await skid.all_good()
        await skid.run(4)
        end, show = len(meter.requests) + last, meter.show

        def failing(flow):
            show(flow)
            meter.fault = "dead" if len(meter.requests) >= end else None

        meter.show = failing
        told = await skid.run(68)
    for live in told.keys() - {f"s{dead + 1}"}:
        assert_served(told[live])
    assert skid.wrong == []


@simulated
async def test_one_lost_reply_behind_a_gateway_causes_no_long_back_off(tmp_path):
    async with behind_gateway(tmp_path).running() as skid:
        await skid.all_good()
        skid.meters[0].fault = "dead"
        await skid.run(1)
        skid.meters[0].fault = None
        assert await scans_until_read(skid, "M1.mass_flow") <= 2


@pytest.mark.parametrize("hold_s", [2.0, None])
@simulated
async def test_the_one_live_meter_among_dead_ones_is_found(tmp_path, hold_s):
    skid = behind_gateway(tmp_path, hold_s, count=4)
    for meter in skid.meters:
        meter.fault = "dead"
    async with skid.running():
        await skid.run(40)
        assert "bus line is dead" in skid.problems
        skid.meters[2].fault = None
        assert await scans_until_read(skid, "M3.mass_flow") <= 30
        gaps = [await scans_until_read(skid, "M3.mass_flow") for _ in range(60)]
    assert sum(gaps) < 90
    assert skid.wrong == []


@simulated
async def test_two_dead_meters_on_a_peer_that_holds_nothing_cost_the_third_no_scan(tmp_path):
    async with behind_gateway(tmp_path, None).running() as skid:
        await skid.all_good()
        skid.meters[0].fault = skid.meters[1].fault = "dead"
        assert {await scans_until_read(skid, "M3.mass_flow") for _ in range(30)} == {1}
        skid.meters[0].fault = None
        assert await scans_until_read(skid, "M1.mass_flow") <= 7


@simulated
async def test_a_dead_plc_behind_the_meters_gateway_spares_them(tmp_path):
    async with behind_gateway(tmp_path, shared=True).running() as skid:
        await skid.all_good()
        skid.plc.fault = "dead"
        gaps = [await scans_until_read(skid, "M1.mass_flow") for _ in range(60)]
        assert "the PLC is lost" in skid.problems
        skid.plc.fault = None
        await skid.all_good(30)
    assert max(gaps) <= 3
    assert sum(gaps) < 70


def promasses(folder, count, delay_s):
    skid = Skid(folder, [m.Promass() for _ in range(count)], "rtu", balance=True)
    skid.line.delay_s = delay_s
    return skid


@simulated
async def test_three_slow_meters_fit_and_no_changed_unit_gets_through(tmp_path):
    rng = random.Random(1)
    async with promasses(tmp_path, 3, 0.05).running() as skid:
        await skid.all_good()
        asked = len(skid.meters[0].requests)
        assert all(told == [GOOD] * 70 for told in (await skid.run(70)).values())
        assert len(skid.meters[0].requests) - asked < 4 * 70
        for k in (1, 2, 3):
            assert await scans_until_read(skid, f"M{k}.mass_total") <= 3
        for _ in range(40):
            rng.choice(skid.meters).change(rng)
            await skid.run(2)
        await skid.all_good()
        assert skid.wrong == []


@simulated
async def test_a_changed_unit_is_seen_even_if_the_number_stays_the_same(tmp_path):
    async with promasses(tmp_path, 3, 0.05).running() as skid:
        await skid.run(20)
        for meter in skid.meters:  # to short tons, just as the flow falls by the same tenth
            meter.code, meter.factor = meter.PER_TONNE[2]
            meter.measure = lambda point, measure=meter.measure: measure(point) * 0.90718474
        for _ in range(12):
            await skid.run(1)
            for k in (1, 2, 3):
                true = pytest.approx(0.90718474 * skid.truth(f"s{k}"), rel=0.03)
                assert skid.readings.get(f"M{k}.mass_flow") in (None, true)
        assert "M3.mass_flow" in skid.readings


@simulated
async def test_the_skids_checks_catch_a_unit_that_changes_without_its_code(tmp_path):
    skid = promasses(tmp_path, 3, 0.05)
    skid.edit('["s1 = s2 + s3"]', "[]")
    async with skid.running():
        await skid.all_good()
        for meter in skid.meters:
            meter.factor, meter.KG = meter.PER_TONNE[2][1], (0, 0.9)
        await skid.run(12)
    for words in ("never read", "never counted", "was told as"):
        assert any(words in wrong for wrong in skid.wrong)


@simulated
async def test_a_bus_with_time_to_spare_reads_the_totals_every_scan(tmp_path):
    async with promasses(tmp_path, 3, 0.03).running() as skid:
        await skid.run(3)
        assert {await scans_until_read(skid, "M3.mass_total") for _ in range(20)} == {1}


@simulated
async def test_an_overloaded_bus_still_reads_every_signal_in_turn_and_says_so(tmp_path):
    async with promasses(tmp_path, 5, 0.06).running() as skid:
        await skid.run(20)
        read = []
        for _ in range(50):
            await skid.run(1)
            read += skid.readings
        assert min(read.count(f"M{k}.mass_total") for k in range(1, 6)) >= 3
        assert min(read.count(f"M{k}.mass_flow") for k in range(1, 6)) >= 25
        assert "its devices need 105" in skid.problems  # 17 replies of 60 ms, and their silences
        assert "lengthen [site] scan" in skid.problems
        transmitters = skid.gateway.field.transmitters.values()
        assert {state_of(t, skid.gateway) for t in transmitters} == {"skipped"}
        skid.meters[0].fault = "dead"
        await skid.run(20)
        skid.meters[0].fault = None
        assert await scans_until_read(skid, "M1.mass_flow") <= 30
    assert skid.wrong == []
