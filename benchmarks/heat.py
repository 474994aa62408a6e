"""What a scan of one reactor costs, and how near its Qr is to the truth."""

import math
import time
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from itertools import starmap
from statistics import mean

import numpy as np
from filterpy.kalman import KalmanFilter

from benchmarks.figures import Figure, show
from edge_app.comparison.heat import (
    JACKETED_REACTOR,
    MODELS,
    PLAIN_REACTOR,
    RESPONSES,
    SCAN_S,
    benchmark_batch,
    best_errors,
)
from edge_app.engine.arrays import Floats
from edge_app.engine.heat.estimator import HeatEstimator
from edge_app.engine.heat.model import Tuning
from edge_app.engine.heat.observer import Observer
from edge_app.engine.heat.smoother import StepInputs, smooth
from edge_app.engine.scan import Scan
from edge_app.simulator.vessel import Vessel
from edge_app.site.reactor import Feed, Kinetics, Reactor
from edge_app.site.simulation import SimulatedReactor

SEEDS = range(5)
EVERYTHING = replace(
    MODELS["Kalman, kinetic"],
    probe_lag=30.0,
    jacket_probe_lag=6.0,
    wall_lag=40.0,
    jacket_capacity_rate=0.0,
    jacket_flow="jacket_flow",
    jacket_specific_heat=1.88,
    track_ua=True,
    heat_loss=0.05,
    stirrer=1.5,
    kinetics=Kinetics(rate_constant=1e-5, heat=40e3, charge=0),
    feed=Feed(flow="feed", temperature=20.0, specific_heat=2.4, reactant=0.024, ua_per_mass=0.002),
)
DOSED = SimulatedReactor(name="", dose=500, dose_at=1200, dose_for=3600)
FOULING = SimulatedReactor(name="", ua_loss=0.45)
# For each vessel, the keys that describe it correctly, and the simulator's settings.
VESSELS = {
    "A probe 30 s late": (replace(PLAIN_REACTOR, probe_lag=30.0), None),
    "A wall 60 s late": (replace(PLAIN_REACTOR, wall_lag=60.0), None),
    "Dosed, and UA rises with the level": (replace(PLAIN_REACTOR, feed=EVERYTHING.feed), DOSED),
    "UA falls as it reacts": (replace(JACKETED_REACTOR, track_ua=True), FOULING),
}


def simulate(reactor: Reactor, plan: SimulatedReactor | None) -> tuple[list[Scan], Floats]:
    """Two hours of readings, and the true Qr at each."""
    vessel, rng, scans, truth = Vessel(reactor, plan), np.random.default_rng(0), [], []
    for k in range(round(7200 / SCAN_S)):
        readings = {signal: float(rng.normal(*true)) for signal, true in vessel.truth.items()}
        scans.append(Scan(k * SCAN_S, SCAN_S, readings))
        truth.append(vessel.qr_kw)
        vessel.advance(SCAN_S)
    return scans, np.array(truth)


def vessel_errors(reactor: Reactor, plan: SimulatedReactor | None) -> list[float]:
    """In % of peak, each at its best response: without the vessel's keys, with them, smoothed."""
    scans, truth = simulate(reactor, plan)
    steps: list[StepInputs] = [(scan, SCAN_S, {}) for scan in scans]

    def error(stated: Reactor, smoothed: bool) -> float:
        live = starmap(HeatEstimator(stated, SCAN_S).step, steps)
        qr = [heat.qr_kw for heat in (smooth(stated, SCAN_S, steps) if smoothed else live)]
        return float(100 * np.sqrt(np.mean((qr - truth) ** 2)) / truth.max())

    return [
        min(error(replace(stated, response=response), smoothed) for response in RESPONSES)
        for stated, smoothed in ((PLAIN_REACTOR, False), (reactor, False), (reactor, True))
    ]


def least_us(work: Callable[[], float]) -> float:
    """The best of several rounds; `work` gives the CPU seconds of one call."""
    return 1e6 * min(work() for _ in range(15))


def filter_step(scans: list[Scan]) -> float:
    observer = Observer(Tuning(PLAIN_REACTOR, SCAN_S))
    start = time.process_time()
    for scan in scans:
        observer.predict(SCAN_S, 0.0, 0.0, 0.0)
        observer.correct(scan.readings["tr"], scan.readings["tj"])
    return (time.process_time() - start) / len(scans)


def filterpy_step(scans: list[Scan]) -> float:
    """On the same model. It updates P at every step; ours does so only after a missing reading."""
    steady, peer = Observer(Tuning(PLAIN_REACTOR, SCAN_S)).steady, KalmanFilter(dim_x=4, dim_z=2)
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
    tuning = Tuning(PLAIN_REACTOR, SCAN_S)
    start = time.process_time()
    tuning.design(tuning.stated)
    return time.process_time() - start


def main() -> None:
    scans, _ = benchmark_batch()
    with_gaps = [
        s._replace(readings={"tr": math.nan}) if k % 10 == 9 else s for k, s in enumerate(scans)
    ]
    ours, theirs = (least_us(partial(step, scans)) for step in (filter_step, filterpy_step))
    cases = {name: (reactor, scans) for name, reactor in MODELS.items()}
    cases["Kalman, every tenth scan missing"] = PLAIN_REACTOR, with_gaps
    cases["everything on"] = EVERYTHING, simulate(EVERYTHING, replace(DOSED, ua_loss=0.45))[0]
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
    print("\n| Vessel | Without its keys | With them | Smoothed |\n| --- | --- | --- | --- |")
    for name, vessel in VESSELS.items():
        print(f"| {name} | {' | '.join(f'{error:.1f}' for error in vessel_errors(*vessel))} |")


if __name__ == "__main__":
    main()
