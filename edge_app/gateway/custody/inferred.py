"""What the other meters say of a stream while its own is not read.

A window's reconciled amount holds this flow, but its record does not say how much, or when.
"""

from collections.abc import Mapping

import numpy as np

from edge_app import units
from edge_app.engine.arrays import Floats
from edge_app.engine.windows import Window
from edge_app.site.network import Network


def inferred_per_s(
    network: Network, signal_units: Mapping[str, str], window: Window, name: str
) -> Floats:
    """[scan], as the stream's own meter would read it. NaN where it did, or no balance tells.

    The arguments are those that a `Conversion` gives.

    The unread flows u follow from the read ones r by  A_u u = −A_r r. Line pack is taken as steady.
    """
    flows = np.full((len(window.times), len(network.streams)), np.nan)
    for k, stream in enumerate(network.streams.values()):
        if stream.volume:
            flows[:, k] = 0.0
        elif stream.metered:
            read = window.readings[:, window.signals.index(stream.signal)] * stream.meter_factor
            if stream.is_tank:
                seconds = np.diff(window.times)
                flows[:-1, k] = np.diff(read) / np.where(seconds, seconds, np.nan)
            else:
                flows[:, k] = read * units.per_second(signal_units[stream.signal])
    own, missing = list(network.streams).index(name), np.isnan(flows)
    inferred = np.full(len(flows), np.nan)
    for unread in np.unique(missing[missing[:, own]], axis=0):
        solution = np.linalg.pinv(network.matrix * unread)[own]
        if np.isclose(solution @ network.matrix[:, own], 1):  # the balances determine it
            scans = (missing == unread).all(axis=1)
            inferred[scans] = np.nan_to_num(flows[scans]) @ -(solution @ network.matrix)
    return np.asarray(inferred / network.streams[name].meter_factor)
