"""The daemon between two libmodbus slaves, whose registers are read with mbpoll."""

import asyncio
import os
import socket
import subprocess
import tty
from contextlib import ExitStack
from pathlib import Path

import pytest

from edge_app.simulator.stand_in import free_ports
from tests.plc.tools import GOOD
from tests.tools import command, needs

SITE = """
site = {{ name = "peers", scan = "200ms" }}
bus.skid = {{ serial = "{terminal}", parity = "E", timeout = "30s" }}
bus.control = {{ tcp = "127.0.0.1:{plc_port}", timeout = "30s" }}
device.FT = {{ bus = "skid", unit_id = 1, profile = "siemens-sitrans-fc410" }}
network.n = {{ unit = "t/h", balances = [], stream.s.signal = "FT.mass_flow" }}
plc = {{ bus = "control", address = 1000, byte_order = "CDAB" }}
server.listen = "127.0.0.1:{server_port}"
"""
HEARTBEAT, TEST_PATTERN, FLOW, QUALITY = 1000, 1002, 1014, 1016


@pytest.fixture
def peers(tmp_path):
    """The meter's terminal, and the PLC's port."""
    program, source = tmp_path / "slave", Path(__file__).with_name("libmodbus_slave.c")
    if subprocess.run([needs("gcc"), source, "-lmodbus", "-o", program]).returncode:
        (pytest.fail if os.environ.get("CI") else pytest.skip)("libmodbus-dev is not installed")
    with ExitStack() as stack:
        listener = stack.enter_context(socket.create_server(("127.0.0.1", 0)))
        ours, theirs = os.openpty()
        tty.setraw(theirs)
        for end in (ours, theirs):
            stack.callback(os.close, end)
        for kind, end in (("rtu", ours), ("tcp", listener.fileno())):
            slave = stack.enter_context(subprocess.Popen([program, kind, str(end)], pass_fds=[end]))
            stack.callback(slave.kill)
        yield os.ttyname(theirs), listener.getsockname()[1]


async def mbpoll(port, address, kind="4"):
    """One value, or None if the read fails. mbpoll reads floats in the order CDAB."""
    options = f"-m tcp -p {port} -0 -r {address} -t {kind} -1 -o 10 -q 127.0.0.1".split()
    done = await asyncio.to_thread(subprocess.run, [needs("mbpoll"), *options], capture_output=True)
    return None if done.returncode else float(done.stdout.split()[-1])


async def test_a_libmodbus_meter_reaches_a_libmodbus_plc_and_a_polling_dcs(tmp_path, peers):
    (terminal, plc_port), (server_port,) = peers, free_ports(1)
    site = tmp_path / "site.toml"
    site.write_text(SITE.format(terminal=terminal, plc_port=plc_port, server_port=server_port))
    async with command("run", site, log=tmp_path / "log"), asyncio.timeout(60):
        while await mbpoll(server_port, QUALITY) != GOOD:
            continue
        beat = await mbpoll(server_port, HEARTBEAT)
        while await mbpoll(server_port, HEARTBEAT) < beat + 2:
            continue
        served = await mbpoll(server_port, FLOW, "4:float")
    assert served == pytest.approx(6.10383 * 3.6, rel=1e-4)
    assert await mbpoll(plc_port, FLOW, "4:float") == pytest.approx(served)
    assert await mbpoll(plc_port, TEST_PATTERN, "4:float") == pytest.approx(1234.57)
