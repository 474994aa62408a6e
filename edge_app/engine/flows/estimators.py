"""The seven estimators, each as its weight  w(e) = psi(e) / e,  scaled so that w(0) = 1.

e is a reading's error in sigmas of noise, and psi is the slope of the loss rho. The constants give
about 95 % efficiency on normal noise (Özyurt and Pike, 2004).
"""

from collections.abc import Callable

import numpy as np

from edge_app.engine.arrays import Floats

Weight = Callable[[Floats], Floats]


def wls(e: Floats) -> Floats:
    """rho = e² / 2"""
    return np.ones_like(e)


def contaminated_normal(e: Floats, p: float = 0.235, b: float = 10) -> Floats:
    """rho = −ln[(1 − p) exp(−e²/2) + (p/b) exp(−e²/(2b²))]"""

    def weight(squared: Floats | float) -> Floats:
        odds = (1 - p) * b / p * np.exp(-squared / 2 * (1 - b**-2))  # narrow to wide: no overflow
        return np.asarray((odds + b**-2) / (odds + 1))

    return weight(e * e) / weight(0.0)


def cauchy(e: Floats, c: float = 2.3849) -> Floats:
    """rho = c² ln(1 + e²/c²)"""
    return 1 / (1 + (e / c) ** 2)


def logistic(e: Floats, c: float = 0.602) -> Floats:
    """rho = 2 ln(1 + exp(e/c)) − e/c,  whose slope is tanh(e / 2c) / c"""
    half = np.maximum(np.abs(e) / (2 * c), 1e-9)
    return np.tanh(half) / half


def lorentzian(e: Floats, c: float = 2.6) -> Floats:
    """rho = −1 / (1 + e²/(2c²))"""
    return (1 + e * e / (2 * c * c)) ** -2


def fair(e: Floats, c: float = 1.3998) -> Floats:
    """rho = 2c² [|e|/c − ln(1 + |e|/c)]"""
    return 1 / (1 + np.abs(e) / c)


def hampel(e: Floats, a: float = 1.35, b: float = 2.7, c: float = 5.4) -> Floats:
    """psi is e up to a, a up to b, and falls straight to 0 at c."""
    size = np.maximum(np.abs(e), a)
    return a / size * np.clip((c - size) / (c - b), 0, 1)


WEIGHTS: dict[str, Weight] = {
    "wls": wls,
    "contaminated-normal": contaminated_normal,
    "cauchy": cauchy,
    "logistic": logistic,
    "lorentzian": lorentzian,
    "fair": fair,
    "hampel": hampel,
}
