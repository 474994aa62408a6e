"""python -m hil_tests.kills [COUNT] [SEED]: SIGKILL at random moments loses and doubles nothing.

One process books windows on a simulated clock, as fast as it can. Another corrects the same ledger
meanwhile. Each round, both are killed. It is too slow for `make test`.
"""

import asyncio
import io
import logging
import math
import multiprocessing
import random
import signal
import sys
import tempfile
import time
from contextlib import redirect_stderr, redirect_stdout
from datetime import UTC, datetime
from itertools import count, pairwise
from pathlib import Path

from edge_app.billing.billing import Billing
from edge_app.cli.commands.correct import correct
from edge_app.ledger.reader import open_ledger
from edge_app.ledger.running_totals import RunningTotals
from tests.gateway.simulated import HOUR, SITE_10_MIN, START, SimulatedGateway

KG_S, FACTOR = 10, 0.999
HOURS = 24  # that are booked before the first kill, and then corrected
FORK = multiprocessing.get_context("fork")


def book(gateway, shared_s):
    async def run():
        async with gateway.running():
            while True:
                shared_s.value = gateway.clock.true_s + gateway.site.scan
                await gateway.scan(gateway.site.scan)

    logging.disable()
    asyncio.run(run())


def amend(gateway, name, told):
    """Writes down each correction's reason once the command has said that it is done."""
    hour = random.Random(name)
    for k in count():
        start = START + hour.randrange(HOURS) * HOUR
        since, until = (datetime.fromtimestamp(t, UTC).isoformat() for t in (start, start + HOUR))
        words = "gas.a", "--from", since, "--to", until, "--by", "kills", "--reason", f"{name}.{k}"
        with redirect_stdout(io.StringIO()), redirect_stderr(io.StringIO()):
            correct([str(gateway.path), *words, "--factor", str(FACTOR)], standalone_mode=False)
        with told.open("a") as file:
            print(f"{name}.{k}", file=file)


def state(gateway):
    with open_ledger(gateway.site) as ledger:
        return ledger.places(), RunningTotals.read(ledger.db)


def kill_often(folder, rounds, seed):
    moments, told = random.Random(seed), folder / "told"
    gateway, shared_s = SimulatedGateway(folder, SITE_10_MIN), FORK.RawValue("d")
    told.touch()
    asyncio.run(gateway.run((HOURS + 0.5) * HOUR))
    shared_s.value = gateway.clock.true_s
    for number in range(rounds):
        places, totals = state(gateway)
        gateway.clock.true_s = shared_s.value
        if moments.random() < 0.3:
            gateway.clock.reboot(down_s=moments.choice([600, 1800, 2 * HOUR]))
        shared_s.value = gateway.clock.true_s
        children = [
            FORK.Process(target=book, args=(gateway, shared_s)),
            FORK.Process(target=amend, args=(gateway, number, told)),
        ]
        for child in children:
            child.start()
        for child in moments.sample(children, 2):
            time.sleep(moments.uniform(0, 0.15))
            child.kill()
            child.join()
            assert child.exitcode == -signal.SIGKILL, f"round {number}: a process failed by itself"
        now, totals_now = state(gateway)
        assert now[: len(places)] == places, f"round {number}: a booked window changed"
        assert totals_now.id == totals.id
        assert totals_now.of("gas", "supply") >= totals.of("gas", "supply")
    gateway.clock.true_s = shared_s.value
    asyncio.run(gateway.run(2.5 * HOUR))
    return check(gateway, told.read_text().split())


def check(gateway, acknowledged):
    records = gateway.read("windows")
    assert all(a.window.end == b.window.start for a, b in pairwise(records))
    assert not {"ledger_ruined", "records_missing", "ledger_lost"} & set(gateway.events())
    with open_ledger(gateway.site) as ledger:
        billing, totals = Billing(ledger, gateway.site), RunningTotals.read(ledger.db)
        lines = [billing.stated(record) for record in records]
    billed = math.fsum(line["supply"].billable or 0 for line in lines)
    true = KG_S * (records[-1].window.end - START)
    assert abs(billed - true) < 0.01, f"{billed} kg was billed for a true {true}"
    booked = math.fsum(record.window.streams["supply"].mass_kg or 0 for record in records)
    assert abs(totals.of("gas", "supply") - booked) < 0.01
    reasons = [correction.reason for correction in billing.corrections]
    assert len(set(reasons)) == len(reasons), "a correction was booked twice"
    assert set(reasons) >= set(acknowledged), "a correction that was reported as done is lost"
    for record, line in zip(records, lines, strict=True):
        times = sum(correction.holds(record.window.start) for correction in billing.corrections)
        assert math.isclose(line["a"].billable or 0, (line["a"].booked or 0) * FACTOR**times)
    return (
        f"{len(records)} windows; {billed:.0f} kg billed for a true {true:.0f} kg; "
        f"{len(reasons)} corrections, of which {len(acknowledged)} were reported as done"
    )


def main(rounds=300, seed=1):
    with tempfile.TemporaryDirectory() as folder:
        print(f"{rounds} rounds of two kills: {kill_often(Path(folder), rounds, seed)}.")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
