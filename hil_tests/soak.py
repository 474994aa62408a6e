"""Seeded mixed faults on every kind of line:  python -m hil_tests.soak [--seed N] [--scans N]

The seed fixes the faults and their order; the timing is the machine's.
"""

import argparse
import asyncio
import logging
import random
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

from hil_tests.bench import LINES, Bench
from hil_tests.rig import until

FAULTS = ["late", "withheld", "withheld once", "short", "long", "cut off", "stray bytes", "echo"]
FAULTS += ["in pieces", "twice", "wrong unit", "dead", "busy once"]
FAULTS += [f"exception {code}" for code in (2, 4, 6, 11)]


async def soak(folder, line, seed, scans):
    chance = random.Random(f"{seed} {line}")
    faults = [*FAULTS, "wrong transaction id" if line == "tcp" else "bad crc"]
    async with Bench(folder, line, scan_s=0.04, timeout_s=0.015).bare() as bench:

        async def wait(most):
            end = bench.step + chance.randint(1, most)
            await until(lambda: bench.step >= end)

        while bench.step < scans:
            units, slave = [*bench.meters.units.values(), bench.plc], None
            for unit in chance.sample(units, chance.randint(1, 2)):
                unit.fault = chance.choice(faults[:-1] if unit is bench.plc else faults)
            if chance.random() < 0.1:
                (slave := chance.choice([bench.meters, bench.control])).unplug()
            elif chance.random() < 0.1:
                chance.choice([bench.control, bench.meters][: 1 + ("tcp" in line)]).go_half_open()
            await wait(6)
            for unit in units:
                unit.fault = None
            if slave:
                slave.plug()
            await wait(8)
        await bench.good()
    return bench


async def main(seed, scans):
    with TemporaryDirectory() as top:
        folders = [Path(top, str(k)) for k in range(len(LINES))]
        for folder in folders:
            folder.mkdir()
        benches = await asyncio.gather(*map(soak, folders, LINES, [seed] * 4, [scans] * 4))
    print(f"{'line':<14}{'scans':>8}{'bad replies':>13}{'marked good':>13}{'of them wrong':>15}")
    for line, bench in zip(LINES, benches, strict=True):
        played = bench.meters.played + bench.control.played
        faults, good = played.total() - played[None], sum(map(len, bench.told))
        print(f"{line:<14}{bench.step:>8}{faults:>13}{good:>13}{len(bench.wrong):>15}")
        for wrong in bench.wrong[:5]:
            print(f"  {wrong}")
    return any(bench.wrong for bench in benches)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--scans", type=int, default=7500, help="on each line, at 25 a second")
    logging.disable()
    sys.exit(asyncio.run(main(**vars(parser.parse_args()))))
