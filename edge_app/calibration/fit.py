"""Simulates Tr from the recorded Tj, and moves the constants until it matches the recorded Tr.

    C dTr/dt = P + UA (Tj − Tr) + loss (Ta − Tr)        reading = Tr + offset − lag dTr/dt

The lag, of the probe and the wall, is fitted only so that it does not pass for something else.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.optimize import least_squares

from edge_app.calibration.run import Run
from edge_app.engine.arrays import Z95, Floats
from edge_app.errors import InputError
from edge_app.site.reactor import Reactor

IDENTIFIED = 0.1  # the widest 95 % band, as a share, on a constant that is reported
OFFSET_IDENTIFIED = 0.25  # K, likewise
LARGEST_OFFSET = 2.0  # K: no sound probe is further out
MISFIT = 0.01  # the share of Tr's range that the model may miss by, beyond the noise


class Estimate(NamedTuple):
    value: float
    uncertainty95: float


class Calibration(NamedTuple):
    constants: dict[str, Estimate]  # by site key: those that the run identifies
    residual: float  # RMS, K


def calibrate(reactor: Reactor, run: Run, *, heated: bool) -> Calibration:
    """Without a known heater only UA / C shows, so C stays as stated."""
    fit = _fit(reactor, run, heated=heated, with_loss=False)
    lossy = _fit(reactor, run, heated=heated, with_loss=True)
    loss = lossy.constants["heat_loss"]
    differs = abs(loss.value - reactor.heat_loss) > 2 * loss.uncertainty95
    if differs and loss.value > 0 and _identified("ua", lossy.constants["ua"]):
        fit = lossy
    _refuse_unless_sound(fit, run)
    known = {key: found for key, found in fit.constants.items() if _identified(key, found)}
    return Calibration(known, fit.residual)


def _identified(key: str, found: Estimate) -> bool:
    if key == "probe_offset":
        return found.uncertainty95 < OFFSET_IDENTIFIED
    return key == "heat_loss" or found.uncertainty95 < IDENTIFIED * found.value


def _refuse_unless_sound(fit: Calibration, run: Run) -> None:
    ua, offset = fit.constants["ua"], fit.constants["probe_offset"].value
    span = float(np.ptp(run.tr))
    other_heat = "a reaction, a feed or a heater that was not given with --heater"
    if fit.residual > math.hypot(2 * run.noise, MISFIT * span):
        raise InputError(
            f"the best fit misses the reactor's temperature by {fit.residual:.2g} K, where its"
            f" noise is {run.noise:.2g} K; the run holds other heat, such as {other_heat}"
        )
    if not _identified("ua", ua):
        raise InputError(
            f"this run, in which the reactor moves by {span:.2g} K, leaves ua uncertain by over"
            f" {100 * IDENTIFIED:.0f} %. Step the jacket by 10 K or more, or switch a heater on"
            " and off and give its column with --heater; record until the batch has settled"
        )
    if abs(offset) > LARGEST_OFFSET:
        raise InputError(
            f"the reactor stands {offset:+.2g} K from its jacket, which is too much for a probe's"
            f" offset; the run holds other heat, such as {other_heat}"
        )


def _fit(reactor: Reactor, run: Run, *, heated: bool, with_loss: bool) -> Calibration:
    # Each constant starts from what is stated, with a loose prior (one sigma) that keeps the fit
    # regular where the run says nothing. UA and C are fitted as logarithms.
    priors = {
        "ua": (math.log(reactor.ua), 3.0),
        "heat_capacity": (math.log(reactor.heat_capacity), 3.0),
        "probe_offset": (reactor.probe_offset, 0.3),
        "heat_loss": (reactor.heat_loss, reactor.ua),
        "lag": (0.0, 30.0),
        "start": (float(run.tr[0]), 10.0),
    }
    held = {"heat_capacity": not heated, "heat_loss": not with_loss}
    free = [key for key in priors if not held.get(key)]
    middle, spread = np.array([priors[key] for key in free]).T

    def misses(sigmas: Floats) -> Floats:
        moved = dict(zip(free, (middle + spread * sigmas).tolist(), strict=True))
        return _simulate(run, **{key: prior[0] for key, prior in priors.items()} | moved) - run.tr

    solution = least_squares(
        lambda sigmas: np.append(misses(sigmas) / run.noise, sigmas),
        np.zeros(len(free)),
        x_scale="jac",
        max_nfev=100,
    )
    residuals, slopes = misses(solution.x), solution.jac[: len(run.tr)] * run.noise
    information = slopes.T @ slopes / _slow_variance(residuals, run.noise) + np.eye(len(free))
    bands = Z95 * spread * np.sqrt(np.linalg.inv(information).diagonal())
    found = {}
    for key, value, band in zip(free, middle + spread * solution.x, bands, strict=True):
        if key in ("ua", "heat_capacity"):
            found[key] = Estimate(math.exp(value), math.exp(value) * band)
        elif key in ("probe_offset", "heat_loss"):
            found[key] = Estimate(float(value), float(band))
    return Calibration(found, math.sqrt(np.mean(residuals**2)))


def _slow_variance(residuals: Floats, noise: float) -> float:
    """The variance of white noise that would disturb the fit as much as these residuals do.

    The jacket's noise counts as much as the reactor's, and a wandering misfit does not average out.
    """
    means = np.array([part.mean() for part in np.array_split(residuals, 15)])
    return max(2 * noise**2, float(np.mean(means**2)) * len(residuals) / 4)


def _simulate(
    run: Run,
    *,
    ua: float,
    heat_capacity: float,
    probe_offset: float,
    heat_loss: float,
    lag: float,
    start: float,
) -> Floats:
    """Exact for inputs that are held at their mean over each step."""
    ua, capacity = math.exp(ua), math.exp(heat_capacity)
    steps, conductance = np.diff(run.seconds), max(ua + heat_loss, ua / 100)
    pull = ua * run.tj + heat_loss * run.ambient
    rests = ((pull[1:] + pull[:-1]) / 2 + np.diff(run.supplied_kj) / steps) / conductance
    path = [start]
    for rest, kept in zip(
        rests.tolist(), np.exp(-steps * conductance / capacity).tolist(), strict=True
    ):
        path.append(rest + (path[-1] - rest) * kept)
    tr = np.array(path)
    return np.asarray(tr + probe_offset - lag * np.gradient(tr, run.seconds))
