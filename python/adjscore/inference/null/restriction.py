"""The null model of a linear hypothesis, as a regression of its own, and the columns that it leaves out."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from adjscore.base.arrays import Floats, Ints
from adjscore.base.status import Status, has_finite_estimate
from adjscore.model.batch import Batch
from adjscore.model.categorical import CategoricalModel
from adjscore.model.method import JEFFREYS, MEAN
from adjscore.model.model import Model
from adjscore.model.records import CATEGORY_OFFSET
from adjscore.solver.fit import fit_batch
from adjscore.solver.fitted import Settings

# In standard errors. An efficient score barely moves with an error in the other parameters.
NULL_TOLERANCE = 1e-6
# A weight this small beside the largest of its row is what elimination left of a zero.
_ROUNDING = 1e-12


class Embedding(NamedTuple):
    """The whole model's working parameters are `point` + `matrix` · those of the null model."""

    point: Floats
    matrix: Floats
    tested: Floats  # (p, p): columns that are 0 or span the other directions, each within its own predictor


def is_separable(model: Model, matrix: Floats) -> bool:
    """Whether the null model has an `Embedding`. No row may tie the mean to the dispersion, or a response's own column
    to a shared one, and a parameter must be left.
    """
    blocks = model.mean.shared, slice(model.mean.shared.stop, model.mean.size), model.dispersion.parameters
    involved = sum(matrix[:, block].any(axis=1) * 1 for block in blocks)
    return model.has_rows and len(matrix) < model.p and bool(np.max(involved) == 1)


class Restriction:
    """For the hypothesis L θ = null, each design is split into the tested columns, whose coefficients are L θ, and the
    rest. `model` is the regression on the rest. No row of L may tie the mean to the dispersion.
    """

    takes_whole_columns = True  # whether the null model has no coefficient of a tested column

    def __init__(self, full: Model, matrix: Floats) -> None:
        mean, dispersion, self._full = full.mean, full.dispersion, full
        self.matrix, own = matrix, range(mean.shared.stop, mean.size)
        self.column_matrix = matrix  # the hypothesis, as it weighs the columns of the designs
        solution = _solve_for_pivots(matrix, own)
        self._particular = full.to_working @ solution.particular
        free = full.to_working @ solution.free
        is_own, is_dispersion = solution.free[own].any(axis=0), solution.free[dispersion.parameters].any(axis=0)
        self.keeps_predictor = bool(is_own.any())

        # The user's design of the mean times these is the tested columns, and the rest.
        self.tested_weights: Floats = solution.particular[mean.shared]
        self.rest_weights: Floats = solution.free[mean.shared][:, ~is_own & ~is_dispersion]
        # In the order of the user's columns, so that centring or rescaling one changes nothing.
        self._rest_in_working = free[mean.shared][:, ~is_own & ~is_dispersion]
        self._frames = [
            np.linalg.qr(columns, mode="complete")[0]
            for columns in (self._rest_in_working, np.eye(len(own)), free[dispersion.parameters][:, is_dispersion])
        ]
        self._kept = self._rest_in_working.shape[1], int(self.keeps_predictor), int(is_dispersion.sum())
        self.rest: Floats = mean.columns.T @ self._frames[0][:, : self._kept[0]]
        self._tested = self._particular[mean.shared].T @ mean.columns
        self._predictor_in_tested = solution.particular[own].T
        self._with_predictor = free[mean.shared][:, is_own].T @ mean.columns

        has_dispersion = full.family.predictors == 2
        # A model needs a parameter. If none is left, one column holds a place and is not estimated.
        self.estimated = any(self._kept)
        self.model = Model(
            self.rest if self.estimated else np.ones(full.n),
            dispersion.columns.T @ self._frames[2][:, : self._kept[2]] if has_dispersion else None,
            full.family,
            mean.link,
            dispersion.link if has_dispersion else None,
            has_predictor=self.keeps_predictor,
        )
        self.model = self.model.with_prior() if full.has_prior else self.model
        if self._kept[0] and full.facets is not None:
            # Its own columns are mixtures, which no longer show the discrete ones.
            shared = self.model.mean.shared
            self.model.facets = full.facets.times(
                self._frames[0][:, : self._kept[0]] @ self.model.to_user[shared, shared]
            )

    def embedding(self, null: Floats) -> Embedding:
        """If the hypothesis `is_separable`."""
        from scipy.linalg import block_diag

        frame = block_diag(*self._frames)
        is_free = np.concatenate(
            [np.arange(len(one)) < kept for one, kept in zip(self._frames, self._kept, strict=True)]
        )
        return Embedding(self._particular @ null, frame[:, is_free] @ self.model.to_user, frame * ~is_free)

    @property
    def tests_predictor(self) -> bool:
        """Whether the tested columns differ between responses."""
        return bool(self._predictor_in_tested.any())

    @property
    def covariates(self) -> Floats:
        """The columns of `rest` as the user coded them."""
        return np.asarray(self._full.mean.columns.T @ self._rest_in_working)

    def tested(self, batch: Batch) -> Floats:
        """(responses or 1, rows of L, n)."""
        if not self.tests_predictor:
            return self._tested[None]
        return self._tested + self._predictor_in_tested * batch.fields["predictor"][:, None]

    def tested_residuals(self, batch: Batch) -> Floats:
        """The same, after their regression on the rest."""
        tested = self.tested(batch)
        return np.asarray(tested - tested @ self.rest @ self.rest.T / len(self.rest))

    def null_batch(self, batch: Batch, null: Floats | None = None) -> Batch:
        """The same responses under the null model, with `null` (responses or 1, rows of L) in the offset."""
        fields = dict(batch.fields)
        if not self.keeps_predictor:
            fields.pop("predictor", None)
        elif self._with_predictor.any():
            fields["predictor"] = fields["predictor"] + self._with_predictor
        if null is not None and null.any():
            fields["offset"] = fields.get("offset", 0) + (null[..., None] * self.tested(batch)).sum(axis=1)
            dispersion = self._full.dispersion
            if (moved := null @ self._particular[dispersion.parameters].T).any():
                fields[dispersion.offset] = fields.get(dispersion.offset, 0) + moved @ dispersion.columns
        return Batch(self.model, batch.count, fields)

    def fit(self, null_batch: Batch) -> Floats:
        return finite_parameters(null_batch) if self.estimated else np.zeros((null_batch.count, 1))


class CategoryRestriction(Restriction):
    """For slopes of a categorical model. The columns are split as in its regression.

    Row r of L is tested along tested column `directions[r, 1]`, in the set of slopes `directions[r, 0]`. If those are
    not all the slopes of those columns, the null model is the whole one, with directions fixed.
    """

    def __init__(self, full: CategoricalModel, matrix: Floats) -> None:
        weights = full.by_column(matrix)
        flat = weights.reshape(-1, weights.shape[2])
        columns = flat[_independent_rows(flat)]
        super().__init__(full.regression, columns)
        self.matrix, self._shape = matrix, (full.slope_sets, len(columns))
        self.takes_whole_columns = len(matrix) == full.slope_sets * len(columns)
        self.model = self.categorical = full.on(self.model) if self.takes_whole_columns else full
        self._fixed = np.linalg.qr((matrix @ full.to_user).T)[0]
        # The slopes of the tested columns that give L θ its values.
        self._slopes = _solve_for_pivots(
            (weights @ np.linalg.pinv(columns)).reshape(len(matrix), -1), range(0)
        ).particular
        pivots = np.flatnonzero(self._slopes.any(axis=1))
        self.directions: Ints = np.column_stack(np.unravel_index(pivots, self._shape))
        self.sign = float(np.sign(self._slopes[pivots[0], 0])) if len(matrix) == 1 else 1.0

    def null_batch(self, batch: Batch, null: Floats | None = None) -> Batch:
        smaller = super().null_batch(batch) if self.takes_whole_columns else replace(batch, fixed=self._fixed)
        if null is None or not null.any():
            return smaller
        shifts = (null @ self._slopes.T).reshape(-1, *self._shape) @ self.tested_residuals(batch)
        offsets = self.categorical.offsets_of(shifts).reshape(len(shifts), -1)
        return replace(smaller, fields=smaller.fields | {CATEGORY_OFFSET: offsets})


def restrict(model: Model, matrix: Floats) -> Restriction:
    return CategoryRestriction(model, matrix) if isinstance(model, CategoricalModel) else Restriction(model, matrix)


def _independent_rows(matrix: Floats) -> list[int]:
    """The first that span them all."""
    chosen: list[int] = []
    scaled = matrix / np.abs(matrix).max(axis=0).clip(min=np.finfo(float).tiny)
    for row in np.flatnonzero(matrix.any(axis=1)).tolist():
        if len(chosen) < matrix.any(axis=0).sum() and np.linalg.matrix_rank(scaled[[*chosen, row]]) > len(chosen):
            chosen.append(row)
    return chosen


def finite_parameters(batch: Batch, tol: float = NULL_TOLERANCE) -> Floats:
    """Working parameters that are finite under separation and do not depend on how the design is coded.

    They are those of mean bias reduction, or where that has no root of the Jeffreys penalty, or else NaN.
    """
    first = fit_batch(batch, Settings(MEAN, tol, refuses_far=False))
    theta = np.where(has_finite_estimate(first.status)[:, None], first.theta, np.nan)
    if len(unsolved := np.flatnonzero(first.status == Status.NOT_CONVERGED)):
        second = fit_batch(batch.take(unsolved), Settings(JEFFREYS, tol, refuses_far=False))
        theta[unsolved[second.regular]] = second.theta[second.regular]
    return theta


class _Solution(NamedTuple):
    """L β = null has the solutions β = particular · null + free · anything."""

    particular: Floats
    free: Floats


def _solve_for_pivots(matrix: Floats, own: range) -> _Solution:
    """Gauss-Jordan elimination. A response's `own` column is a pivot only of a row that has no other."""
    rows, p = matrix.shape
    table = np.hstack([matrix, np.eye(rows)]) / np.abs(matrix).max(axis=1, keepdims=True)
    pivots = []
    for row in range(rows):
        table[row, :p] *= np.abs(table[row, :p]) > _ROUNDING
        sizes = np.abs(table[row, :p])
        sizes[own] = 0
        pivot = int(sizes.argmax()) if sizes.any() else own.start
        scaled = table[row] / table[row, pivot]
        table -= np.outer(table[:, pivot], scaled)
        table[row] = scaled
        pivots.append(pivot)
    others = np.setdiff1d(np.arange(p), pivots)
    particular, free = np.zeros((p, rows)), np.eye(p)[:, others]
    particular[pivots], free[pivots] = table[:, p:], -table[:, others]
    return _Solution(particular, free)
