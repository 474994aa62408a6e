"""What the status page costs the daemon: as it starts, when idle, and in a flood of requests."""

import asyncio
from itertools import pairwise

import aiohttp

from benchmarks.figures import Figure, show
from benchmarks.wired import Watched, running, site_of
from edge_app.site.load import parse_site

SCAN_S, SCANS = 0.1, 100
CLIENTS = 16
PATHS = ("/", "/status.json", "/trends.json", "/metrics")


async def scanning(watched: Watched) -> tuple[str, str]:
    """The longest time between two PLC writes, and the CPU time of a scan."""
    first, before = len(watched.writes) - 1, watched.cpu_s()
    await watched.scans(SCANS)
    gap_s = max(b.time - a.time for a, b in pairwise(watched.writes[first:]))
    return f"{1e3 * gap_s:.0f} ms", f"{1e3 * (watched.cpu_s() - before) / SCANS:.2f} ms"


async def fetch_for_ever(url: str) -> None:
    async with aiohttp.ClientSession(raise_for_status=True) as session:
        while True:
            async with session.get(url) as response:
                await response.read()


async def measure() -> None:
    """The baseline is a daemon with no [http], beside it, so that both meet the same load."""
    site = site_of(7, SCAN_S, 3600)
    async with running(site) as off, running(parse_site(f"{site.text}[http]")) as on:
        assert on.site.http
        starting, idle = [await asyncio.gather(scanning(on), scanning(off)) for _ in range(2)]
        async with asyncio.TaskGroup() as group:
            urls = [f"http://{on.site.http.listen}{PATHS[k % len(PATHS)]}" for k in range(CLIENTS)]
            clients = [group.create_task(fetch_for_ever(url)) for url in urls]
            flooded = await asyncio.gather(scanning(on), scanning(off))
            for client in clients:
                client.cancel()
        peaks = [f"{watched.mib('VmHWM'):.1f} MiB" for watched in (on, off)]
    gap, limit = "Longest time between PLC writes", f"{2e3 * SCAN_S:.0f} ms"
    show(
        Figure("Peak memory", *peaks),
        Figure("CPU a scan, with no requests", *(cpu for _, cpu in idle)),
        Figure(f"{gap}, as the page starts", starting[0][0], starting[1][0], limit),
        Figure(f"{gap}, with {CLIENTS} clients asking", flooded[0][0], flooded[1][0], limit),
    )


def main() -> None:
    asyncio.run(measure())


if __name__ == "__main__":
    main()
