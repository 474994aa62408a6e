"""The upper tails of the χ² and Poisson distributions.

Both are exact finite sums. `scipy.special` has them too, but it would add 3 MiB to the daemon.
"""

from math import erfc, exp, inf, lgamma, log, sqrt


def chi_square_tail(dof: int, value: float) -> float:
    """P(χ² > value)"""
    return _gamma_tail(dof / 2, value / 2)


def poisson_tail(count: int, mean: float) -> float:
    """P(N ≥ count), for a count of 1 or more."""
    return 1 - _gamma_tail(count, mean)


def _gamma_tail(a: float, x: float) -> float:
    """The regularised upper incomplete gamma function Q, for a whole or half a.

    Q(a + 1, x) = Q(a, x) + xᵃ e⁻ˣ / Γ(a + 1)        Q(0, x) = 0        Q(½, x) = erfc √x
    """
    if x <= 0 or x == inf:
        return float(x <= 0)
    half = a % 1
    powers = (half + k for k in range(int(a)))
    first = erfc(sqrt(x)) if half else 0.0
    return first + sum(exp(power * log(x) - x - lgamma(power + 1)) for power in powers)
