"""The steady-state Kalman filter of  dx/dt = A x + B u + w,  y = H x + v."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import expm, solve_discrete_are

from edge_app.engine.arrays import Floats


@dataclass(frozen=True)
class SteadyFilter:
    """x ← G x + F u,  then  x ← x + K (y − H x)."""

    transition: Floats  # G
    drive: Floats  # F
    gain: Floats  # K = P Hᵀ (H P Hᵀ + R)⁻¹
    process_noise: Floats  # Q over one scan
    prior: Floats  # P, before a reading
    posterior: Floats  # (I − K H) P, after it


def design(a: Floats, b: Floats, h: Floats, w: Floats, r: Floats, scan_s: float) -> SteadyFilter:
    """Discretise exactly (Van Loan, 1978), and solve the Riccati equation for the fixed gain.

    `w` is the spectral density of the process noise, and `r` the covariance of one reading.
    """
    n = len(a)
    held = expm(np.block([[a, b], [np.zeros((b.shape[1], n + b.shape[1]))]]) * scan_s)
    transition, drive = held[:n, :n], held[:n, n:]
    q = transition @ expm(np.block([[-a, w], [np.zeros_like(a), a.T]]) * scan_s)[:n, n:]
    q = (q + q.T) / 2
    prior = solve_discrete_are(transition.T, h.T, q, r)
    gain = prior @ h.T @ np.linalg.inv(h @ prior @ h.T + r)
    return SteadyFilter(transition, drive, gain, q, prior, prior - gain @ h @ prior)
