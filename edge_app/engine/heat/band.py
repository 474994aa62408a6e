"""How far Qr may be from the truth.

The filter's covariance covers noise. What it cannot know, a Qr that moves faster than it follows
or a wrong UA, shows as heat that the balances lack, and which the corrections have to make up.
"""

import math

from edge_app.engine.arrays import Z95
from edge_app.engine.heat.gate import Channel
from edge_app.engine.heat.model import QR, SLOPE, TJ, TR, Tuning
from edge_app.engine.heat.observer import Observer

# These are in responses.
LAG_MEMORY, LAG_HOLD, JACKET_MEMORY = 0.25, 0.5, 1.0

MARGIN = 1.3  # the evidence of an error comes after the error itself
WANDER = 0.5  # the share by which an unseen Qr may well change in one response


class Band:
    def __init__(self, tuning: Tuning, observer: Observer, batch: Channel, jacket: Channel) -> None:
        self._tuning, self._observer, self._batch, self._jacket = tuning, observer, batch, jacket
        self._batch_lacks_kw = self._jacket_lacks_kw = self._lag_kw = 0.0

    def begin(self) -> None:
        """Until there is evidence, allow for half a response of lag on the present slope."""
        self._batch_lacks_kw = 0.0
        self._lag_kw = abs(self._observer.x[SLOPE]) * self._tuning.response / 2

    def learn(self, expected: list[float], tr: float | None, elapsed_s: float) -> None:
        """After a correction: from the prediction, and the reading of Tr if it was used."""
        reactor, response, x = self._tuning.reactor, self._tuning.response, self._observer.x
        if tr is not None and not self._batch.jumped:
            capacity, memory_s = self._observer.point.capacity, LAG_MEMORY * response
            behind = tr - x[TR]
            lacked_kj = capacity * (x[TR] - expected[TR]) + reactor.ua * behind * elapsed_s
            self._batch_lacks_kw = _mean(self._batch_lacks_kw, lacked_kj, elapsed_s, memory_s)
            sudden_kw = capacity / memory_s * max(abs(behind) - 3 * self._batch.probe.noise, 0)
            held_kw = _mean(self._lag_kw, 0, elapsed_s, LAG_HOLD * response)
            self._lag_kw = max(MARGIN * abs(self._batch_lacks_kw) + sudden_kw, held_kw)
        if reactor.jacket_inlet and not self._jacket.blind_s:
            lacked_kj = reactor.jacket_heat_capacity * (x[TJ] - expected[TJ])
            memory_s = JACKET_MEMORY * response
            self._jacket_lacks_kw = _mean(self._jacket_lacks_kw, lacked_kj, elapsed_s, memory_s)

    def kw(self, side_kw: float) -> float:
        """At 95 %: noise, lag, time unseen and doubt about UA and C, in quadrature."""
        reactor, observer = self._tuning.reactor, self._observer
        x = observer.x
        noise = Z95 * self._batch.probe.noise * math.sqrt(observer.qr_variance)
        to_jacket = reactor.ua * (x[TR] - x[TJ])
        stated = reactor.uncertainty * math.hypot(to_jacket, x[QR] + side_kw - to_jacket)
        unseen = self._unseen_kw() if self._batch.blind_s or self._jacket.blind_s else 0.0
        return math.hypot(noise, self._lag_kw, unseen, stated, MARGIN * self._jacket_lacks_kw)

    def _unseen_kw(self) -> float:
        tuning, batch, jacket, x = self._tuning, self._batch, self._jacket, self._observer.x
        drift = abs(x[SLOPE]) + (WANDER * abs(x[QR]) + self._lag_kw) / tuning.response
        kw = drift * batch.blind_s + tuning.reactor.ua * abs(jacket.probe.slope) * jacket.blind_s
        if len(odd := batch.gate.waiting) > 1:  # two agree, so they may well be real
            kw += self._observer.point.capacity * abs(odd[-1] - odd[-2]) / tuning.scan_s
        return kw


def _mean(kw: float, kj: float, elapsed_s: float, memory_s: float) -> float:
    """A fading mean power, after `kj` more in `elapsed_s`."""
    return (kw * memory_s + kj) / (memory_s + elapsed_s)
