"""The recent past of each flow and each Qr, for the page's charts. It lives in memory only."""

import asyncio
import json
import math

import numpy as np

from edge_app.engine.estimates import Estimates, Quality
from edge_app.gateway.gateway import Gateway
from edge_app.units import HOUR_S

POINTS = 360  # about the width of a chart
TREND_FIELDS = ("value", "uncertainty95", "measured", "quality")

TrendSample = tuple[float | None, float | None, float | None, Quality]


class Trends:
    """They span the longest window, or else an hour; but points are at least a scan apart."""

    def __init__(self, gateway: Gateway) -> None:
        self._gateway, site = gateway, gateway.site
        span_s = max((network.window for network in site.networks.values()), default=HOUR_S)
        self._spacing_s = max(site.scan, span_s / POINTS)
        self._series: list[dict[str, str]] = [
            {"network": name, "stream": stream}
            for name, network in site.networks.items()
            for stream in network.streams
        ]
        self._series += [{"reactor": name} for name in site.reactors]
        self._times: list[float] = []
        self._points = np.zeros((0, len(self._series), len(TREND_FIELDS)), np.float32)

    async def follow(self) -> None:
        while True:
            estimates = self._gateway.estimates
            if estimates and [estimates.time] != self._times[-1:]:
                with np.errstate(over="ignore"):
                    newest = np.array([_points(estimates)], np.float32)  # None becomes NaN
                self._points = np.concatenate([self._points[1 - POINTS :], newest])
                self._times = [*self._times[1 - POINTS :], estimates.time]
            await asyncio.sleep(self._spacing_s)

    async def as_json(self) -> str:
        times, points, parts = self._times, self._points, []
        for k, names in enumerate(self._series):
            columns = {
                column: [float(f"{v:.6g}") if math.isfinite(v) else None for v in values]
                for column, values in zip(TREND_FIELDS, points[:, k].T.tolist(), strict=True)
            }
            parts.append(json.dumps({**names, **columns}))
            await asyncio.sleep(0)  # a large site has many, and a scan comes first
        return f'{{"times": {json.dumps(times)}, "series": [{", ".join(parts)}]}}'


def _points(estimates: Estimates) -> list[TrendSample]:
    """A bad value only repeats an old one, so it is left out."""
    flows = (flow for network in estimates.flows.values() for flow in network.values())
    points: list[TrendSample] = [(f.flow, f.uncertainty95, f.measured, f.quality) for f in flows]
    points += [(h.qr_kw, h.uncertainty95_kw, None, h.quality) for h in estimates.heats.values()]
    return [(None if q == Quality.BAD else value, band, read, q) for value, band, read, q in points]
