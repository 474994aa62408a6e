"""The daemon as a process: what it tells systemd and its journal, and how it ends."""

import asyncio
import gc
import os
import resource
import signal
import socket
import sys
from types import SimpleNamespace
from unittest.mock import Mock

import pytest

from edge_app.daemon import Daemon, supervised
from edge_app.site.load import parse_site
from tests.sites import ONE_METER
from tests.tools import SKIDWISE, command, needs, until


@pytest.fixture
def manager(monkeypatch):
    """Stands for systemd, with a watchdog of 0.1 s."""
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as listener:
        listener.bind("")  # to a free abstract address
        listener.setblocking(False)
        monkeypatch.setenv("NOTIFY_SOCKET", f"@{listener.getsockname()[1:].decode()}")
        monkeypatch.setenv("WATCHDOG_USEC", "100000")

        async def hear(timeout_s=60):
            async with asyncio.timeout(timeout_s):
                told = await asyncio.get_running_loop().sock_recv(listener, 4096)
            return dict(line.split("=", 1) for line in told.decode().splitlines())

        yield SimpleNamespace(hear=hear)


async def test_it_is_ready_with_every_device_dead_and_says_when_it_stops(manager, tmp_path):
    (site := tmp_path / "site.toml").write_text(ONE_METER)
    async with command("run", site, log=tmp_path / "log") as daemon:
        assert "READY" not in await manager.hear()
        assert (await manager.hear())["READY"] == "1"
        assert (fed := await manager.hear()).keys() == {"WATCHDOG", "STATUS"}
        assert "1 bad" in fed["STATUS"]
        daemon.terminate()
        while "STOPPING" not in await manager.hear():
            pass
        assert await daemon.wait() == 0


async def test_only_a_finished_scan_feeds_the_watchdog(manager, tmp_path):
    daemon = Daemon(parse_site(ONE_METER, tmp_path / "site.toml"))
    async with supervised(daemon, str):
        await manager.hear()
        for _ in range(2):
            with pytest.raises(TimeoutError):
                await manager.hear(timeout_s=0.3)  # three scans, which is the watchdog's time
            daemon.scans += 1
            assert (await manager.hear())["WATCHDOG"] == "1"


async def test_it_frees_the_spare_tuples_that_python_keeps(tmp_path, monkeypatch):
    monkeypatch.setattr("edge_app.daemon.COLLECT_S", 0.05)
    daemon, stop = Daemon(parse_site(ONE_METER, tmp_path / "site.toml")), asyncio.Event()
    running = asyncio.create_task(daemon.run(until=[asyncio.create_task(stop.wait())]))
    await until(lambda: daemon.scans)
    gc.disable()  # as when the number of objects is steady
    try:
        tuples = [(0,) * size for size in range(1, 11) for _ in range(2000)]
        with_them = sys.getallocatedblocks()
        del tuples
        await until(lambda: with_them - sys.getallocatedblocks() > 15_000, timeout_s=20)
    finally:
        gc.enable()
        stop.set()
        await running


async def test_the_watchdog_is_fed_even_if_the_status_text_fails(manager, tmp_path):
    daemon = Daemon(parse_site(ONE_METER, tmp_path / "site.toml"))
    daemon.scans = 1
    async with supervised(daemon, lambda: 1 / 0):
        await manager.hear()
        assert "ZeroDivisionError" in (await manager.hear())["STATUS"]


@pytest.mark.parametrize(("scan_s", "watchdog_s"), [(1, 30), (60, 180)])
async def test_a_long_scan_lengthens_the_watchdog_and_the_start_timeout(
    manager, monkeypatch, tmp_path, scan_s, watchdog_s
):
    monkeypatch.setenv("WATCHDOG_USEC", "30000000")
    daemon = Daemon(parse_site(ONE_METER.replace("100ms", f"{scan_s}s"), tmp_path / "site.toml"))
    daemon.scans = 1
    async with supervised(daemon, str):
        assert int((await manager.hear())["EXTEND_TIMEOUT_USEC"]) > scan_s * 1e6
        assert int((await manager.hear())["WATCHDOG_USEC"]) == watchdog_s * 1e6


async def test_ready_is_said_again_until_it_is_heard(monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)  # a socket's path must be short
    monkeypatch.setenv("NOTIFY_SOCKET", "notify")
    daemon = Daemon(parse_site(ONE_METER, tmp_path / "site.toml"))
    daemon.scans, loop = 1, asyncio.get_running_loop()
    status = Mock(return_value="")  # each attempt to notify calls it once
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as listener:
        async with supervised(daemon, status), asyncio.timeout(60):
            await until(lambda: status.called)
            listener.bind("notify")
            listener.setblocking(False)
            assert (await loop.sock_recv(listener, 4096)).startswith(b"READY=1\nWATCHDOG=1\n")


async def test_the_watchdogs_abort_logs_where_the_daemon_was(manager, tmp_path):
    (site := tmp_path / "site.toml").write_text(ONE_METER)
    async with command("run", site, log=tmp_path / "log") as daemon:
        # Until then a second thread opens the ledger, and Python can crash if it dumps a busy one.
        while "READY" not in await manager.hear():
            pass
        resource.prlimit(daemon.pid, resource.RLIMIT_CORE, (0, 0))
        daemon.send_signal(signal.SIGABRT)
        assert await daemon.wait() == -signal.SIGABRT
    assert "commands/run.py" in (tmp_path / "log").read_text()


async def test_a_terminal_that_hangs_up_stops_it_cleanly(tmp_path):
    (site := tmp_path / "site.toml").write_text(ONE_METER)
    ours, theirs = os.openpty()
    with (log := tmp_path / "log").open("w") as stderr:
        words = needs("setsid"), "--ctty", "--wait", SKIDWISE, "run", site
        daemon = await asyncio.create_subprocess_exec(*words, stdin=theirs, stderr=stderr)
    try:
        await until(lambda: "scanning every" in log.read_text())
        os.close(theirs)
        os.close(ours)
        assert await asyncio.wait_for(daemon.wait(), 30) == 0
    finally:
        if daemon.returncode is None:
            daemon.kill()
    assert "stopped" in log.read_text()


async def test_lines_for_the_journal_have_a_priority(tmp_path):
    (site := tmp_path / "site.toml").write_text(ONE_METER)
    (log := tmp_path / "log").touch()
    stream = {"JOURNAL_STREAM": f"{log.stat().st_dev}:{log.stat().st_ino}"}
    async with command("run", site, log=log, env=os.environ | stream):
        await until(lambda: "<4>" in log.read_text())
    assert "<6>installed: scanning" in log.read_text()
