"""A network's section of the site file, as arrays with one entry a stream."""

from collections.abc import Mapping

import numpy as np

from edge_app import units
from edge_app.engine.arrays import Z95, Floats
from edge_app.engine.flows.balances import Balances
from edge_app.engine.flows.estimators import WEIGHTS
from edge_app.engine.scan import Scan
from edge_app.engine.windows import Window
from edge_app.site.equation import coefficients
from edge_app.site.network import Network


class Meters:
    def __init__(self, network: Network, signal_units: Mapping[str, str]) -> None:
        streams = network.streams.values()
        terms = [coefficients(equation, network.streams) for equation in network.balances]
        matrix = np.array([[term.get(s.name, 0.0) for s in streams] for term in terms])
        self.network = network
        self.names = tuple(network.streams)
        self.balances = Balances(matrix.reshape(len(terms), len(streams)))
        self.weight = WEIGHTS[network.estimator]
        self.metered = np.array([s.metered for s in streams])
        self.noise = np.array([np.nan if s.noise is None else s.noise for s in streams])
        self._signals = [s.signal if s.metered else "" for s in streams]
        self._scale = np.array(
            [units.convert(1, signal_units[s], network.unit) if s else 1 for s in self._signals]
        )
        self._share = np.array([s.uncertainty.share for s in streams]) / Z95
        self._least = np.array([s.uncertainty.flow for s in streams]) / Z95

    def of_scan(self, scan: Scan) -> Floats:
        """Readings [stream] in the network's unit; NaN where there is none."""
        readings = self._scale * [scan.readings.get(signal, np.nan) for signal in self._signals]
        return np.where(np.isfinite(readings), readings, np.nan)

    def of_window(self, window: Window) -> Floats:
        """Readings [scan, stream] in the network's unit; NaN where there is none."""
        columns = [window.signals.index(signal) if signal else 0 for signal in self._signals]
        return np.where(self.metered, window.readings[:, columns] * self._scale, np.nan)

    def covariance(self, flows: Floats, noise_variance: Floats) -> Floats:
        """Of readings at these flows: noise, and calibration, which no averaging removes."""
        variance = noise_variance + np.maximum(self._share * np.abs(flows), self._least) ** 2
        return np.diag(variance + 1e-18 * (1 + np.max(flows**2)))
