"""`correct`: factors and agreed masses, their order, and the ones that are refused."""

import asyncio
import math

import pytest
from pytest import approx  # noqa: PT013

from edge_app.errors import InputError
from edge_app.report.from_ledger import from_ledger
from tests.billing.tools import WHO, at, billable, correct
from tests.gateway.simulated import HOUR, SITE_10_MIN, START, SimulatedGateway
from tests.report.tools import table
from tests.tools import invoke


def test_corrections_follow_one_another_and_can_be_undone(gateway):
    booked = billable(gateway, "a")
    first = correct(gateway, "gas.a", at(0), at(2), "--factor", 0.996)
    agreed = correct(gateway, "gas.a", at(1), at(4), "--mass", "60 t")
    correct(gateway, "gas.a", at(3), at(5), "--factor", 1.01)
    assert billable(gateway, "a") == approx([21513.6, 20000, 20000, 20200, 21816, 21600])
    invoke("correct", gateway.path, "gas.a", "--undo", agreed, *WHO)
    invoke("correct", gateway.path, "gas.a", "--undo", first, *WHO)
    assert billable(gateway, "a") == [*booked[:4], approx(21816), booked[5]]
    with pytest.raises(InputError, match="undone already"):
        invoke("correct", gateway.path, "gas.a", "--undo", first, *WHO)


def test_an_agreed_mass_takes_the_place_of_what_was_bridged_for_the_same_time(gateway):
    with pytest.raises(InputError, match="agree a mass from 2026-03-02 01:00"):
        correct(gateway, "gas.supply", at(3), at(5), "--mass", "72 t")
    first = correct(gateway, "gas.supply", at(1), at(3), "--mass", "72 t")
    assert billable(gateway, "supply") == approx([36000, 36000, 36000, 0, 72000, 36000])
    correct(gateway, "gas.supply", at(3), at(5), "--mass", "72 t")
    assert billable(gateway, "supply") == approx([36000] * 6)
    invoke("correct", gateway.path, "gas.supply", "--undo", first, *WHO)  # its gap is bridged again
    assert billable(gateway, "supply") == approx([36000, 18000, 0, 36000, 90000, 36000])


def test_a_correction_may_not_cut_the_window_that_is_still_open(gateway):
    with pytest.raises(InputError, match="cuts a window; take 2026-03-02 06:00 or"):
        correct(gateway, "gas.a", at(5), at(6.25), "--mass", "27 t")
    correct(gateway, "gas.a", at(5), at(7), "--mass", "40 t")
    asyncio.run(gateway.run(2 * HOUR))
    assert sum(billable(gateway, "a")[5:]) == approx(40000 + 21600)


async def test_a_meter_is_corrected_up_to_its_new_factor_at_the_time_that_is_shown(tmp_path):
    gateway = SimulatedGateway(tmp_path, SITE_10_MIN, START + 0.4)
    await gateway.run(1.5 * HOUR)
    gateway.edit(SITE_10_MIN.replace("a = {", "a = { meter_factor = 0.99,"))
    await gateway.run(HOUR)
    since = table(from_ledger(gateway.site, START, math.inf), "day", "Meters")["a"]["From"]
    correct(gateway, "gas.a", at(0), since, "--factor", 0.99)
    assert sum(billable(gateway, "a")) == approx(0.99 * 6 * (2 * HOUR - 0.4))
    words = "gas.a", "--from", at(0), "--to", at(2), "--factor", 0.99, *WHO
    told = invoke("correct", gateway.path, *words).stderr
    assert "on top of correction" in told
    assert "each meter factor in that period: 1, 0.99" in told
    gateway.edit(SITE_10_MIN)  # the first factor again
    await gateway.run(HOUR)
    meter = table(from_ledger(gateway.site, START, math.inf), "day", "Meters")["a"]
    assert (meter["Meter factor"], meter["From"]) == ("1", "2026-03-02 02:30")


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (["gas.a", at(0), at(1), "--factor", 99.6], "far from 1"),
        (["gas.a", at(0), at(1), "--factor", "nan"], "far from 1"),
        (["gas.a", at(0), at(1), "--mass", "12.5"], "--mass"),
        (["gas.a", at(0.5), at(2), "--factor", 0.99], "cuts a window; take 2026-03-02 00:00 or"),
        (["gas.a", at(-9), at(-8), "--factor", 0.99], "no booked window"),
        (["gas.a", at(2), at(3), "--factor", 0.99], "give --mass"),
        (["gas.a", at(0), "2200-01", "--factor", 0.99], "in the future"),
        (["gas.suply", at(0), at(1), "--factor", 0.99], 'did you mean "gas.supply"'),
    ],
)
def test_a_correction_that_cannot_be_meant_is_refused(gateway, words, cause):
    with pytest.raises(InputError, match=cause):
        correct(gateway, *words)
    assert "correction" not in gateway.events()
