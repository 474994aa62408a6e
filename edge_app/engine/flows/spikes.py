"""Spikes: readings that leave their baseline for a scan or two, and that no balance confirms."""

import numpy as np

from edge_app.engine.arrays import Floats, Mask, or_zero
from edge_app.engine.flows.limits import DECISIVE, JUMP, MODEL_ERROR, REMNANT, TINY, UNUSUAL
from edge_app.engine.flows.meters import Meters
from edge_app.engine.flows.nodes import Nodes
from edge_app.engine.flows.series import filled, run_lengths, running_median, span
from edge_app.engine.flows.tails import poisson_tail

LONGEST = 2  # scans. Anything longer is in the baseline, and only a balance can show it is wrong
PASSING_SCANS = 30  # what lasts longer than this is left to the gross-error search
_SINCE_JUMP = np.arange(PASSING_SCANS)
CANCELLING = 0.1  # the chance that two spikes in one scan keep the balance closed


def baseline_of(readings: Floats) -> Floats:
    """The median skips missing readings. Repeating the last one would make a spike longer."""
    if (read := ~np.isnan(readings)).all():
        return running_median(readings, LONGEST)
    order = np.argsort(~read, axis=0, kind="stable")
    medians = running_median(filled(np.take_along_axis(readings, order, axis=0)), LONGEST)
    return np.take_along_axis(medians, np.maximum(read.cumsum(axis=0) - 1, 0), axis=0)


def find(nodes: Nodes, readings: Floats, baseline: Floats, variance: Floats) -> Mask:
    """`variance` is that of a sound reading about its baseline."""
    offset = or_zero(readings - baseline)
    far = offset**2 > JUMP**2 * variance
    if not far.any():
        return far
    # A median cuts the corner where a flow turns round, by less than the flow moves there.
    far &= np.abs(offset) > span(baseline, LONGEST)

    def confirmed(allowed: Floats) -> Mask:
        opened = np.abs(offset @ nodes.matrix.T) > allowed
        return np.asarray(nodes.together(far) & ~(opened @ nodes.members))

    noise = JUMP * np.sqrt(variance @ nodes.squares.T)
    # In so short a time the other side may follow only in part. That is enough if it happens in two
    # scans in a row, because spikes do not cancel twice.
    partly = confirmed(noise + REMNANT * np.abs(offset) @ np.abs(nodes.matrix.T))
    far &= run_lengths(partly) < 2
    # Where spikes are common, two of them sometimes cancel and look like a real pulse. The pulses
    # are real if there are more of them than chance explains.
    pulses = confirmed(noise)
    count, lone = np.sum(pulses.any(axis=1)), np.sum(np.any(far & ~pulses, axis=1))
    by_chance = CANCELLING * lone**2 / len(far)
    real = count and poisson_tail(int(count), by_chance) < np.exp(-DECISIVE)
    return np.asarray(far & ~pulses if real else far)


def drawn_out(
    meters: Meters, readings: Floats, baseline: Floats, variance: Floats
) -> tuple[Mask, Floats]:
    """Spikes that a meter's damping has made longer, so that the baseline has followed them.

    The meter jumps by J alone, and k scans later it is  J rᵏ  from its old level.
    Returns those scans, and the baseline with that level in them. The rate of line pack has this
    shape after every step of a flow, so there it is real.
    """
    found, moves = np.zeros(readings.shape, dtype=bool), np.diff(filled(readings), axis=0)
    jumped = (moves**2 > 2 * JUMP**2 * variance[1:]) & ~meters.is_inventory
    if not (jumped := jumped & meters.nodes.alone(moves)).any():
        return found, baseline
    before, meter = (index[:, None] for index in np.nonzero(jumped))  # arrays [jump, age]
    rows, size = np.minimum(before + 1 + _SINCE_JUMP, len(readings) - 1), moves[before, meter]
    level, sigma = baseline[np.maximum(before - LONGEST, 0), meter], variance[before, meter] ** 0.5
    excess = (readings[rows, meter] - level) * np.sign(size)
    first, next_ = (excess[:, k : k + LONGEST + 1].sum(axis=1, keepdims=True) for k in (0, 1))
    model = excess[:, :1] * np.clip(next_ / (first + TINY), 0, 1) ** _SINCE_JUMP
    excess[:, :1] = np.abs(size)  # which fits if the last reading was at the old level
    fits = np.abs(excess - model) < UNUSUAL * sigma + MODEL_ERROR * model
    tail = np.logical_and.accumulate(fits & (2 * model > sigma), axis=1)
    # It must outlast a plain spike, and be seen to lose most of its size.
    lasts = tail[:, LONGEST + 1] & np.all(excess[:, :LONGEST] > JUMP * sigma, axis=1)
    fades = np.any(tail & (np.maximum(excess, model) < REMNANT * np.abs(size)), axis=1)
    jump, age = np.nonzero(tail & (lasts & fades)[:, None])
    at, baseline = (rows[jump, age], meter[jump, 0]), baseline.copy()
    found[at], baseline[at] = True, level[jump, 0]
    return found, baseline
