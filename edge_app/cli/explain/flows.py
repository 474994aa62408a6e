from collections.abc import Iterator

from edge_app.engine.flows.meters import Meters
from edge_app.site.network import Network
from edge_app.site.site import Site


def explain(network: Network, site: Site) -> Iterator[str]:
    meters = Meters(network, site.signals)
    reduced = meters.balances.reduced(meters.metered)
    yield f"Network {network.name}: independent checks on its meters: {reduced.dof}."
    for i, stream in enumerate(network.streams.values()):
        if not stream.metered:
            fate = "follows from the meters" if reduced.observable[i] else "cannot be observed"
        else:
            fate = "is checked by the others" if reduced.redundant[i] else "cannot be checked"
        yield f"  {stream.name} {fate}."
        if reduced.redundant[i] and not any(stream.uncertainty):
            yield "    Warning: no uncertainty, so its calibration error will count as gross."
