"""The steady-state Kalman filter of  dx/dt = A x + B u + w,  y = H x + v.

Covariances are in units of one reading's variance, so R = I and the gain holds for any noise.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.linalg import expm, solve_discrete_are, solve_discrete_lyapunov

from edge_app.engine.arrays import Floats


class Model(NamedTuple):
    a: Floats
    b: Floats
    h: Floats
    w: Floats  # the spectral density of the process noise


class Step(NamedTuple):
    """x ← G x + F u,  P ← G P Gᵀ + Q."""

    transition: Floats  # G
    drive: Floats  # F
    process_noise: Floats  # Q


@dataclass(frozen=True)
class SteadyFilter:
    """One `step`, then  x ← x + K (y − H x)."""

    model: Model
    step: Step
    gain: Floats  # K = P Hᵀ (H P Hᵀ + R)⁻¹
    prior: Floats  # P, before a reading
    posterior: Floats  # (I − K H) P, after it

    @property
    def decay(self) -> Floats:
        """What one scan does to an error in x:  (I − K H) G."""
        return self.step.transition - self.gain @ self.model.h @ self.step.transition

    @property
    def jitter(self) -> Floats:
        """The covariance of x that comes from the readings' noise alone."""
        sigmas = np.sqrt(self.posterior.diagonal())[:, None]  # the states differ hugely in size
        decay, gain = self.decay * sigmas.T / sigmas, self.gain / sigmas
        return np.asarray(solve_discrete_lyapunov(decay, gain @ gain.T) * sigmas * sigmas.T)


def observable(model: Model) -> bool:
    """Whether [H; H A; H A²; …] has full rank, judged with each row and column scaled to one."""
    rows = np.vstack([model.h @ np.linalg.matrix_power(model.a, k) for k in range(len(model.a))])
    for axis in (0, 1):
        sizes = np.abs(rows).max(axis=axis, keepdims=True)
        rows = rows / np.where(sizes > 0, sizes, 1)
    return bool(np.linalg.matrix_rank(rows) == len(model.a))


def discretise(model: Model, seconds: float) -> Step:
    """The exact discrete step, with u held constant (Van Loan, 1978).

    His form holds exp(−A t), which overflows on a long step: take a short one, and double it.
    """
    a, b, _, w = model
    n = len(a)
    doublings = math.ceil(math.log2(max(np.abs(a.diagonal()).max() * seconds, 1)))
    short = seconds / 2**doublings
    held = expm(np.block([[a, b], [np.zeros((b.shape[1], n + b.shape[1]))]]) * short)
    g, f = held[:n, :n], held[:n, n:]
    q = g @ expm(np.block([[-a, w], [np.zeros_like(a), a.T]]) * short)[:n, n:]
    for _ in range(doublings):
        g, f, q = g @ g, g @ f + f, g @ q @ g.T + q
    return Step(g, f, (q + q.T) / 2)


def design(model: Model, scan_s: float) -> SteadyFilter:
    """Solve the discrete Riccati equation for the fixed gain."""
    step, h, r = discretise(model, scan_s), model.h, np.eye(len(model.h))
    prior = solve_discrete_are(step.transition.T, h.T, step.process_noise, r)
    gain = prior @ h.T @ np.linalg.inv(h @ prior @ h.T + r)
    return SteadyFilter(model, step, gain, prior, prior - gain @ h @ prior)
