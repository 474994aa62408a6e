from collections.abc import Iterator

from edge_app.site.reactor import Reactor
from edge_app.site.site import Site


def explain(reactor: Reactor, site: Site) -> Iterator[str]:
    scans = reactor.response / site.scan
    yield f"Reactor {reactor.name}: Qr responds in {reactor.response:g} s, or {scans:.0f} scans."
