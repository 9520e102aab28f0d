"""Models that are no regression. They give a score, an information and what else they can, and the kernel here turns
that into every call that the solver and the kinds make.
"""

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from adjscore._extension import core
from adjscore.base.arrays import Floats, Ints
from adjscore.model.batch import Batch, held_directions
from adjscore.model.differences import wald_by_differences
from adjscore.model.family import OpaqueFamily
from adjscore.model.link import BuiltinLink
from adjscore.model.method import BY_EQUATIONS, Method
from adjscore.model.model import Model
from adjscore.model.offers import Offer


class DenseTerms:
    """The contractions of a batch (models, p, ...)."""

    def __init__(self, information: Floats, P: Floats, Q: Floats) -> None:
        self.P, self.Q = P, Q
        self.V, (self.A, self.F, self.J, _, _) = core.dense(information, P, Q)

    def shift(self, method: Method, means: int, V: Floats | None = None) -> Floats:
        """What `method` adds to the scoring step V U. The first `means` parameters are those of the mean."""
        if not method.adjusts:
            return np.asarray(0 * self.V[:, 0])
        F = self.F * np.where(np.arange(self.F.shape[1]) < means, method.median_for_mean, method.median_for_dispersion)
        return np.asarray(times(self.V if V is None else V, self.J if method.penalizes else self.A) - F)


def times(matrices: Floats, vectors: Floats) -> Floats:
    return np.asarray(np.einsum("mrs,ms->mr", matrices, vectors))


class Slopes(NamedTuple):
    score: Floats
    information: Floats


class DenseModel(Model, ABC):
    """All its parameters form one block with no bounds to watch. Its methods get one θ for each response of a batch,
    and give NaN outside the parameter space. Those that `offers` leaves out are never called.
    """

    n_mixed_means = 0  # the leading parameters that get mean bias reduction under the method "mixed"

    def __init__(self, names: list[str], p: int, n: int, offers: Offer) -> None:
        self.names, self.p, self.n, self.offers = names, p, n, offers
        self.family, self.has_predictor, self.tabulated, self.limited = OpaqueFamily(), False, False, self.p
        self.to_user, self.to_working = np.eye(self.p), np.eye(self.p)
        self._set_one_block(BuiltinLink("identity"))

    def kernel_of(self, batch: Batch) -> "DenseKernel":
        return DenseKernel(self, batch)

    @abstractmethod
    def start(self, batch: Batch) -> Floats: ...

    @abstractmethod
    def slopes(self, batch: Batch, theta: Floats) -> Slopes: ...

    @abstractmethod
    def log_likelihood(self, batch: Batch, theta: Floats) -> Floats: ...

    def nobs(self) -> float:
        return self.n

    def third_cumulants(self, batch: Batch, theta: Floats) -> tuple[Floats, Floats]:
        """P and Q."""
        raise NotImplementedError

    def fourth_cumulant(self, batch: Batch, theta: Floats, direction: Floats) -> Floats:
        """Of the score along `direction`."""
        raise NotImplementedError

    def simulated(self, batch: Batch, theta: Floats, rng: np.random.Generator) -> "DenseModel":
        """The same model, with new data for the responses of `batch`."""
        raise NotImplementedError


class DenseKernel:
    """A `Kernel`."""

    def __init__(self, model: DenseModel, batch: Batch) -> None:
        self._model, self._batch, self._basis = model, batch, batch.moving_directions()

    def screen(self, rows: Ints) -> Floats:
        return np.tile([self._model.nobs(), 0.0], (len(rows), 1))

    def start(self, rows: Ints, flat: bool) -> tuple[Floats, Floats]:
        return self._model.start(self._batch.take(rows)), np.ones(len(rows))

    def step(self, rows: Ints, theta: Floats, table: Floats | None, method: str) -> tuple[Floats, ...]:
        score, information = self._model.slopes(self._batch.take(rows), theta)
        how, V = BY_EQUATIONS[method], self._inverse(rows, information)
        step = times(V, score)
        if how.adjusts:
            step += self._terms(rows, theta, information).shift(how, self._model.n_mixed_means, V)
        if self._batch.target is not None:
            target, tangent, _ = self._target(rows, V)
            # A second round removes what rounding left of the first.
            for _round in range(2):
                step -= np.nan_to_num(tangent) * (target * step).sum(axis=1, keepdims=True)
        norm = np.sqrt(np.abs((step * times(information, step)).sum(axis=1)))
        rounding = 2 * np.finfo(float).eps * np.sqrt(np.einsum("mss,ms->m", information, theta**2))
        return step, information, norm, rounding, np.zeros(len(rows))

    def variances(self, rows: Ints, information: Floats, full: bool) -> Floats:
        covariance = self._model.to_user @ self._inverse(rows, information) @ self._model.to_user.T
        return covariance if full else _diagonal(covariance).copy()

    def likelihood(self, rows: Ints, theta: Floats, table: Floats | None) -> Floats:
        part = self._batch.take(rows)
        return self._likelihood(part, theta, self._model.slopes(part, theta).information)

    def wald(self, rows: Ints, theta: Floats, table: Floats | None, method: str, which: Ints) -> tuple[Floats, Floats]:
        return wald_by_differences(self._batch.take(rows), theta, BY_EQUATIONS[method], which)

    def profile(self, rows: Ints, theta: Floats, table: Floats | None, likelihood: bool) -> tuple[Floats, Floats]:
        part = self._batch.take(rows)
        score, information = self._model.slopes(part, theta)
        _, tangent, variance = self._target(rows, self._inverse(rows, information))
        kappa1, kappa3, kappa4 = np.zeros((3, len(rows)))
        if not likelihood:
            terms = self._terms(rows, theta, information)
            kappa3, Q_cubed = (np.einsum("mrst,mr,ms,mt->m", T, tangent, tangent, tangent) for T in (terms.P, terms.Q))
            kappa1 = variance * (kappa3 + Q_cubed) / 2 - (tangent * terms.A).sum(axis=1)
            if Offer.FOURTH_CUMULANTS in self._model.offers:
                kappa4 = self._model.fourth_cumulant(part, theta, tangent)
        heights = self._likelihood(part, theta, information) if likelihood else np.zeros((len(rows), 2))
        return np.column_stack([(tangent * score).sum(axis=1), kappa1, 1 / variance, kappa3, kappa4, heights]), tangent

    def _likelihood(self, part: Batch, theta: Floats, information: Floats) -> Floats:
        has_likelihood = Offer.LIKELIHOOD in self._model.offers
        height = self._model.log_likelihood(part, theta) if has_likelihood else np.full(len(theta), np.nan)
        return np.column_stack([height, np.linalg.slogdet(information)[1]])

    def _terms(self, rows: Ints, theta: Floats, information: Floats) -> DenseTerms:
        return DenseTerms(information, *self._model.third_cumulants(self._batch.take(rows), theta))

    def _target(self, rows: Ints, V: Floats) -> tuple[Floats, Floats, Floats]:
        """The row that picks each task's target, how θ moves with that, and its variance."""
        assert self._batch.target is not None
        target = self._model.to_user[self._batch.target[rows]]
        along = times(V, target)
        variance = (target * along).sum(axis=1)
        return target, along / variance[:, None], variance

    def _inverse(self, rows: Ints, information: Floats) -> Floats:
        """Within the directions that move: B (B'IB)⁻¹ B'. A zero column of B gets a 1, which B removes again."""
        if self._basis is None:
            return core.positive_inverse(information)
        B = self._basis[rows]
        reduced = B.swapaxes(1, 2) @ information @ B + held_directions(B)[..., None] * np.eye(B.shape[1])
        return np.asarray(B @ core.positive_inverse(reduced) @ B.swapaxes(1, 2))


def _diagonal(matrices: Floats) -> Floats:
    return np.diagonal(matrices, axis1=1, axis2=2)
