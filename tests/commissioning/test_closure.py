"""Balances on one reading of each meter."""

import pytest

from edge_app.commissioning.closure import closures
from edge_app.site.load import parse_site

SITE = """
site.name = "s"
[network.n]
unit = "t/h"
balances = ["a = link + b", "link = 2 * c"]
stream.a = { noise = 0.1 }
stream.b = { noise = 0.1, meter_factor = 1.1 }
stream.c = { noise = 0.1 }
stream.link = {}
"""


def judged(**readings):
    site = parse_site(SITE)
    return closures(site.networks["n"], site, readings)


def test_each_balance_is_judged_apart():
    first, second = judged(a=31, b=10, link=20, c=5)
    assert (first.closes, first.outflow) == (True, pytest.approx(31))
    assert (second.closes, second.inflow, second.outflow) == (False, 20, 10)


def test_balances_are_joined_across_an_unread_stream():
    (joined,) = judged(a=31, b=10, c=10)
    assert joined.terms == {"a": 1, "b": -1, "c": -2}
    assert joined.allowed == pytest.approx(4 * (0.01 + 0.01 + 0.04) ** 0.5)
    assert joined.closes
    assert not judged(a=32.1, b=10, c=10)[0].closes
    assert judged(a=31, b=10) == []
