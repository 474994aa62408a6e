"""Stages 1 to 3 on one window: from raw readings to samples that can be averaged."""

from typing import NamedTuple

import numpy as np

from edge_app.engine.arrays import Floats, Mask
from edge_app.engine.flows import blocks, noise, spikes, steady, stuck
from edge_app.engine.flows.accounts import WILD
from edge_app.engine.flows.blocks import Samples
from edge_app.engine.flows.history import History, Traits
from edge_app.engine.flows.meters import Meters
from edge_app.engine.flows.series import median


class SetAside(NamedTuple):
    """The readings [scan, stream] that were not taken as they came."""

    silent: Mask
    zeros: Mask
    frozen: Mask
    spikes: Mask


class Screened(NamedTuple):
    samples: Samples
    set_aside: SetAside
    sigma: Floats  # the noise to work with
    lasting: Floats  # the same as it counts in a mean, whose variance is  lasting² / n
    usual_sigma: Floats  # as stated, or as past windows had it; NaN if neither
    traits: Traits  # from this window alone


def screen(
    meters: Meters, times: Floats, spans: Floats, readings: Floats, history: History
) -> Screened:
    usual, habit = history.usual(), stuck.habit(readings)
    habits = np.where(np.isnan(usual.habit), habit, usual.habit)
    frozen = stuck.frozen(meters, np.r_[history.tail, readings], habits)[-len(readings) :]
    lively = np.where(frozen, np.nan, readings)
    own = noise.own_scatter(meters, lively)
    learnt = noise.learn(meters, lively, own)
    usual_sigma = np.where(np.isnan(meters.stated_noise), usual.sigma, meters.stated_noise)
    sigma = noise.settle(meters, lively, own, learnt, usual_sigma)

    missing, none = np.isnan(readings), np.zeros(readings.shape, dtype=bool)
    set_aside = SetAside(meters.metered & missing, none, none, none)
    weights, doubt = 1.0 * ~missing, np.zeros(readings.shape)
    if meters.robust and meters.steady:
        weights = steady.weights(meters, readings, sigma, balanced=False)
        far = np.abs(readings - median(readings)) > WILD * sigma
        set_aside, lively = set_aside._replace(spikes=far), np.where(far, np.nan, lively)
    elif meters.robust:
        joined = np.r_[history.tail, lively]
        zeros = stuck.false_zeros(meters, joined, sigma, history.false_zeros)[-len(lively) :]
        readings, doubt, spiked = spikes.mend(meters, np.where(zeros, np.nan, lively), sigma)
        set_aside = SetAside(set_aside.silent, zeros, frozen, spiked)
        weights, lively = 1.0 * ~np.isnan(readings), readings

    memory = noise.memory(meters, lively, sigma)
    # The past bounds it, so that a fault in this window cannot hide as slow noise.
    worth = np.fmax(np.fmin(np.fmax(memory, usual.memory), 3 * usual.memory), 1)
    # Line pack's readings are differences, so in a sum all but the first and last cancel.
    worth = np.where(meters.packs, blocks.PARTS / len(times), worth)
    samples = Samples(times, spans, readings, weights, sigma**2 * worth + doubt)
    traits = Traits(learnt, memory, habit)
    return Screened(samples, set_aside, sigma, sigma * np.sqrt(worth), usual_sigma, traits)
