"""Fixtures for the tests of billing."""

import asyncio

import pytest

from tests.billing.tools import new_key, with_an_outage
from tests.gateway.simulated import SITE_10_MIN, SimulatedGateway


@pytest.fixture(scope="module")
def key(tmp_path_factory):
    return new_key(tmp_path_factory.mktemp("keys") / "key")


@pytest.fixture(scope="module")
def morning(tmp_path_factory):
    gateway = SimulatedGateway(tmp_path_factory.mktemp("morning"), SITE_10_MIN)
    asyncio.run(with_an_outage(gateway))
    return gateway


@pytest.fixture
def gateway(morning, tmp_path):
    """A copy of the morning, which the test may change."""
    return morning.copy(tmp_path)
