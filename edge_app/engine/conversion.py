"""Stands between a network's signals and the flow engine, which knows only flows and inventories.

Each derived value is one more signal. The ledger keeps only the signals as they were read.
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import TypeVar

import numpy as np

from edge_app.engine.derived import Derived
from edge_app.engine.estimates import BookedStream, Flow
from edge_app.engine.flows.live.reconciler import LiveReconciler
from edge_app.engine.flows.meters import Meters
from edge_app.engine.flows.window.reconciler import WindowReconciler, WindowResult
from edge_app.engine.reasons import Reason
from edge_app.engine.scan import Scan
from edge_app.engine.windows import Window
from edge_app.site.network import Network, Stream

Rated = TypeVar("Rated", Flow, BookedStream)

INSTANT_S = 1e-9


class Conversion:
    """`network` and `units` are those of the results: every stream there reads its signal as is."""

    def __init__(self, network: Network, signal_units: Mapping[str, str]) -> None:
        self._derived = [
            Derived(stream, network, signal_units)
            for stream in network.streams.values()
            if stream.is_converted
        ]
        plain = {d.stream.name: _plain(d.stream, d.signal) for d in self._derived}
        self.network = replace(network, streams=network.streams | plain)
        self.units = {**self.network.signals, **signal_units}

    def meters(self) -> Meters:
        return Meters(self.network, self.units)

    def scan(self, scan: Scan, elapsed_s: float) -> Scan:
        if not self._derived:
            return scan
        added = {d.signal: d.of_scan(scan, elapsed_s) for d in self._derived}
        doubted = (d.signal for d in self._derived if d.is_coarse or d.is_in(scan.doubted))
        return scan._replace(
            readings={**scan.readings, **added}, doubted=scan.doubted.union(doubted)
        )

    def window(self, window: Window) -> Window:
        if not self._derived:
            return window
        added, following = np.column_stack([d.of_window(window) for d in self._derived]), None
        if window.following is not None:
            following = np.append(window.following, added[-1])
        doubted = (d for d in self._derived if d.is_in(window.doubted) or d.is_coarse_in(window))
        return replace(
            window,
            signals=(*window.signals, *(d.signal for d in self._derived)),
            readings=np.hstack([window.readings, added[:-1]]),
            doubted=window.doubted.union(d.signal for d in doubted),
            following=following,
        )

    def flows(self, live: LiveReconciler, scan: Scan, elapsed_s: float) -> dict[str, Flow]:
        return self._explained(live.step(self.scan(scan, elapsed_s), elapsed_s), scan.doubted)

    def book(self, reconciler: WindowReconciler, window: Window) -> WindowResult:
        converted = self.window(window)
        if any(d.stream.is_tank for d in self._derived):
            converted = _with_following(converted)
        record, corrections = reconciler.book(converted)
        samples = max(record.samples - (len(converted.times) - len(window.times)), 0)
        streams = self._explained(record.streams, window.doubted)
        return WindowResult(replace(record, samples=samples, streams=streams), corrections)

    def _explained(self, streams: dict[str, Rated], doubted: frozenset[str]) -> dict[str, Rated]:
        """The flow engine takes every doubt for a device's own."""
        for derived in self._derived:
            stream = streams[name := derived.stream.name]
            if stream.reason == Reason.DEVICE_DOUBT and not derived.is_in(doubted):
                streams = streams | {name: replace(stream, reason=Reason.COARSE)}
        return streams


def _with_following(window: Window) -> Window:
    """A tank's rate in the last scan needs the next one, which so joins in for an instant."""
    if window.following is None:
        return window
    return replace(
        window,
        times=np.append(window.times, window.following[0]),
        spans=np.append(window.spans, INSTANT_S),
        readings=np.vstack([window.readings, window.following[1:]]),
    )


def _plain(stream: Stream, signal: str) -> Stream:
    bare = replace(stream, density=None, total=None, total_only=False, level=None, area=None)
    return replace(bare, signal=signal, inventory=signal if stream.is_tank else None)
