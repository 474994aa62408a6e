"""The truth: flows that close a site's balances, and a batch in each of its reactors."""

import numpy as np

from edge_app import units
from edge_app.errors import InputError
from edge_app.simulator.vessel import Vessel
from edge_app.site.network import Network
from edge_app.site.site import Site

USUAL_FLOW = 10.0  # in the network's unit: what a flow that nothing settles stays near


class Header:
    """One network. Streams in `loads` have the flow given there, and the rest follow."""

    def __init__(self, network: Network) -> None:
        self.network = network
        self.loads: dict[str, float] = {}
        self.passed_kg = dict.fromkeys(network.streams, 0.0)

    @property
    def flows(self) -> dict[str, float]:
        names = list(self.network.streams)
        flows = np.array([self.loads.get(name, USUAL_FLOW) for name in names])
        free = np.array([name not in self.loads for name in names])
        flows[free] -= np.linalg.pinv(self.network.matrix[:, free]) @ self.network.matrix @ flows
        if not np.allclose(self.network.matrix @ flows, 0, atol=1e-6):
            raise InputError(
                f"[simulation]: the flows given for {self.network.name} cannot close its balances;"
                " leave out one that follows from the others"
            )
        return dict(zip(names, flows.round(12).tolist(), strict=True))

    def advance(self, seconds: float) -> None:
        for name, flow in self.flows.items():
            self.passed_kg[name] += units.convert(flow, self.network.unit, "kg/s") * seconds


class Plant:
    def __init__(self, site: Site) -> None:
        self._site = site
        self.headers = {name: Header(network) for name, network in site.networks.items()}
        self.vessels = {name: Vessel(reactor) for name, reactor in site.reactors.items()}
        self.streams = {
            f"{name}.{stream.name}": (header, stream)
            for name, header in self.headers.items()
            for stream in header.network.streams.values()
        }

    def set_load(self, stream: str, flow: float) -> None:
        """Move the true flow of NETWORK.STREAM."""
        header, found = self.streams[stream]
        header.loads[found.name] = flow

    def advance(self, seconds: float) -> None:
        parts: list[Header | Vessel] = [*self.headers.values(), *self.vessels.values()]
        for part in parts:
            part.advance(seconds)

    def truth(self) -> dict[str, tuple[float, float]]:
        """Each signal's true value and its instrument's noise, in the signal's unit."""
        truth = {}
        for header in self.headers.values():
            for name, flow in header.flows.items():
                if (stream := header.network.streams[name]).metered:
                    scale = units.convert(1, header.network.unit, self._site.signals[stream.signal])
                    noise = 0.005 * abs(flow) if stream.noise is None else stream.noise
                    # Below its low-flow cut-off, a transmitter sends exactly zero.
                    truth[stream.signal] = flow * scale, noise * scale * (flow != 0)
                    if stream.total:
                        truth[stream.total] = header.passed_kg[name], 0.0
        for vessel in self.vessels.values():
            truth = vessel.truth | truth
        return truth
