"""What a scan of one reactor costs, and how near its Qr is to the truth."""

import math
import time
from collections.abc import Callable
from functools import partial
from statistics import mean

from edge_app.cli.compare.heat import MODELS, PLAIN, SCAN_S, benchmark_batch, best_errors
from edge_app.engine.heat.estimator import HeatEstimator
from edge_app.engine.heat.model import Point, Tuning
from edge_app.engine.heat.observer import Observer
from edge_app.engine.scan import Scan
from edge_app.site.reactor import Reactor

LIMIT_US = 30
SEEDS = range(5)


def least_us(work: Callable[[], float]) -> float:
    """The best of several rounds; `work` gives the CPU seconds of one call."""
    return 1e6 * min(work() for _ in range(15))


def filter_step(scans: list[Scan]) -> float:
    observer = Observer(Tuning(PLAIN, SCAN_S))
    start = time.process_time()
    for scan in scans:
        observer.predict(SCAN_S, 0.0, 0.0)
        observer.correct(scan.readings["tr"], scan.readings["tj"])
    return (time.process_time() - start) / len(scans)


def whole_scan(reactor: Reactor, scans: list[Scan]) -> float:
    estimator = HeatEstimator(reactor, SCAN_S)
    start = time.process_time()
    for scan in scans:
        estimator.step(scan, SCAN_S, {})
    return (time.process_time() - start) / len(scans)


def solve() -> float:
    tuning = Tuning(PLAIN, SCAN_S)
    start = time.process_time()
    tuning.design(Point(PLAIN.heat_capacity))
    return time.process_time() - start


def main() -> None:
    scans, _ = benchmark_batch()
    holed = [
        s._replace(readings={"tr": math.nan}) if k % 10 == 9 else s for k, s in enumerate(scans)
    ]
    print(
        f"filter step, fixed gain: {least_us(lambda: filter_step(scans)):.1f} µs (limit {LIMIT_US})"
    )
    print(f"solving for the gain: {least_us(solve):.0f} µs")
    cases = {name: (reactor, scans) for name, reactor in MODELS.items()}
    cases["Kalman, every tenth scan missing"] = PLAIN, holed
    print("whole scan, with probe checks, band and totals, mean over the batch:")
    for name, case in cases.items():
        print(f"  {name}: {least_us(partial(whole_scan, *case)):.1f} µs")
    print(f"RMS error in % of peak Qr, each at its best tuning, mean of {len(SEEDS)} seeds:")
    errors = [best_errors(seed) for seed in SEEDS]
    for name in errors[0]:
        print(f"  {name}: {mean(run[name][0] for run in errors):.2f}")


if __name__ == "__main__":
    main()
