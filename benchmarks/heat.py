"""What a scan of one reactor costs, and how near its Qr is to the truth."""

import math
import time
from collections.abc import Callable
from functools import partial
from statistics import mean

import numpy as np
from filterpy.kalman import KalmanFilter

from benchmarks.figures import Figure, show
from edge_app.cli.compare.heat import MODELS, PLAIN, SCAN_S, benchmark_batch, best_errors
from edge_app.engine.heat.estimator import HeatEstimator
from edge_app.engine.heat.model import Point, Tuning
from edge_app.engine.heat.observer import Observer
from edge_app.engine.scan import Scan
from edge_app.site.reactor import Reactor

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


def filterpy_step(scans: list[Scan]) -> float:
    """On the same model. It carries P at every step, as ours does only after a missing reading."""
    steady, peer = Observer(Tuning(PLAIN, SCAN_S)).steady, KalmanFilter(dim_x=4, dim_z=2)
    peer.F, peer.Q, peer.H = steady.step.transition, steady.step.process_noise, steady.model.h
    readings = [np.array([scan.readings["tr"], scan.readings["tj"]]) for scan in scans]
    start = time.process_time()
    for reading in readings:
        peer.predict()
        peer.update(reading)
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
    ours, theirs = (least_us(partial(step, scans)) for step in (filter_step, filterpy_step))
    cases = {name: (reactor, scans) for name, reactor in MODELS.items()}
    cases["Kalman, every tenth scan missing"] = PLAIN, holed
    show(
        Figure("Kalman step, fixed gain", f"{ours:.1f} µs", f"filterpy: {theirs:.1f} µs", "faster"),
        Figure("Solving for the gain", f"{least_us(solve):.0f} µs"),
        *(
            Figure(f"Whole scan: {name}", f"{least_us(partial(whole_scan, *case)):.1f} µs")
            for name, case in cases.items()
        ),
    )
    print("\n| Method | Error, % of peak Qr |\n| --- | --- |")
    errors = [best_errors(seed) for seed in SEEDS]
    for name in errors[0]:
        print(f"| {name} | {mean(run[name][0] for run in errors):.2f} |")


if __name__ == "__main__":
    main()
