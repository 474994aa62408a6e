import json
from datetime import UTC
from itertools import groupby

import numpy as np

from edge_app import json_records
from edge_app.engine.engine import WHOLE, Engine
from edge_app.engine.estimates import BookedWindow, Quality
from edge_app.engine.replay import replay
from edge_app.engine.scan import Scan
from edge_app.site.load import parse_site
from tests.engine.flows.skids import Trial


def site_of(balances, streams, network="", unit="kg/s"):
    """`streams` gives each one's keys, as the inside of an inline table."""
    return parse_site(
        f'[site]\nname = "test"\n[network.n]\nunit = "{unit}"\n'
        f"balances = {json.dumps(balances)}\n{network}\n"
        + "".join(f"stream.{name} = {{ {keys} }}\n" for name, keys in streams.items())
    )


def scans_of(**columns):
    rows = np.column_stack(np.broadcast_arrays(*map(np.atleast_1d, columns.values()))).tolist()
    return [Scan(k, 1, dict(zip(columns, row, strict=True))) for k, row in enumerate(rows)]


def book(site, **columns):
    """One window of all the readings. The live stage runs too, and nothing may be NaN."""
    *scans, window = replay(Engine(site, window=WHOLE), scans_of(**columns))
    assert isinstance(window, BookedWindow)
    json_records.as_line(json_records.window_record(window, UTC))
    for estimates in scans:
        json_records.as_line(json_records.live_record("n", "", estimates.flows["n"]))
    return window


def values(window, field="reconciled"):
    return np.array([getattr(stream, field) for stream in window.streams.values()], dtype=float)


def qualities(streams):
    return {name: str(stream.quality) for name, stream in streams.items()}


def not_good(streams):
    return {name for name, quality in qualities(streams).items() if quality != "good"}


def found(window):
    return {(finding.kind, *finding.suspects) for finding in window.findings}


def reasons(streams):
    return {name: str(stream.reason) for name, stream in streams.items() if stream.reason}


def table_of(scans, field):
    """[scan, stream]: one field of the live flows."""
    return np.array([[getattr(f, field) for f in scan.values()] for scan in scans], dtype=float)


def errors_of(trial, scans):
    """[scan, stream]: the live flows less the truth."""
    return table_of(scans, "flow") - trial.flows


def accused(scans):
    """The meters that any of these scans names as wrong."""
    wrong = "reads_high", "reads_low"
    return {name for scan in scans for name, why in reasons(scan).items() if why in wrong}


def quality_changes(scans, name):
    return [quality for quality, _ in groupby(str(scan[name].quality) for scan in scans)]


def without_holdup(*args, **options):
    """A plant that shows, early on, that it has no hold-up."""
    return Trial(*args, **options).step("a", 0.7, 0.05, 0.1)


def good_but_off(trial, scans, bands=2):
    errors, band = np.abs(errors_of(trial, scans)), table_of(scans, "uncertainty95")
    return (table_of(scans, "quality") == Quality.GOOD) & (errors > bands * band)


def quick_trial(seed=0, layout=None, **options):
    options = {"windows": 3, "samples": 300, "scan_s": 1, "calibration": 0.001} | options
    return Trial(*([layout] if layout else []), seed=seed, **options)


def site_without_noise(trial, network=""):
    return trial.site(network, state_noise=False)
