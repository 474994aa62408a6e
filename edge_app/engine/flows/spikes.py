"""Readings that leave their baseline for a scan or two, unless the balances bear them out."""

import numpy as np
from scipy.special import pdtrc

from edge_app.engine.arrays import Floats, Mask
from edge_app.engine.flows.limits import DECISIVE, JUMP
from edge_app.engine.flows.nodes import Nodes
from edge_app.engine.flows.series import filled, run_lengths, running_median, span

LONGEST = 2  # scans. Whatever lasts longer is in the baseline, and only a balance can fault it
CANCELLING = 0.1  # the share of two spikes in one scan that happen to keep the balance


def baseline_of(readings: Floats) -> Floats:
    return running_median(filled(readings), LONGEST)


def find(nodes: Nodes, readings: Floats, baseline: Floats, variance: Floats) -> Mask:
    """`variance` is that of a sound reading about its baseline."""
    offset = np.nan_to_num(readings - baseline)
    far = offset**2 > JUMP**2 * variance
    if not far.any():
        return far
    # A median cuts the corner where a flow turns round, by less than the flow moves there.
    far &= np.abs(offset) > span(baseline, LONGEST)

    def confirmed(allowed: Floats) -> Mask:
        opened = np.abs(offset @ nodes.matrix.T) > allowed
        return np.asarray(nodes.together(far) & ~(opened @ nodes.members))

    noise = JUMP * np.sqrt(variance @ nodes.squares.T)
    # In so short a time the other side may follow only in part. Spikes do not cancel twice running.
    partly = confirmed(noise + np.abs(offset) @ np.abs(nodes.matrix.T) / 3)
    far &= run_lengths(partly) < 2
    # Where spikes are common, two of them cancel now and then. Pulses are real if they are more.
    pulses = confirmed(noise)
    count, lone = np.sum(pulses.any(axis=1)), np.sum(np.any(far & ~pulses, axis=1))
    by_chance = CANCELLING * lone**2 / len(far)
    real = count and pdtrc(count - 1, by_chance) < np.exp(-DECISIVE)
    return np.asarray(far & ~pulses if real else far)
