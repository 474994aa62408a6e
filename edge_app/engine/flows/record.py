"""The record of a window: the verdict, and each stream's figures and quality."""

from collections.abc import Iterator

import numpy as np

from edge_app.engine.arrays import Floats, Mask
from edge_app.engine.estimates import (
    BookedStream,
    BookedWindow,
    Finding,
    Quality,
    Verdict,
)
from edge_app.engine.flows.accounts import ODD
from edge_app.engine.flows.booking import Booked
from edge_app.engine.flows.fault import Fault
from edge_app.engine.flows.global_test import GlobalTest
from edge_app.engine.flows.meters import Meters
from edge_app.engine.flows.screening import Screened
from edge_app.engine.windows import Window
from edge_app.site.network import Network

ENOUGH = 0.9  # of a window must rest on a stream's own meter for it to be good


def without_data(network: Network, window: Window) -> BookedWindow:
    nothing = BookedStream(None, None, None, Quality.BAD, None, None, 0.0, 0.0)
    return BookedWindow(
        network=window.network,
        start=window.start,
        end=window.end,
        samples=0,
        coverage=0.0,
        unit=network.unit,
        verdict=Verdict.NO_DATA,
        chi_square=None,
        dof=0,
        streams=dict.fromkeys(network.streams, nothing),
        imbalances=(),
        findings=(),
    )


def assemble(
    meters: Meters,
    window: Window,
    raw: Floats,
    screened: Screened,
    test: GlobalTest,
    faults: list[Fault],
    booked: Booked,
    findings: list[Finding],
) -> BookedWindow:
    samples = screened.samples
    verdict = Verdict.BALANCED if test.dof else Verdict.UNCHECKED
    # A test that failed, if no fault could be fitted to it, leaves every meter in doubt.
    suspects = np.sum([f.suspects for f in faults] or [meters.metered & test.failed], axis=0) > 0
    streams = _streams(meters, window, raw, screened, suspects, booked)
    return BookedWindow(
        network=window.network,
        start=window.start,
        end=window.end,
        samples=int(np.sum(samples.times >= window.start)),
        coverage=_share(samples.spans.sum(), window),
        unit=meters.network.unit,
        verdict=Verdict.GROSS_ERROR if faults or test.failed or booked.strain.any() else verdict,
        chi_square=test.chi_square,
        dof=test.dof,
        streams=dict(zip(meters.names, streams, strict=True)),
        imbalances=test.imbalances,
        findings=tuple(findings),
    )


def _streams(
    meters: Meters,
    window: Window,
    raw: Floats,
    screened: Screened,
    suspects: Mask,
    booked: Booked,
) -> Iterator[BookedStream]:
    spans, length = screened.samples.spans, window.end - window.start
    read_s, read_total = window.spans @ ~np.isnan(raw), window.spans @ np.nan_to_num(raw)
    trusted_s = spans @ ~np.any(screened.set_aside, axis=0)
    doubtful = trusted_s < ENOUGH * length
    doubtful |= meters.doubted(window.doubted) | suspects
    doubtful = (
        np.abs(meters.balances.reduced(meters.metered).infer) @ (doubtful & meters.metered) > 0
    )
    doubtful |= (booked.exposure > booked.bands) | (booked.observed_s < ENOUGH * length)
    # A meter has its own low-flow cut-off. A flow that is inferred must stand clear of the noise.
    flows = np.abs(screened.samples.implied(meters))
    cut_off = ODD * np.linalg.norm(screened.sigma) * np.isnan(screened.samples.readings)
    flowing_s = spans @ (flows > cut_off)
    for i in range(len(meters.names)):
        known = booked.observed_s[i] > 0
        quality = Quality.UNCERTAIN if doubtful[i] else Quality.GOOD
        yield BookedStream(
            measured=float(read_total[i] / read_s[i]) if read_s[i] else None,
            reconciled=float(booked.flows[i]) if known else None,
            uncertainty95=float(booked.bands[i] + booked.exposure[i]) if known else None,
            quality=quality if known else Quality.BAD,
            measured_mass_kg=float(read_total[i] * meters.kg_s) if read_s[i] else None,
            mass_kg=float(booked.passed[i] * meters.kg_s) if known else None,
            coverage=_share(booked.observed_s[i], window),
            flow_time_s=float(flowing_s[i]),
        )


def _share(seconds: float, window: Window) -> float:
    return min(round(float(seconds / (window.end - window.start)), 6), 1.0)
