"""Takes each closed window of one network through the stages."""

from typing import NamedTuple

import numpy as np

from edge_app.engine.arrays import Floats, or_zero
from edge_app.engine.estimates import BookedWindow
from edge_app.engine.flows.corrections import Corrections
from edge_app.engine.flows.limits import MODEL_ERROR
from edge_app.engine.flows.meters import Meters
from edge_app.engine.flows.series import median
from edge_app.engine.flows.window import blocks, booking, doubts, findings, steady, verdict
from edge_app.engine.flows.window.global_test import global_test
from edge_app.engine.flows.window.history import History
from edge_app.engine.flows.window.screening import Screening
from edge_app.engine.flows.window.search.fault import Fault
from edge_app.engine.flows.window.search.fit import Causes
from edge_app.engine.flows.window.search.search import Search
from edge_app.engine.state import State
from edge_app.engine.windows import Window


class WindowResult(NamedTuple):
    record: BookedWindow
    corrections: Corrections | None  # None from a window with no data


class WindowReconciler:
    def __init__(self, meters: Meters) -> None:
        self._meters, self._causes = meters, Causes.of(meters)
        self._screening, self._history = Screening(meters), History(meters)

    def book(self, window: Window) -> WindowResult:
        meters, history, learner = self._meters, self._history, self._screening.learner
        signals = meters.of_window(window)
        raw = meters.as_flows(signals, window.times)
        rows = np.any(~np.isnan(raw), axis=1) & (window.spans > 0)
        if not rows.any():
            return WindowResult(verdict.without_data(meters.network, window), None)
        times, spans = window.times[rows], window.spans[rows]

        usual = history.usual_inflation()
        screened = self._screening.screen(times, spans, signals[rows] * meters.factor, usual)
        samples = screened.samples
        test = global_test(meters, samples)
        starts, now = blocks.divide(meters, samples, screened.noise)
        search = Search(meters, self._causes, history.followed_by(now), len(starts), history.named)
        faults = search.faults(test.failed)

        readings = raw[rows] * meters.factor
        if meters.steady and meters.robust and not faults:
            sigma = np.sqrt(median(screened.noise))
            samples = samples._replace(
                weights=steady.weights(meters, readings, sigma, balanced=True)
            )
        implied = samples.implied(meters)
        doubted = doubts.find(meters, samples, implied, screened.noise, learner.carried, faults)
        booked = booking.book(meters, samples, starts, faults, doubted, history.calibration)
        history.calibration = booked.calibration or history.calibration

        until = min(window.end, times[-1] + spans[-1])
        found = [findings.lasting(meters, f, now.share, booked.flows, until) for f in faults]
        found += findings.impossible(meters, booked)
        found += findings.passing(meters, readings, implied, screened)
        found += findings.noisy(meters, screened, history)
        corrections = _corrections(faults, now.mean[-1], history.calibration.mean)
        history.add(now, learner.noise, screened.variance_inflation)
        flowing = np.abs(now.mean[-1]) > MODEL_ERROR * np.abs(learner.carried).max(axis=0)
        history.named = np.where(flowing, corrections.named, history.named)
        stages = verdict.Stages(raw, implied, screened, test, faults, doubted, booked)
        return WindowResult(verdict.assemble(meters, window, stages, found), corrections)

    def state(self) -> State:
        return {
            "meters": self._meters.identity,
            "screening": self._screening.state(),
            "history": self._history.state(),
        }

    def resume(self, state: State) -> None:
        if state.get("meters") == self._meters.identity:
            self._screening.resume(state["screening"])
            self._history.resume(state["history"])


def _corrections(faults: list[Fault], last: Floats, calibration: Floats) -> Corrections:
    """Corrections for the faults that continue. `last` holds the means of the last block."""
    _, error, level, named = Corrections.none(len(last))
    for fault in faults:
        if fault.sizes[:, -1].any():
            error += fault.errors[~fault.is_leak, -1].sum(axis=0)
            named |= fault.suspects & fault.named
            level += or_zero(last) * (fault.suspects & fault.named & fault.follows_load)
    return Corrections(calibration, error, level, named)
