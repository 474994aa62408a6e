"""A meter that the live flows name is an event, once, and so is its repair."""

import logging

from edge_app.gateway.fault_log import QUIET_S
from tests.console.unwired_demo import UnwiredDemo


def test_a_fault_that_comes_and_goes_is_one_event_and_its_end_is_another(caplog):
    demo = UnwiredDemo()

    def events_after(seconds, fault=lambda values: values):
        demo.scan(round(seconds / demo.gateway.site.scan), fault)
        return [(r.event, r.of, getattr(r, "reason", None)) for r in caplog.records]

    def stuck(values):
        return [values[0], 15.125, *values[2:]]

    caplog.set_level(logging.INFO, "edge_app.gateway.fault_log")
    began = ("meter_fault", "ethylene.plant_a", "frozen")
    assert events_after(40) == []
    assert events_after(20, stuck) == [began]
    assert events_after(QUIET_S // 2) == [began]
    assert events_after(20, stuck) == [began]
    assert events_after(2 * QUIET_S) == [began, ("meter_good", "ethylene.plant_a", None)]
