"""The linear algebra of balances  A x = 0,  for whichever streams have a reading."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from edge_app.engine.arrays import Floats, Indices, Mask
from edge_app.engine.flows.limits import TINY

ROUNDING = 1e-9  # below this, an entry of a matrix with unit rows is zero
RIDGE = 1e-12  # of the largest variance: keeps a balance of exact readings solvable


@dataclass(frozen=True)
class Reduced:
    """The balances with the unread streams projected out. Methods take stacks of arrays too."""

    constraints: Floats  # B [dof, stream], orthonormal rows: what the read streams must satisfy
    infer: Floats  # [stream, stream]: from read streams that agree, to all streams
    observable: Mask  # read, or calculable from the streams that are read
    redundant: Mask  # read, and checked by a balance

    @property
    def dof(self) -> int:
        return len(self.constraints)

    def residual(self, readings: Floats) -> Floats:
        """The part of the readings that opens the balances. Small, so safe to compute with."""
        return readings @ self._opening

    def information(self, covariance: Floats) -> Floats:
        """W = Bᵀ (B V Bᵀ)⁻¹ B.  Least squares adjusts readings y by −V W y, and χ² = yᵀ W y."""
        return self._information(self._floored(covariance))

    def gain(self, covariance: Floats, keeping: Floats) -> Floats:
        """G of the least-squares flows  x = G y.

        `keeping` is the hold-up's part of the covariance. Its share of the residual stays open.
        """
        floored = self._floored(covariance)
        information = self._information(floored)
        # `closing` takes out what rounding has left open.
        return np.asarray(self.closing + (keeping - self.closing @ floored) @ information)

    @cached_property
    def identity(self) -> Floats:
        return np.eye(len(self.infer))

    @cached_property
    def _opening(self) -> Floats:
        return self.constraints.T @ self.constraints

    @cached_property
    def closing(self) -> Floats:
        """From any readings to the nearest flows that close the balances."""
        return np.asarray(self.infer - self.infer @ self.constraints.T @ self.constraints)

    def _information(self, covariance: Floats) -> Floats:
        constraints = self.constraints
        return constraints.T @ inverse(constraints @ covariance @ constraints.T) @ constraints

    def _floored(self, covariance: Floats) -> Floats:
        checked = covariance.diagonal(0, -2, -1) * self.redundant
        largest = checked.max(axis=-1, initial=TINY)[..., None, None]
        return np.asarray(covariance + RIDGE * largest * self.identity)


class Balances:
    def __init__(self, matrix: Floats) -> None:
        self.matrix = matrix  # [balance, stream], as written
        size = np.linalg.norm(matrix, axis=1, keepdims=True)
        self._unit_rows = matrix / np.where(size > 0, size, 1)
        self._rows = _spaces(self._unit_rows)[0]
        self._cached = lru_cache(maxsize=128)(self._reduce)

    @property
    def independent(self) -> list[int]:
        """The balances that do not follow from those written before them."""
        ranks = [len(_spaces(self._unit_rows[:k])[0]) for k in range(len(self.matrix) + 1)]
        return [k for k in range(len(self.matrix)) if ranks[k + 1] > ranks[k]]

    def reduced(self, read: Mask) -> Reduced:
        return self._cached(read.tobytes())

    def groups(self, read: Mask) -> Iterator[tuple[Reduced, Indices]]:
        """The rows of `read` [row, stream] that are alike, each group with its reduced balances."""
        labels = label_rows(read)
        for label in range(labels.max() + 1):
            rows = np.flatnonzero(labels == label)
            yield self.reduced(read[rows[0]]), rows

    def best_checked(self, read: Mask, block: Indices) -> Indices:
        """The rows that the balances check best. `block` gives the block of each row.

        Each block keeps the rows of one of the `groups`: that with the most rows times dof.
        """
        worth, labels = [], np.empty(len(read), dtype=np.intp)
        for label, (reduced, rows) in enumerate(self.groups(read)):
            labels[rows] = label
            worth.append((reduced.dof + ROUNDING) * np.bincount(block[rows], None, block[-1] + 1))
        return np.flatnonzero(labels == np.argmax(worth, axis=0)[block])

    def _reduce(self, key: bytes) -> Reduced:
        read = np.frombuffer(key, dtype=bool)
        known, unknown = self._rows * read, self._rows[:, ~read]
        # Combinations of balances in which every unread stream cancels.
        constraints = _spaces(_spaces(unknown.T)[1] @ known)[0]
        constraints[np.abs(constraints) < ROUNDING / 1e3] = 0
        observable = read.copy()
        observable[~read] = np.all(np.abs(_spaces(unknown)[1]) < ROUNDING, axis=0)
        infer = np.diag(read.astype(float))
        u, s, vt = np.linalg.svd(unknown, full_matrices=False)
        infer[~read] = -(vt[s > ROUNDING].T / s[s > ROUNDING]) @ u[:, s > ROUNDING].T @ known
        infer[np.abs(infer) < ROUNDING / 1e3] = 0
        return Reduced(constraints, infer, observable, np.sum(constraints**2, axis=0) > ROUNDING**2)


def label_rows(flags: Mask) -> Indices:
    """A number from 0 up for each row, the same for rows that are alike."""
    if np.all(flags == flags[0]):
        return np.zeros(len(flags), dtype=np.intp)
    packed = np.ascontiguousarray(np.packbits(flags, axis=1))
    return np.unique(packed.view(f"V{packed.shape[1]}").ravel(), return_inverse=True)[1]


def diagonal(variances: Floats) -> Floats:
    """Covariance matrices [..., stream, stream] of independent errors [..., stream]."""
    return variances[..., None] * np.eye(variances.shape[-1])


def inverse(matrices: Floats) -> Floats:
    """Most skids have one balance, and a division is far cheaper than a call of LAPACK."""
    return 1 / matrices if matrices.shape[-1] == 1 else np.asarray(np.linalg.inv(matrices))


def times(matrices: Floats, vectors: Floats) -> Floats:
    """Each matrix of a stack, times its own vector."""
    return (matrices @ vectors[..., None])[..., 0]


def _spaces(matrix: Floats) -> tuple[Floats, Floats]:
    """Orthonormal bases, as rows, of a matrix's row space and its null space."""
    _, singular, vt = np.linalg.svd(matrix)
    rank = int(np.sum(singular > ROUNDING))
    return vt[:rank], vt[rank:]
