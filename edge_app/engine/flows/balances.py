"""The linear algebra of balances  A x = 0,  for whichever streams have a reading."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from edge_app.engine.arrays import Floats, Mask

ROUNDING = 1e-9  # below this, an entry of a matrix with unit rows is zero


@dataclass(frozen=True)
class Reduced:
    """The balances with the unread streams projected out."""

    checks: Floats  # [dof, stream], orthonormal rows: what the read streams must satisfy
    infer: Floats  # [stream, stream]: from consistent read streams to all of them
    observable: Mask  # read, or following from those that are
    redundant: Mask  # read, and checked by a balance

    @property
    def dof(self) -> int:
        return len(self.checks)

    def gain(self, covariance: Floats) -> Floats:
        """G of the least-squares flows  x = G y,  G = I − V Bᵀ (B V Bᵀ)⁻¹ B."""
        spread = covariance @ self.checks.T
        share = spread @ np.linalg.solve(self.checks @ spread, self.checks)
        return np.asarray(self.infer - self.infer @ share)

    def chi_square(self, readings: Floats, covariance: Floats) -> float:
        """The global test:  rᵀ (B V Bᵀ)⁻¹ r  of the residuals  r = B y."""
        residual = self.checks @ readings
        return float(residual @ np.linalg.solve(self.checks @ covariance @ self.checks.T, residual))


class Balances:
    def __init__(self, matrix: Floats) -> None:
        self.matrix = matrix  # [balance, stream], as written
        size = np.linalg.norm(matrix, axis=1, keepdims=True)
        self._rows = _spaces(matrix / np.where(size > 0, size, 1))[0]  # without repeats
        self._cached = lru_cache(maxsize=512)(self._reduce)

    def reduced(self, read: Mask) -> Reduced:
        return self._cached(read.tobytes())

    def _reduce(self, key: bytes) -> Reduced:
        read = np.frombuffer(key, dtype=bool)
        known, unknown = self._rows * read, self._rows[:, ~read]
        # Combinations of balances in which every unread stream cancels.
        checks = _spaces(_spaces(unknown.T)[1] @ known)[0]
        checks[np.abs(checks) < ROUNDING] = 0
        observable = read.copy()
        observable[~read] = np.all(np.abs(_spaces(unknown)[1]) < ROUNDING, axis=0)
        infer = np.diag(read.astype(float))
        u, s, vt = np.linalg.svd(unknown, full_matrices=False)
        infer[~read] = -(vt[s > ROUNDING].T / s[s > ROUNDING]) @ u[:, s > ROUNDING].T @ known
        infer[np.abs(infer) < ROUNDING] = 0
        return Reduced(checks, infer, observable, np.count_nonzero(checks, axis=0) > 0)


def _spaces(matrix: Floats) -> tuple[Floats, Floats]:
    """Orthonormal bases, as rows, of a matrix's row space and its null space."""
    _, singular, vt = np.linalg.svd(matrix)
    rank = int(np.sum(singular > ROUNDING))
    return vt[:rank], vt[rank:]
