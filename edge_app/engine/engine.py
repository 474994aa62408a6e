"""One site's estimators behind one call a scan."""

import math
from functools import partial

from edge_app.engine.calendar import Calendar
from edge_app.engine.estimates import BookedWindow, Estimates
from edge_app.engine.flows.bookkeeper import Booking, Bookkeeper
from edge_app.engine.flows.live import LiveFlows
from edge_app.engine.flows.meters import Meters
from edge_app.engine.heat.estimator import HeatEstimator
from edge_app.engine.scan import Scan
from edge_app.engine.windows import Bounds, OpenWindow, Window
from edge_app.site.site import Site

WHOLE = math.inf  # as a window's length: all of a recording


class Engine:
    """`step` each scan; then `book` each window that it closed, in order, and `learn` from it.

    `book` is slow and shares nothing with the other calls, so it may run on another thread.
    """

    def __init__(self, site: Site, *, live: bool = True, window: float | None = None) -> None:
        calendar = Calendar(site.timezone, site.contract_hour)
        meters = {name: Meters(network, site.signals) for name, network in site.networks.items()}
        self._open = [
            OpenWindow(name, network.signals, _bounds(calendar, window or network.window))
            for name, network in site.networks.items()
        ]
        self._bookkeepers = {name: Bookkeeper(m) for name, m in meters.items()}
        self._live = {name: LiveFlows(m) for name, m in meters.items() if live}
        self._heat = {name: HeatEstimator(r, site.scan) for name, r in site.reactors.items()}
        self._booked: dict[str, BookedWindow] = {}

    def step(self, scan: Scan) -> tuple[Estimates, list[Window]]:
        closed = [window for filling in self._open for window in filling.add(scan)]
        flows = {name: live.step(scan) for name, live in self._live.items()}
        heats = {name: heat.step(scan) for name, heat in self._heat.items()}
        return Estimates(scan.time, flows, heats, self._booked), closed

    def cut(self) -> list[Window]:
        """Close the unfinished windows, as at the end of a recording."""
        return [window for filling in self._open for window in filling.cut()]

    def book(self, window: Window) -> Booking:
        return self._bookkeepers[window.network].book(window)

    def learn(self, booking: Booking) -> None:
        """Let the live flows use what a booked window showed about the meters."""
        network = booking.record.network
        self._booked = self._booked | {network: booking.record}
        if network in self._live:
            self._live[network].learn(booking.lesson)


def _bounds(calendar: Calendar, length: float) -> Bounds:
    if length == WHOLE:
        return lambda time: (time, math.inf)
    return partial(calendar.window, length=length)
