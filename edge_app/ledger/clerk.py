"""Turns closed windows into ledger entries. It is slow, and belongs to the booking thread."""

import logging
from dataclasses import replace

import numpy as np

from edge_app import __version__, units
from edge_app.engine.arrays import Floats
from edge_app.engine.engine import Engine
from edge_app.engine.flows.bookkeeper import Booking
from edge_app.engine.flows.record import without_data
from edge_app.engine.state import State, resume_each, state_of_each
from edge_app.engine.windows import Window
from edge_app.ledger.format import pack
from edge_app.ledger.records import BOOKING_FAILED, Entry, WindowRecord
from edge_app.ledger.sites import site_hash
from edge_app.ledger.totalisers import Totaliser
from edge_app.site.site import Site

log = logging.getLogger(__name__)


class Clerk:
    def __init__(self, site: Site, engine: Engine) -> None:
        self._site, self._engine, self._hash = site, engine, site_hash(site.text)
        self._totalisers = {
            name: {
                s.name: Totaliser(
                    s.signal,
                    units.convert(1, site.signals[s.signal], "kg/s"),
                    s.total,
                    s.total_rollover,
                )
                for s in network.streams.values()
                if s.metered and s.total
            }
            for name, network in site.networks.items()
        }

    def state(self) -> State:
        totalisers = {name: state_of_each(parts) for name, parts in self._totalisers.items()}
        return {"history": self._engine.history(), "totalisers": totalisers}

    def resume(self, state: State) -> list[str]:
        """Returns the names of the parts that could not."""
        misfits = self._engine.resume_history(state["history"])
        for name, parts in self._totalisers.items():
            misfits += resume_each(parts, state["totalisers"].get(name, {}))
        return misfits

    def book(self, window: Window) -> tuple[WindowRecord, Booking | None]:
        """A window that defeats the estimators is still booked, as one with no data.

        To fail here would be to fail for ever, because each restart resumes the same window.
        """
        totals, booking = {}, None
        try:
            totals = {n: t.follow(window) for n, t in self._totalisers[window.network].items()}
            booking = self._engine.book(window)
            booked, flags = booking.record, window.flags
        except Exception:
            message = "%s: a window could not be reconciled; its raw readings are kept"
            log.exception(message, window.network, extra={"event": BOOKING_FAILED})
            blank = without_data(self._site.networks[window.network], window)
            booked, flags = replace(blank, streams={}), window.flags | {BOOKING_FAILED}
        record = WindowRecord(
            window=booked,
            totals=totals,
            flags=tuple(sorted(flags)),
            version=__version__,
            site_hash=self._hash,
            scan_s=self._site.scan,
            scans=len(window.times),
            signals={signal: self._site.signals[signal] for signal in window.signals},
            doubted=tuple(sorted(window.doubted)),
        )
        return record, booking


def window_entries(window: Window, record: WindowRecord, saved: int) -> list[Entry]:
    """The readings that follow the `saved` first ones, and then the record that claims them."""
    rows = np.column_stack([window.times[saved:], window.readings[saved:]])
    return [*readings_entries(window.network, rows), record.entry()]


def readings_entries(network: str, rows: Floats) -> list[Entry]:
    return [Entry("readings", network, rows[0, 0], rows[-1, 0], pack(rows))] if len(rows) else []
