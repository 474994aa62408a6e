import math
from collections.abc import Iterator

from edge_app.engine.heat.model import FEWEST_SCANS, QR, TR, Tuning, followed
from edge_app.engine.heat.probe import USUAL_NOISE
from edge_app.site.reactor import Reactor
from edge_app.site.site import Site
from edge_app.terminal import figure


def explain(reactor: Reactor, site: Site) -> Iterator[str]:
    tuning = Tuning(reactor, site.scan)
    steady, scans = tuning.design(tuning.stated), tuning.response / site.scan
    overshoot = max(followed(steady, scans * tenth / 10) for tenth in range(10, 60)) - 1
    noise = reactor.noise or USUAL_NOISE
    jitter = noise * math.sqrt(steady.jitter[QR, QR])
    tr, _, qr, slope = (f"{gain:.3g}" for gain in steady.gain[:4, TR])
    model = ["Tr", "Tj"] + ["the jacket's balance"] * bool(reactor.jacket_inlet)
    model += ["kinetics"] * bool(reactor.kinetics)
    yield f"Reactor {reactor.name}: Qr is observable, from {', '.join(model[:-1])} and {model[-1]}."
    yield (
        f"  It follows 90 % of a step in {tuning.response:g} s, or {scans:.0f} scans,"
        f" and overshoots by {100 * max(overshoot, 0):.0f} %."
    )
    yield f"  Gain per K of error in Tr: Tr {tr} K, Qr {qr} kW, its slope {slope} kW/s."
    yield (
        f"  Noise on Qr: {figure(jitter, digits=2)} kW, one sigma, from {noise:g} K on the probes"
        + ("." if reactor.noise else " (assumed here; it is learnt when running).")
    )
    yield f"  0.1 K of offset between the probes reads as {figure(reactor.ua / 10, digits=2)} kW."
    if reactor.track_ua:
        rate = reactor.jacket_capacity_rate
        yield "  UA follows the jacket's balance, so Qr is no truer than the jacket's flow" + (
            f", and 0.1 K between its probes reads as {figure(rate / 10, digits=2)} kW."
            if rate
            else "."
        )
    yield from (f"  Warning: {warning}" for warning in _warnings(reactor, tuning))


def _warnings(reactor: Reactor, tuning: Tuning) -> Iterator[str]:
    if tuning.response > reactor.response:
        least = f"{FEWEST_SCANS} scans" + ", and more than probe_lag" * bool(reactor.probe_lag)
        yield f"response is {reactor.response:g} s, but Qr needs at least {least}."
    if reactor.track_ua and not reactor.jacket_flow:
        yield "track_ua takes the jacket's flow as constant. If it can change, give jacket_flow."
    if kinetics := reactor.kinetics:
        fastest = tuning.fastest_kinetics(tuning.stated._replace(reactant=kinetics.charge))
        if kinetics.rate_constant > fastest:
            yield f"rate_constant is too fast for this response, and is taken as {fastest:.2g}."
    if not reactor.uncertainty:
        yield "no uncertainty, so the band on Qr takes ua and heat_capacity as exact."
    if reactor.feed and reactor.feed.fills and not reactor.reset:
        yield "no reset signal, so the feed adds to the heat capacity until a reset by command."
    elif reactor.kinetics and not reactor.reset:
        yield "no reset signal, so the reactant is charged again only on a reset by command."
