"""How far booked and live flows are from a trial's truth."""

from typing import NamedTuple

import numpy as np

from edge_app.engine.arrays import Floats
from edge_app.engine.estimates import BookedWindow, Quality, Verdict
from tests.engine.flows.skids import Trial


def score_booked(runs: list[Trial], windows: list[BookedWindow]) -> tuple[float, float, float]:
    """Error over the floor, share inside the band, and share marked good but twice outside it."""
    streams = [[window.streams[name] for name in runs[0].names] for window in windows]
    flows = np.array([[s.reconciled for s in row] for row in streams], dtype=float)
    bands = np.array([[s.uncertainty95 for s in row] for row in streams], dtype=float)
    good = np.array([[s.quality == Quality.GOOD for s in row] for row in streams])
    errors = np.abs(flows - [run.true_means for run in runs])
    ratio = np.sqrt(np.mean(errors**2) / np.mean(np.square([run.floor for run in runs])))
    return ratio, np.mean(errors <= bands), np.mean(good & (errors > 2 * bands))


def score_live(runs: list[Trial]) -> tuple[float, float]:
    """Share of scans with a flow marked good but 2 t/h off, and share of flows marked good."""
    scans = [
        [scan[name] for name in run.names] for run in runs for scan in run.live()[-run.samples :]
    ]
    truth = np.concatenate([run.flows[-run.samples :] for run in runs])
    good = np.array([[flow.quality == Quality.GOOD for flow in scan] for scan in scans])
    wrong = np.abs([[flow.flow for flow in scan] for scan in scans] - truth) > 2
    return float(np.mean(np.any(wrong & good, axis=1))), float(np.mean(good))


class PlantScore(NamedTuple):
    """After the first two windows. Errors are RMS, over those of the readings as they came."""

    live: float
    booked: float
    good: float  # the share of live flows
    good_but_wrong: float  # and of those that are good, but over twice their band off
    alarms: float  # the share of windows


def score_plant(runs: list[Trial]) -> PlantScore:
    """The site states no noise. A live flow or a reading may be one scan late."""
    live, booked, good, wrong, alarms = [], [], [], [], []
    for run in runs:
        site, truth, scored = run.site(state_noise=False), run.flows, np.s_[2 * run.samples :]
        scans, windows = run.live_and_booked(site)
        windows, scale = windows[2:], truth.mean(axis=0) ** -0.5
        flows, bands, qualities = (
            np.array([[getattr(f, key) for f in scan.values()] for scan in scans], dtype=float)
            for key in ("flow", "uncertainty95", "quality")
        )
        errors = _miss(flows, truth)
        live.append(np.array([errors, _miss(run.readings, truth)])[:, scored] * scale)
        good.append(qualities[scored] == Quality.GOOD)
        wrong.append(good[-1] & (errors > 2 * bands)[scored])
        means = np.array(
            [
                [[getattr(stream, key) for stream in window.streams.values()] for window in windows]
                for key in ("reconciled", "measured")
            ],
            dtype=float,
        )
        true_means = truth[scored].reshape(len(windows), run.samples, -1).mean(axis=1)
        booked.append((means - true_means) * scale)
        alarms += [window.verdict == Verdict.GROSS_ERROR for window in windows]
    ratios = (np.sqrt(np.divide(*np.nanmean(np.square(e), axis=(0, 2, 3)))) for e in (live, booked))
    return PlantScore._make([*ratios, np.mean(good), np.mean(wrong), np.mean(alarms)])


def _miss(values: Floats, truth: Floats) -> Floats:
    return np.asarray(np.minimum(abs(values - truth), abs(values - np.roll(truth, 1, axis=0))))


def named(window: BookedWindow) -> set[str]:
    return {f.suspects[0] for f in window.findings if f.kind in ("bias", "drift")}
