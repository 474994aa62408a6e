"""Tells systemd that the daemon is scanning, as sd_notify(3) describes."""

import asyncio
import os
import socket
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager

from edge_app.daemon.daemon import Daemon

WATCHDOG_SCANS = 3  # a quick scan and then a slow one can end nearly two scans apart
OPENING_S = 30  # for all that comes before the first scan


@asynccontextmanager
async def supervised(daemon: Daemon) -> AsyncIterator[None]:
    """Does nothing unless systemd started this process."""
    if not os.environ.get("NOTIFY_SOCKET"):
        yield
        return
    following = asyncio.create_task(_follow(daemon))
    try:
        yield
    finally:
        following.cancel()
        _tell("STOPPING=1")


async def _follow(daemon: Daemon) -> None:
    """Only a finished scan counts. Dead devices do not matter: no restart would mend them."""
    scan_s = daemon.site.scan
    _tell(f"EXTEND_TIMEOUT_USEC={(OPENING_S + scan_s) * 1e6:.0f}")
    ready, look_s = ["READY=1"], 1.0
    if watchdog_s := int(os.environ.get("WATCHDOG_USEC") or 0) / 1e6:
        watchdog_s = max(watchdog_s, WATCHDOG_SCANS * scan_s)  # the unit cannot know the scan
        ready.append(f"WATCHDOG_USEC={watchdog_s * 1e6:.0f}")
        look_s = min(look_s, watchdog_s / 10)
    told = 0
    while True:
        await asyncio.sleep(look_s)
        if daemon.scans > told and _tell(*ready, "WATCHDOG=1", f"STATUS={_status(daemon)}"):
            ready, told = [], daemon.scans


def _status(daemon: Daemon) -> str:
    """The line that `systemctl status` shows."""
    devices, plc = daemon.field.transmitters.values(), daemon.publisher.writer
    well = sum(not device.cause for device in devices)
    parts = [
        f"{well} of {len(devices)} devices are well",
        plc and plc.cause and f"PLC: {plc.cause}",
        daemon.custody.alarm,
    ]
    return " ".join("; ".join(part for part in parts if part).split())


def _tell(*lines: str) -> bool:
    """Whether it was taken. It never waits, so a busy systemd holds up no scan."""
    address = os.environ["NOTIFY_SOCKET"]
    if address.startswith("@"):  # an abstract socket
        address = "\0" + address[1:]
    try:
        with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as manager:
            manager.sendto("\n".join(lines).encode(errors="replace"), socket.MSG_DONTWAIT, address)
    except OSError:
        return False
    return True
