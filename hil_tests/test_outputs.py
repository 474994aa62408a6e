"""The split block, and the Modbus server."""

import asyncio
import socket
from contextlib import asynccontextmanager

import pytest

from edge_app.fieldbus.failures import LinkError
from edge_app.fieldbus.field import Field
from edge_app.fieldbus.link import Link
from edge_app.plc import server
from edge_app.plc.block import Block
from edge_app.plc.publisher import Publisher
from edge_app.site.load import parse_site
from edge_app.site.wiring import Bus
from hil_tests.clock import simulated
from hil_tests.slave import Slave, Unit
from tests.plc.tools import GOOD, estimates, site_text
from tests.tools import until


@asynccontextmanager
async def publishing(site, write=True):
    field = Field(site)
    publisher = Publisher(site, field, write=write)
    running = asyncio.create_task(publisher.run())
    try:
        yield publisher
        assert not running.done()
    finally:
        running.cancel()
        await asyncio.wait([running])
        await field.close()


@simulated
async def test_a_split_block_gets_its_heartbeat_last_or_not_at_all():
    slave, plc = Slave("tcp"), Unit(0)
    slave.units[1] = plc
    slave.plug()
    site = parse_site(site_text(25, bus=slave.keys))
    async with publishing(site) as publisher:
        publisher.offer(estimates(site))
        await until(lambda: publisher.writer.read_backs)
        assert [address for function, address, _ in plc.requests if function == 16] == [
            1000 + part.start for part in reversed(Block(site).parts)
        ]
        assert publisher.writer.cause is None
        plc.on_write = lambda _: setattr(plc, "fault", "exception 2")
        publisher.offer(estimates(site))
        await until(lambda: publisher.writer.cause)
        assert "illegal address" in publisher.writer.cause
        assert plc.get(1000, 1) == [1]
    slave.close()


@pytest.fixture
async def served(tmp_path, monkeypatch):
    """A site with a server and no PLC, its publisher, and a function that makes a client.

    The server's port is in use at first, so the server must try again.
    """
    monkeypatch.setattr(server, "RETRY_S", 0.01)
    with socket.create_server(("127.0.0.1", 0)) as other_program:
        listen = (
            f'server = {{ listen = "127.0.0.1:{other_program.getsockname()[1]}", max_clients = 2 }}'
        )
        site, links = parse_site(site_text(2, output=listen)), []

        def client():
            links.append(Link(Bus(name="dcs", tcp=site.server.listen, timeout=10), tmp_path))
            return links[-1]

        async with publishing(site, write=False) as publisher:
            assert "in use" in await until(lambda: publisher.server.down.message)
            other_program.close()
            await until(lambda: not publisher.server.down.message)
            yield site, publisher, client
            for link in links:
                link.close()


async def test_the_server_offers_the_block_and_takes_no_writes(served):
    site, publisher, client = served
    block, dcs = Block(site), client()
    assert not any(await dcs.read(1, "holding", 0, block.size))
    publisher.offer(estimates(site, flow=12.5))
    with pytest.raises(LinkError, match="illegal function"):
        await dcs.write(1, 0, [7])
    with pytest.raises(LinkError, match="illegal address"):
        await dcs.read(1, "holding", 1, block.size)
    read = block.decode(await dcs.read(255, "input", 0, block.size))
    assert (read["heartbeat"], read["n.s0.flow"], read["n.s0.quality"]) == (1, 12.5, GOOD)


async def test_the_server_caps_its_clients(monkeypatch, served):
    monkeypatch.setattr(server, "REPLACEABLE_S", 600)
    _, publisher, client = served
    first, second, third = client(), client(), client()
    for link in (first, second):
        await link.read(1, "holding", 0, 1)
    with pytest.raises(LinkError, match=r"disconnected|unreachable"):
        await third.read(1, "holding", 0, 1)
    assert "raise [server] max_clients" in publisher.server.full.message
    first.close()
    await until(lambda: len(publisher.server.clients) == 1)
    assert await third.read(1, "holding", 0, 1) == [0]


@pytest.mark.parametrize("spoke", [False, True])
async def test_a_silent_client_gives_way_to_a_dcs_that_reconnects(monkeypatch, served, spoke):
    monkeypatch.setattr(server, "REPLACEABLE_S", 0 if spoke else 600)
    _, publisher, client = served
    silent, polling = client(), client()
    await (silent.read(1, "holding", 0, 1) if spoke else silent.ready())
    await polling.read(1, "holding", 0, 1)
    assert await client().read(1, "holding", 0, 1) == [0]
    await until(lambda: not silent.wire.is_open)
    assert polling.wire.is_open
    assert "dropped a silent client" in publisher.server.full.message


async def test_the_server_refuses_to_offer_values_that_are_no_longer_refreshed(monkeypatch, served):
    site, publisher, client = served
    monkeypatch.setattr(server, "STALE_SCANS", -1)
    publisher.offer(estimates(site))
    with pytest.raises(LinkError, match="exception 4"):
        await client().read(1, "holding", 0, 1)
