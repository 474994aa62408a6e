"""How long a window and a live scan take, and whether memory stays flat over a month."""

import argparse
import gc
import time
import tracemalloc
from collections.abc import Callable

import numpy as np
from scipy.optimize import minimize

from benchmarks.figures import Figure, show
from edge_app.engine.arrays import Floats
from edge_app.engine.engine import Engine
from edge_app.engine.flows.meters import Meters
from edge_app.engine.flows.series import median
from edge_app.engine.flows.window import steady
from edge_app.engine.flows.window.history import HISTORY
from tests.engine.flows.skids import Trial


def milliseconds(work: Callable[[], object], repeats: int = 30) -> float:
    """The median CPU time of one call."""
    times = []
    for _ in range(repeats):
        start = time.process_time()
        work()
        times.append(time.process_time() - start)
    return 1e3 * float(np.median(times))


def window_ms(samples: int, fault: float = 0.0) -> float:
    """Six meters with 3 % spikes, and a full history."""
    trial = Trial(windows=HISTORY + 20, samples=samples, calibration=0.001)
    trial.swing(0.2).gain("a", fault).spikes()
    engine = Engine(trial.site(), live=False)
    windows = [w for scan in trial.scans() for w in engine.step(scan)[1]] + engine.cut()
    for window in windows[:HISTORY]:
        engine.book(window)
    rest = iter(windows[HISTORY:])
    return milliseconds(lambda: engine.book(next(rest)), 20)


def live_ms() -> float:
    """The mean of all scans, those with spikes too."""
    trial = Trial(windows=10, calibration=0.001).spikes()
    engine, scans = Engine(trial.site()), list(trial.scans())
    return milliseconds(lambda: [engine.step(scan) for scan in scans], 1) / len(scans)


def steady_ms() -> tuple[float, float]:
    """Ours, and SLSQP with exact gradients on the same Hampel objective from the same start."""
    trial = Trial(windows=1).spikes()
    site, readings, sigma = trial.site('load = "steady"'), trial.readings, np.full(6, trial.noise)
    meters = Meters(site.networks["n"], site.signals)
    matrix, (a, b, c) = meters.balances.matrix, (1.35, 2.7, 5.4)

    def loss(flows: Floats) -> tuple[float, Floats]:
        e = (readings - flows) / sigma
        size = np.minimum(np.abs(e), c)
        rho = np.where(size < a, size**2 / 2, a * size - a**2 / 2)
        rho -= a * np.maximum(size - b, 0) ** 2 / (2 * (c - b))
        return float(rho.sum()), -np.sum(meters.weight(e) * e, axis=0) / sigma

    closes = {"type": "eq", "fun": lambda flows: matrix @ flows, "jac": lambda _: matrix}
    return (
        milliseconds(lambda: steady.weights(meters, readings, sigma, balanced=True)),
        milliseconds(lambda: minimize(loss, median(readings), jac=True, constraints=closes)),
    )


def month_kib() -> list[float]:
    """Memory that the engine holds after every ten days, at one scan a minute."""
    trial = Trial(windows=720, samples=60, calibration=0.001).swing(0.2).spikes()
    engine, scans, held = Engine(trial.site()), list(trial.scans()), []
    tracemalloc.start()
    for k, scan in enumerate(scans, 1):
        for window in engine.step(scan)[1]:
            engine.learn(engine.book(window))
        if k % (10 * 1440) == 0:
            gc.collect()
            held.append(tracemalloc.get_traced_memory()[0] / 1024)
    tracemalloc.stop()
    return held


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.flows", description=__doc__)
    parser.add_argument("--month", action="store_true", help="only the memory, which takes minutes")
    if parser.parse_args().month:
        held = "{:.0f}, {:.0f} and {:.0f} KiB".format(*month_kib())
        show(Figure("Memory that the engine holds after 10, 20 and 30 days", held, limit="flat"))
        return
    short, long, (ours, theirs) = window_ms(360), window_ms(3600), steady_ms()
    show(
        Figure("A window of 360 scans", f"{short:.1f} ms", limit="25 ms"),
        Figure("The same with a meter 5 % high", f"{window_ms(360, 0.05):.1f} ms"),
        Figure(
            "A window of 3,600 scans",
            f"{long:.1f} ms, {long / short:.1f} times",
            f"{short:.1f} ms, for 360",
            "15 times",
        ),
        Figure("A live scan", f"{live_ms():.2f} ms", limit="0.5 ms"),
        Figure(
            "A steady Hampel fit, 360 scans",
            f"{ours:.2f} ms, {theirs / ours:.1f} times faster",
            f"SLSQP: {theirs:.2f} ms",
            "5 times faster",
        ),
    )


if __name__ == "__main__":
    main()
