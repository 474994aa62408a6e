from collections.abc import Iterator

import numpy as np

from edge_app.engine.flows.balances import Reduced
from edge_app.engine.flows.meters import Meters
from edge_app.site.network import Network, Stream
from edge_app.site.site import Site


def explain(network: Network, site: Site) -> Iterator[str]:
    meters = Meters(network, site.signals)
    reduced = meters.balances.reduced(meters.metered)
    checks = {0: "no check", 1: "one check"}.get(reduced.dof, f"{reduced.dof} independent checks")
    yield f"Network {network.name}: the balances give {checks} on its meters."
    for k, equation in enumerate(network.balances):
        if k not in meters.balances.independent:
            yield f'  "{equation}" follows from the balances before it, and adds nothing.'

    roles: dict[str, list[str]] = {}
    for i, stream in enumerate(network.streams.values()):
        roles.setdefault(_role(stream, reduced, i), []).append(stream.name)
    for role, names in roles.items():
        yield f"  {role}: {', '.join(names)}."
    for alike in _alike(meters, reduced):
        yield (
            f"  A constant error looks the same in {', '.join(alike)}. To tell which is wrong takes"
            " an onset, or changes of load."
        )
    if vague := [
        stream.name
        for stream, checked in zip(network.streams.values(), reduced.redundant, strict=True)
        if checked and not (any(stream.uncertainty) or stream.zero_stability or stream.volume)
    ]:
        yield (
            f"  Warning: no uncertainty on {', '.join(vague)}, so ordinary calibration error"
            " would be reported as a gross error."
        )
    yield from (f"  Warning: {caution}." for caution in network.cautions())


def _role(stream: Stream, reduced: Reduced, i: int) -> str:
    if not stream.metered:
        if reduced.observable[i]:
            return "No meter, but follows from the others"
        return "No meter, and cannot be observed, so always bad"
    if stream.volume:
        return "Line pack, from its density"
    if not reduced.redundant[i]:
        return "Not checked by any balance, so an error goes unseen"
    if stream.fixed:
        return "Checked by the others, but never adjusted"
    return "Checked by the others, and inferred from them if it fails"


def _alike(meters: Meters, reduced: Reduced) -> list[tuple[str, ...]]:
    """Groups of meters whose errors open the balances in the same pattern."""
    names = np.array(meters.names)[reduced.redundant]
    patterns = reduced.constraints[:, reduced.redundant]
    patterns = patterns / np.linalg.norm(patterns, axis=0)
    groups = (tuple(names[row]) for row in np.abs(patterns.T @ patterns) > 1 - 1e-9)
    return [group for group in dict.fromkeys(groups) if len(group) > 1]
