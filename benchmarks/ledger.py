"""What the ledger costs: a day of 7 meters at one scan a second, on a simulated clock."""

import asyncio
import re
import time
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

import edge_app
from benchmarks.figures import Figure, show
from edge_app.engine.engine import Engine
from edge_app.engine.scan import Scan
from edge_app.gateway.clock import Clock
from edge_app.gateway.custody.custody import Custody
from edge_app.gateway.scheduler import Scheduler
from edge_app.site.load import parse_site
from edge_app.site.site import Site

EXAMPLE = Path(edge_app.__file__).with_name("examples") / "ethylene-7.toml"
FLOWS = np.array([50, 56.8, 21.15, 26.82, 7.8, 29.7, 21.33])  # t/h
DAY_S = 86400
LIMIT_MB = 30


def written_mb() -> float:
    """What this process has caused to reach the disk, in whole pages."""
    counts = dict(line.split(": ") for line in Path("/proc/self/io").read_text().splitlines())
    return int(counts["write_bytes"]) / 1e6


def day_of_readings(site: Site) -> list[tuple[str, list[float]]]:
    """Rounded to float32 in kg/s and kg, as transmitters send them. Noise limits compression."""
    kg_s = (FLOWS + np.random.default_rng(0).normal(0, 0.2, (DAY_S + 1, len(FLOWS)))) / 3.6
    flows = kg_s.astype(np.float32).astype(float) * 3.6
    totals = (1e6 + np.cumsum(kg_s, axis=0)).astype(np.float32)
    columns = []
    for k, stream in enumerate(site.networks["ethylene"].streams.values()):
        columns.append((stream.signal, flows[:, k].tolist()))
        if stream.total:
            columns.append((stream.total, totals[:, k].tolist()))
    return columns


async def run_a_day(site: Site) -> float:
    """Returns the CPU seconds that scans spent on the ledger."""
    clock, engine, columns = Clock(), Engine(site, live=False), day_of_readings(site)
    custody, spent = Custody(site, engine, Scheduler(site.scan, clock), clock), 0.0
    midnight = clock.wall() // DAY_S * DAY_S
    async with custody.opened():
        for k in range(DAY_S + 1):
            scan = Scan(midnight + k + 0.123, 1.0, {name: values[k] for name, values in columns})
            estimates, closed = engine.step(scan)
            before = time.thread_time()
            custody.note(scan, estimates, closed)
            spent += time.thread_time() - before
            if custody.due.is_set():
                await custody.save()
    return spent


def main() -> None:
    plain = EXAMPLE.read_text()
    totalised = re.sub(r'signal = "(.*)\.mass_flow"', r'\g<0>\ntotal = "\1.mass_total"', plain)
    figures = []
    for name, text in (("7 flows", plain), ("7 flows and 7 totalisers", totalised)):
        with TemporaryDirectory(dir=".") as folder:  # /tmp may be in memory
            before = written_mb()
            spent = asyncio.run(run_a_day(parse_site(text, Path(folder, "site.toml"))))
            written = written_mb() - before
            size = Path(folder, "state", "ledger.db").stat().st_size / 1e6
        figures += [
            Figure(f"{name}: written a day", f"{written:.1f} MB", limit=f"{LIMIT_MB} MB"),
            Figure(f"{name}: growth a day", f"{size:.1f} MB"),
            Figure(f"{name}: CPU in each scan", f"{spent / DAY_S * 1e6:.1f} µs"),
        ]
    show(*figures)


if __name__ == "__main__":
    main()
