"""A `response` that suits a vessel, from its probe's noise and the size of its heater."""

import math
from dataclasses import replace

from edge_app.engine.heat.model import QR, Tuning
from edge_app.site.reactor import Reactor

NOISE_SHARE = 0.05  # of the heater's power: one sigma of the noise that Qr may have
STEP = 1.1  # from one response that is tried to the next


def shorter_response(reactor: Reactor, scan_s: float, noise: float, full_kw: float) -> float | None:
    """The shortest response with little enough noise, if it is under half the stated one."""
    response = scan_s
    while True:
        tuning = Tuning(replace(reactor, response=response), scan_s)
        if tuning.response > reactor.response / 2:
            return None
        if noise * math.sqrt(tuning.design(tuning.stated).jitter[QR, QR]) < NOISE_SHARE * full_kw:
            return tuning.response
        response = STEP * tuning.response
