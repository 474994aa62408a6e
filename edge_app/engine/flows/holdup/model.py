"""The regression of one node's imbalance, its prior, and what it predicts.

    φ[i, k] ← λ[k] φ[i, k] + Δx[i]          meter i's flow, high-passed; λ = exp(−1 / τ[k])
    imbalance = Σ θ[i, k] φ[i, k] + calibration error + noise

Every φ dies away, so no θ can explain an imbalance that lasts. The regressors are those of the side
that leads: the outflows on a header, or the inflows at a separator. Both sides together would
explain anything.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from edge_app.engine.arrays import Floats, Mask
from edge_app.engine.flows.balances import RIDGE
from edge_app.engine.flows.limits import DECISIVE, MODEL_ERROR

# Time constants in scans. The first is a plain difference, for a meter that is a scan late. With
# steps of two, their sums match a pressure controller's overshoot to within 1 % of a step.
TAUS = np.r_[1e-3, 2.0 ** np.arange(10)]
DECAY = np.exp(-1 / TAUS)
_AFTER_STEP = DECAY[:, None] ** np.floor(TAUS)  # φ after a unit step, at a few times
_STORED = (1 - DECAY[:, None] ** np.ceil(2 * TAUS)) / (1 - DECAY[:, None])  # and Σ φ
DAMPING = 3.0  # scans by which one meter may well lag another, whatever the scan time
SLOWEST_S = 200.0  # a plant is unlikely to take longer to follow
MISFIT = 0.03  # of the response's peak: one sigma of what the model misses, for each tau
AS_LIKELY = 2.0  # a log Bayes factor that is too small to choose between two priors


@lru_cache(maxsize=4)
def priors(scan_s: float) -> Floats:
    """[reach, tau]: one sigma of each θ, for plants from the quickest to the slowest."""
    reaches = np.unique(np.minimum(TAUS[4::2], max(2 * SLOWEST_S / scan_s, DAMPING)))
    return np.asarray(np.exp(-((TAUS / reaches[:, None]) ** 2) / 2))


class Posterior(NamedTuple):
    theta: Floats  # [leader, tau]
    root: Floats  # [leader, tau, column], of its covariance
    wider: Floats  # [tau]: the next prior. The data cannot rule out a small, slow tail
    standing: float  # the node's calibration error, in sigmas
    factor: float  # the log Bayes factor against no hold-up


class _Fit(NamedTuple):
    """Under one prior. With the posterior precision L Lᵀ, the parameters are  L⁻ᵀ · scores."""

    factor: float
    mixing: Floats  # from the parameters, in sigmas of the prior, to the calibration error and θ
    lower: Floats  # L
    scores: Floats


class Regression(NamedTuple):
    """On one side of a node. Its parameters have independent priors; the first is calibration."""

    leads: Mask  # [stream]
    mixing: Floats  # the regressors are  (calibration, φ [leader × tau], imbalance) · mixing
    sums: Floats  # Σ w zᵀz of those

    @classmethod
    def of(cls, row: Floats, leads: Mask) -> "Regression":
        """With nothing learnt. Each θ is the side's common part, plus one from its own damping."""
        own, count = np.minimum(DAMPING / TAUS, 1)[:, None, None], len(TAUS) * leads.sum()
        each = row[leads, None] * np.linalg.cholesky(1 + own**2 * np.eye(leads.sum()))
        mixing = np.eye(count + 2)
        mixing[1:-1, 1:-1] = np.einsum("kij,kl->ikjl", each, np.eye(len(TAUS))).reshape(
            count, count
        )
        return cls(leads, mixing, 0 * mixing)

    def added(self, sums: Floats) -> "Regression":
        """`sums` are those before mixing."""
        return self._replace(sums=self.sums + self.mixing.T @ sums @ self.mixing)

    def towards(self, other: "Regression", share: float, variance: float) -> "Regression":
        """With a `share` of what `other` has added, and then a random change of each parameter."""
        sums = self.sums + share * (other.sums - self.sums)
        gram, rows = sums[:-1, :-1], sums[:-1]
        sums = sums - variance * rows.T @ np.linalg.solve(variance * gram + np.eye(len(gram)), rows)
        sums[-1, -1] = 0  # not needed
        # Rounded as they are stored, so that a restart changes no result.
        return self._replace(sums=((sums + sums.T) / 2).astype(np.float32).astype(float))

    def posterior(self, scan_s: float) -> Posterior:
        """θ comes from the likeliest prior, and its error from the slowest that is as likely."""
        reaches = priors(scan_s)
        fits = [self._fit(np.concatenate([[1], *[reach] * self.leads.sum()])) for reach in reaches]
        best = max(fits, key=lambda fit: fit.factor)
        slowest = max(k for k, fit in enumerate(fits) if not fit.factor < best.factor - AS_LIKELY)
        mean = best.mixing @ lapack.dtrtrs(best.lower, best.scores, lower=1, trans=1)[0]
        root = fits[slowest].mixing[1:] @ lapack.dtrtri(fits[slowest].lower, lower=1)[0].T
        theta, root = mean[1:].reshape(-1, len(TAUS)), root.reshape(-1, len(TAUS), root.shape[1])
        return Posterior(theta, root, reaches[: slowest + 2][-1], float(mean[0]), best.factor)

    def _fit(self, prior: Floats) -> _Fit:
        used = np.flatnonzero(prior > MISFIT**2)  # the others cannot matter
        prior, rows = prior[used], self.sums[used]
        precision = prior[:, None] * rows[:, used] * prior
        precision.flat[:: len(used) + 1] += 1 + RIDGE * precision.trace()
        lower = lapack.dpotrf(precision, lower=1)[0]
        scores = lapack.dtrtrs(lower, prior * rows[:, -1], lower=1)[0]
        factor = scores[1:] @ scores[1:] / 2 - np.log(lower.diagonal()[1:]).sum()
        return _Fit(float(factor), self.mixing[:-1, used] * prior, lower, scores)


class Response(NamedTuple):
    """How each node's imbalance answers the meters' moves."""

    mean: Floats  # θ [node, stream, tau]; zeros where the plant has shown no hold-up
    root: Floats  # [node, stream, tau, column]: θ's error is  root · u,  with u ~ N(0, I)
    misfit: Floats  # [node, stream, tau]: one sigma of the model's own error, for each tau
    has_holdup: Mask  # [node]: the readings have shown that it has hold-up
    no_holdup: Mask  # [node]: they have shown that it has none
    standing: Floats  # [node]: its calibration error, in sigmas

    @classmethod
    def of(cls, matrix: Floats, regressions: list[Regression], scan_s: float) -> "Response":
        fits = [regression.posterior(scan_s) for regression in regressions]
        mean, misfit = np.zeros((2, *matrix.shape, len(TAUS)))
        root = np.zeros(
            (*mean.shape, 1 + len(TAUS) + max((fit.root.shape[2] for fit in fits), default=0))
        )
        has_holdup = np.array([fit.factor > DECISIVE for fit in fits], dtype=bool)
        for node, ((leads, *_), fit) in enumerate(zip(regressions, fits, strict=True)):
            chance = np.exp(-np.logaddexp(0, -fit.factor) / 2)  # √ of the chance of any hold-up
            root[node, leads, :, 0] = fit.theta * (MODEL_ERROR if has_holdup[node] else chance)
            root[node, leads, :, 1 : 1 + fit.root.shape[2]] = chance * fit.root
            if has_holdup[node]:
                mean[node, leads] = fit.theta
                size = min(np.abs(fit.theta @ _AFTER_STEP / matrix[node, leads, None]).max(), 1)
                misfit[node, leads] = MISFIT * size * np.outer(matrix[node, leads], fit.wider)
        root[..., -len(TAUS) :] = misfit[..., None] * np.eye(len(TAUS))
        no_holdup = ~has_holdup & np.all(np.abs(root) <= MODEL_ERROR, axis=(1, 2, 3))
        standing = np.array([fit.standing for fit in fits])
        return cls(mean, root, misfit, has_holdup, no_holdup, standing)

    def predict(self, regressors: Floats) -> Floats:
        """The rate of hold-up [..., node], from φ [..., stream, tau]."""
        flat = regressors.reshape(*regressors.shape[:-2], -1)
        return np.asarray(flat @ self.mean.reshape(len(self.mean), flat.shape[-1]).T)

    def errors(self, regressors: Floats) -> Floats:
        """[scan, node, error]: independent errors of the hold-up, each at one sigma.

        There is one for each tau's misfit. The last is the effect of θ's error on the mean hold-up
        of these scans.
        """
        if not self.has_holdup.any():
            return np.zeros((len(regressors), len(self.has_holdup), len(TAUS) + 1))
        misfits = (regressors.transpose(2, 0, 1) @ self.misfit.T).transpose(1, 2, 0)
        mean = np.sqrt(self.uncertainty(regressors.mean(axis=0, keepdims=True))) * self.has_holdup
        return np.concatenate([misfits, 0 * misfits[..., :1] + mean[..., None]], axis=2)

    def variance(self, regressors: Floats) -> Floats:
        """[scan, node]"""
        modelled = (MODEL_ERROR * self.predict(regressors)) ** 2
        return np.asarray(modelled + np.sum(self.errors(regressors) ** 2, axis=2))

    def uncertainty(self, regressors: Floats) -> Floats:
        """[scan, node]: the variance from what is not known of θ."""
        flat = regressors.reshape(len(regressors), -1)
        root = self.root.reshape(len(self.root), flat.shape[1], self.root.shape[-1])
        return np.asarray(np.square(flat @ root).sum(axis=2).T)

    def sigma_of_each(self, regressors: Floats) -> Floats:
        """[node, stream, row]: one sigma of the hold-up, if that meter had these φ [row, tau]."""
        pairs = (regressors[:, :, None] * regressors[:, None]).reshape(len(regressors), -1)
        covariance = (self.root @ self.root.mT).reshape(*self.root.shape[:2], pairs.shape[1])
        return np.asarray(np.sqrt(np.abs(covariance @ pairs.T)))

    @property
    def undetermined(self) -> bool:
        """Whether some node has yet to show if it has any hold-up."""
        return bool(np.any(~self.has_holdup & ~self.no_holdup))

    def storage(self) -> Floats:
        """[node]: the most that a step of any meter stores, in scans of that step."""
        return np.asarray(np.abs(self.mean @ _STORED).max(axis=(1, 2), initial=0))

    def to_step(self, scans: int) -> Floats:
        """[node, stream, scan]: the hold-up in each scan after a unit step of a meter."""
        return self.mean @ after_step(scans).T


@lru_cache(maxsize=4)
def after_step(scans: int) -> Floats:
    """φ [scan, tau] after a unit step."""
    return np.asarray(np.exp(-np.minimum(np.arange(scans)[:, None] / TAUS, 100)))


def high_pass(moves: Floats, start: Floats) -> Floats:
    """φ [scan, stream, tau] from Δx [scan, stream], and φ before the first scan."""
    regressors = np.repeat(moves[..., None], len(TAUS), axis=2)
    regressors[0] += DECAY * start
    reach, decay = 1, np.tile(DECAY, (len(start), 1))
    while reach < len(moves):  # each round doubles the scans that are summed
        regressors[reach:] += decay * regressors[:-reach]
        reach, decay = 2 * reach, np.where(decay > 1e-8, decay**2, 0)
    return regressors
