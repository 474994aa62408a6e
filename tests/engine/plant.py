"""Two hours of a supply with two consumers and a tank, and the ways in which they may be read."""

import numpy as np

from edge_app.engine.engine import Engine
from edge_app.engine.estimates import BookedWindow, Quality
from edge_app.engine.replay import replay
from edge_app.engine.scan import Scan
from tests.engine.flows.tools import found, site_of

SCAN_S, SCANS = 10, 360  # a window
TIMES = np.arange(2 * SCANS + 1) * float(SCAN_S)
ROWS = np.arange(len(TIMES))
METER = 'uncertainty = "0.5%"'
TANK = 'level = "k", area = "12.5 m2", density = "800 kg/m3"'  # 10 kg a millimetre

# The true flows of streams a and b, and into tank k, in kg/s.
A = 4 + 0.3 * np.sin(TIMES / 900) + 1.5 * (TIMES > 5000)
B = 3 + 0 * TIMES
FILLING = np.sin(TIMES / 1200)


def noisy(flows, seed):
    return flows * np.random.default_rng(seed).normal(1, 0.003, len(flows))


def passed(flows):
    """The kg that have passed before each scan."""
    return np.append(0, np.cumsum(flows[:-1])) * SCAN_S


def counted(flows, step=1e-6):
    """What a totaliser shows, if it counts in steps of so many kg."""
    return (512345.6 + passed(flows)) // step * step


def held(values, scans):
    """Refreshed once in so many scans, and repeated between."""
    return values[ROWS // scans * scans]


def seldom(values, scans):
    """Read once in so many scans, and missing between."""
    return np.where(ROWS % scans, np.nan, values)


def total_only(name, keys=""):
    return f'total = "{name}", total_only = true, {METER}{keys}'


def run(streams, doubted=(), balance="s = a + b", a_true=A, k_true=0, live=True, **signals):
    """The two whole windows, and the live flows. Meters that are not given read the truth."""
    truth = {"s": a_true + B + k_true, "a": a_true, "b": B}
    signals = {name: noisy(x, seed) for seed, (name, x) in enumerate(truth.items())} | signals
    site = site_of([balance], dict.fromkeys(truth, METER) | streams)
    scans = [
        Scan(time, SCAN_S, {name: x[k] for name, x in signals.items()}, frozenset(doubted))
        for k, time in enumerate(TIMES.tolist())
    ]
    results = list(replay(Engine(site, live=live), scans))
    windows = [r for r in results if isinstance(r, BookedWindow)]
    return windows[:2], [r.flows.get("n") for r in results if not isinstance(r, BookedWindow)]


def booked(streams, **options):
    """The windows alone, which is far quicker."""
    return run(streams, live=False, **options)[0]


def run_tank(keys, readings, **more):
    return run({"k": keys}, balance="s = a + b + k", k_true=FILLING, k=readings, **more)


def in_all(windows, name, field="measured_mass_kg"):
    return sum(getattr(window.streams[name], field) for window in windows)


def is_clean(windows):
    return [(window.verdict, found(window)) for window in windows] == [("balanced", set())] * 2


def wrong_but_good(live, name, truth):
    """The scans in which the flow is good but far outside its band. It may be three scans late."""
    wrong = []
    for k, flows in enumerate(live):
        flow, recent = flows[name], truth[max(k - 3, 0) : k + 1]
        off = max(recent.min() - flow.flow, flow.flow - recent.max())
        if flow.quality == Quality.GOOD and off > 2 * flow.uncertainty95:
            wrong.append(k)
    return wrong
