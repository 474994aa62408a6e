"""The ethylene study's comparison (Borisuth, 2009), on simulated readings.

Its own readings are not published. Twenty-six zeros from the first meter reproduce its
least-squares flows for three meters and 60 samples, so every case here has that fault.
"""

from collections.abc import Iterator

import numpy as np

from edge_app import terminal
from edge_app.comparison.flows import run_estimators
from edge_app.engine.arrays import Floats
from edge_app.engine.engine import WHOLE
from edge_app.engine.scan import Scan
from edge_app.site.load import parse_site

FIVE = {"c1": 21.15, "c2": 26.82, "c3": 7.80, "c4": 29.70, "c5": 21.33}
LAYOUTS = (  # consumers and supplies, in t/h
    {"c1": 15.0, "c2": 11.0, "s1": 26.0},
    FIVE | {"s1": 106.8},
    FIVE | {"s1": 50.0, "s2": 56.8},
)
SAMPLE_COUNTS, NOISE_T_H, ZEROS = (60, 120, 240, 360), 0.2, 26
ROBUST_THREE = ("contaminated-normal", "lorentzian", "hampel")


def results(layout: dict[str, float]) -> Iterator[tuple[int, str, Floats, Floats]]:
    """Samples, estimator, reconciled flows, and the RMS of the sound readings about them."""
    supplies, consumers = (" + ".join(n for n in layout if n[0] == kind) for kind in "sc")
    site = parse_site(
        f'[site]\nname = "study"\n[network.n]\nunit = "t/h"\nload = "steady"\n'
        f'balances = ["{supplies} = {consumers}"]\n'
        + "".join(f"stream.{name}.noise = {NOISE_T_H}\n" for name in layout)
    )
    for samples in SAMPLE_COUNTS:
        random = np.random.default_rng([len(layout), samples])
        sound = random.normal(list(layout.values()), NOISE_T_H, (samples, len(layout)))
        sound[-ZEROS:, 0] = np.nan
        rows = np.nan_to_num(sound).tolist()
        scans = (Scan(k, 1, dict(zip(layout, row, strict=True))) for k, row in enumerate(rows))
        for estimator, found in run_estimators(site, scans, WHOLE)["n"].items():
            rms = np.sqrt(np.nanmean((sound - found.flows) ** 2, axis=0))
            yield samples, estimator, found.flows, rms


def print_comparison() -> None:
    console = terminal.console()
    console.print(
        f"The ethylene study's layouts, with simulated readings: noise of {NOISE_T_H} t/h,\n"
        f"and {ZEROS} readings of zero from meter c1. Its own readings are not published.\n"
    )
    for layout in LAYOUTS:
        flows, scatter = (terminal.table("samples", "estimator", *layout, text=2) for _ in range(2))
        flows.add_row("", "true flow", *_cells(np.array(list(layout.values()))))
        for samples, estimator, reconciled, rms in results(layout):
            flows.add_row(str(samples), estimator, *_cells(reconciled))
            scatter.add_row(str(samples), estimator, *_cells(rms))
        console.print(f"{len(layout)} meters: reconciled flows, t/h", style="bold")
        console.print(flows, "")
        title = "RMS of reading minus reconciled, without the zeros, t/h"
        console.print(f"{len(layout)} meters: {title}", style="bold")
        console.print(scatter, "")

    console.print("The study's finding, at 3 meters and 60 samples", style="bold")
    finding = terminal.table("estimator", "ours", "the study's", text=3)
    for samples, estimator, reconciled, _ in results(LAYOUTS[0]):
        if samples == SAMPLE_COUNTS[0] and estimator in ("wls", *ROBUST_THREE):
            published = "10.65, 13.20, 23.85" if estimator == "wls" else "14.99, 11.00, 25.99"
            finding.add_row(estimator, ", ".join(_cells(reconciled)), published)
    console.print(finding, "")


def _cells(values: Floats) -> list[str]:
    return [f"{value:.2f}" for value in values]
