"""Takes each closed window through the five stages."""

from typing import NamedTuple

import numpy as np

from edge_app.engine.estimates import BookedWindow
from edge_app.engine.flows import blocks, booking, findings, record, steady
from edge_app.engine.flows.diagnosis import Diagnosis
from edge_app.engine.flows.evidence import Causes
from edge_app.engine.flows.global_test import global_test
from edge_app.engine.flows.history import History
from edge_app.engine.flows.lesson import Lesson
from edge_app.engine.flows.meters import Meters
from edge_app.engine.flows.screening import screen
from edge_app.engine.state import State
from edge_app.engine.windows import Window

HISTORY = 48  # windows with data that are remembered


class Booking(NamedTuple):
    record: BookedWindow
    lesson: Lesson | None  # None from a window with no data


class Bookkeeper:
    def __init__(self, meters: Meters) -> None:
        self._meters, self._causes = meters, Causes.of(meters)
        self._history = History(len(meters.names), HISTORY)

    def book(self, window: Window) -> Booking:
        meters, raw = self._meters, self._meters.of_window(window)
        rows = np.any(~np.isnan(raw), axis=1) & (window.spans > 0)
        if not rows.any():
            return Booking(record.without_data(meters.network, window), None)
        readings = raw[rows] * meters.factor

        screened = screen(meters, window.times[rows], window.spans[rows], readings, self._history)
        samples = screened.samples

        test = global_test(meters, samples)
        starts, now = blocks.divide(meters, samples)
        diagnosis = Diagnosis(meters, self._causes, self._history.followed_by(now), len(starts))
        faults = diagnosis.faults(test.failed)
        self._history.add(now, screened.traits, readings, screened.set_aside.zeros)

        if meters.steady and meters.robust and not faults:
            weights = steady.weights(meters, readings, screened.sigma, balanced=True)
            samples = samples._replace(weights=weights)
        booked = booking.book(meters, samples, starts, faults)

        found = [findings.lasting(meters, f, now.share, booked.flows, window.end) for f in faults]
        found += findings.strained(meters, booked)
        found += findings.passing(meters, readings, screened)
        return Booking(
            record.assemble(meters, window, raw, screened, test, faults, booked, found),
            Lesson.of(readings, now.mean[-1], screened, faults, booked),
        )

    def state(self) -> State:
        return {"meters": self._meters.identity, "history": self._history.state()}

    def resume(self, state: State) -> None:
        if state.get("meters") == self._meters.identity:
            self._history.resume(state["history"])
