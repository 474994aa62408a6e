"""The Kalman filter's Qr beside the exponential filter of Cott and Macchietto (1989)."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np

from edge_app import terminal
from edge_app.engine.arrays import Floats
from edge_app.engine.engine import Engine
from edge_app.engine.estimates import Estimates, Heat, Quality
from edge_app.engine.heat.estimator import HeatEstimator
from edge_app.engine.heat.model import Tuning
from edge_app.engine.heat.probe import in_range
from edge_app.engine.replay import replay
from edge_app.engine.scan import Scan
from edge_app.simulator import batch
from edge_app.site.reactor import Kinetics, Reactor
from edge_app.site.site import Site
from edge_app.wording import figure

SCAN_S, NOISE_K = 12.0, 0.1
RESPONSES = (60.0, 80.0, 100.0, 125.0, 150.0, 180.0, 220.0, 270.0, 330.0)
TWO_LAGS = 3.89  # two equal lags in series reach 90 % of a step after this many time constants

PLAIN_REACTOR = Reactor(
    name="benchmark",
    temperature="tr",
    jacket_temperature="tj",
    heat_capacity=batch.HEAT_CAPACITY,
    ua=batch.UA,
    noise=NOISE_K,
)
JACKETED_REACTOR = replace(
    PLAIN_REACTOR,
    jacket_inlet="tin",
    jacket_heat_capacity=batch.SimulatedBatch.jacket_heat_capacity,
    jacket_capacity_rate=batch.SimulatedBatch.jacket_capacity_rate,
)
MODELS = {
    "Kalman, Tr and Tj": PLAIN_REACTOR,
    "Kalman, jacket's balance": JACKETED_REACTOR,
    "Kalman, kinetic": replace(
        JACKETED_REACTOR, kinetics=Kinetics(rate_constant=3e-6, heat=40e3, charge=12)
    ),
}
EXPONENTIAL = "exponential filter"


def print_comparison(site: Site | None, scans: Iterable[Scan] | None) -> None:
    """A site's reactors on a recording, or with neither, the benchmark batch."""
    if site is None or scans is None:
        _print_benchmark()
        return
    recorded = list(scans)
    results = [r for r in replay(Engine(site, live=False), recorded) if isinstance(r, Estimates)]
    for name, reactor in site.reactors.items():
        _print_recorded(reactor, site.scan, recorded, [result.heats[name] for result in results])


def exponential_filter(reactor: Reactor, scans: Sequence[Scan], response_s: float) -> Floats:
    """Smooth Tr, take  Qr = C dTr/dt + UA (Tr − Tj),  and smooth that. A gap holds the value."""
    lag_s, qr, out = response_s / TWO_LAGS, 0.0, []
    smooth, last_time = math.nan, math.inf
    for scan in scans:
        tr = scan.readings.get(reactor.temperature, math.nan) - reactor.probe_offset
        if isinstance(tj := reactor.jacket_temperature, str):
            tj = scan.readings.get(tj, math.nan)
        if in_range(tr) and in_range(tj):
            if (dt := scan.time - last_time) > 0:
                weight = dt / (lag_s + dt)
                change = weight * (tr - smooth)
                smooth += change
                qr += weight * (reactor.heat_capacity * change / dt + reactor.ua * (tr - tj) - qr)
            elif math.isnan(smooth):
                smooth = tr
            last_time = scan.time
        out.append(qr)
    return np.array(out)


def benchmark_batch(seed: int = 0) -> tuple[list[Scan], Floats]:
    """Two hours of readings, and the true Qr at each."""
    plant, rng, scans, truth = batch.SimulatedBatch(), np.random.default_rng(seed), [], []
    while plant.age_s < 7200:
        plant.forced_inlet = batch.control(plant.temperature, plant.jacket_temperature, plant.qr_kw)
        true = [plant.temperature, plant.jacket_temperature, plant.forced_inlet]
        readings = dict(zip(("tr", "tj", "tin"), rng.normal(true, NOISE_K).tolist(), strict=True))
        scans.append(Scan(plant.age_s, SCAN_S, readings))
        truth.append(plant.qr_kw)
        plant.advance(SCAN_S)
    return scans, np.array(truth)


def best_errors(seed: int = 0) -> dict[str, tuple[float, float, float]]:
    """By method, at its best response: the RMS and worst errors in % of peak, and the response."""
    scans, truth = benchmark_batch(seed)

    def score(method: str, response: float) -> tuple[float, float, float]:
        if method == EXPONENTIAL:
            qr = exponential_filter(PLAIN_REACTOR, scans, response)
        else:
            estimator = HeatEstimator(replace(MODELS[method], response=response), SCAN_S)
            qr = np.array([estimator.step(scan, SCAN_S, {}).qr_kw for scan in scans])
        error = 100 * np.abs(qr - truth) / truth.max()
        return math.sqrt(np.mean(error**2)), float(error.max()), response

    return {name: min(score(name, r) for r in RESPONSES) for name in (EXPONENTIAL, *MODELS)}


def _print_benchmark() -> None:
    console = terminal.console()
    console.print("Heat of reaction on the simulated batch of Cott and Macchietto", style="bold")
    console.print(
        f"{SCAN_S:g} s scan, {NOISE_K} K noise, each at its best tuning; errors in % of peak"
    )
    table = terminal.table("method", "response, s", "RMS error", "worst error")
    for name, (rms, worst, response) in best_errors().items():
        table.add_row(name, f"{response:g}", f"{rms:.2f}", f"{worst:.1f}")
    console.print(table)


def _print_recorded(reactor: Reactor, scan_s: float, scans: list[Scan], heats: list[Heat]) -> None:
    console, response = terminal.console(), Tuning(reactor, scan_s).response
    good = np.array([heat.quality == Quality.GOOD for heat in heats])
    console.print(f"{reactor.name}: both filters tuned to respond in {response:g} s", style="bold")
    if good.sum() < 3:
        console.print("Too few scans have a good Qr to compare.\n")
        return
    console.print(f"Over the {good.sum()} of {len(good)} scans with a good Qr. No truth is known.")
    spans = np.array([scan.span for scan in scans])[good]
    table = terminal.table("method", "lowest, kW", "highest, kW", "jitter, kW", "heat, kJ")
    for name, qr in (
        (EXPONENTIAL, exponential_filter(reactor, scans, response)[good]),
        ("Kalman", np.array([heat.qr_kw for heat in heats])[good]),
    ):
        jitter = math.sqrt(np.mean(np.diff(qr) ** 2))
        ends = (figure(float(kw), digits=4) for kw in (qr.min(), qr.max()))
        table.add_row(name, *ends, figure(jitter, digits=2), figure(float(qr @ spans), digits=4))
    console.print(table)
    console.print("Jitter is the RMS change from one scan to the next.")
    if reactor.stirrer or reactor.heat_loss or reactor.feed:
        console.print("The exponential filter counts stirring, losses and feed as reaction.")
    console.print()
