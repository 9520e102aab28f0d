"""Score tests whose units are the rows. The family and the tested column decide which variable is taken as random.

For a shared column, a draw moves its residual on the other columns. For a predictor it moves the outcome's residual.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cached_property

import numpy as np

from adjscore._extension import core
from adjscore.base.arrays import Bools, Floats, Ints
from adjscore.base.columns import is_two_valued, orthonormal_basis, residual_of
from adjscore.inference.chi_square import f_deviate, from_deviate, to_deviate
from adjscore.inference.null.restriction import CategoryRestriction, Restriction
from adjscore.inference.scores.base import ScoreTest
from adjscore.inference.scores.counts import category_deviates, count_deviates, models_counts, null_parameters
from adjscore.inference.scores.draws import Draws, in_parts, tabulated
from adjscore.inference.scores.empirical import Exchangeable
from adjscore.inference.scores.outcome import null_scores, own_shaping_column, shaping_columns, steady_null_scores
from adjscore.model.batch import Batch
from adjscore.model.categorical import CategoricalModel
from adjscore.model.model import Model
from adjscore.solver.start import screen

# A null value that moves the linear predictor by this much gets the forward test alone.
FORWARD_SHIFT = 0.5


def _under_draws(columns: Floats, draws: Draws, count: int, work: Callable[[Ints | slice, Floats], Floats]) -> Floats:
    """Join `work(responses, moved)`, where `moved` is (responses or 1, draws, columns, n)."""
    if len(columns) == 1:
        return work(slice(None), draws.of(columns).swapaxes(1, 2))
    parts = in_parts(count, draws.orders.size * columns.shape[1])
    return np.hstack([work(rows, draws.of(columns[rows]).swapaxes(1, 2)) for rows in parts])


def _part(batch: Batch, rows: Ints | slice) -> Batch:
    return batch if isinstance(rows, slice) or len(rows) == batch.count else batch.take(rows)


class Forward(ScoreTest):
    """The response is a binomial or Poisson count, or a category."""

    def fit(self) -> Floats:
        return null_parameters(self._null_batch) if self.restriction.estimated else np.zeros((self.batch.count, 1))

    def deviates(self, fit: Floats, draws: Draws, solve_above: float = 0.0) -> Floats:
        columns = self.restriction.tested_residuals(self.batch)
        width = len(self.restriction.matrix)
        threshold = float(np.sqrt(from_deviate(np.array([solve_above]), width))[0]) if solve_above else 0.0

        def work(rows: Ints | slice, moved: Floats) -> Floats:
            part, restriction = _part(self._null_batch, rows), self.restriction
            if isinstance(restriction, CategoryRestriction):
                return category_deviates(part, fit[rows], moved, restriction, threshold)
            return count_deviates(part, fit[rows], moved, restriction.estimated, threshold)

        # Moving a predictor one way pairs it with the outcome as moving the outcome the other way would.
        roots = _under_draws(columns, draws.inverse() if self.restriction.tests_predictor else draws, len(fit), work)
        if width == 1:
            return roots
        return tabulated(lambda root: to_deviate(root**2, width), roots, 2 * threshold + 4 if solve_above else 0)

    @cached_property
    def _null_batch(self) -> Batch:
        return self.restriction.null_batch(self.batch, self.null)


class Reversed(ScoreTest):
    """A binary predictor is a logit response on the other columns, against the outcome's residual."""

    def fit(self) -> Floats:
        return null_parameters(self._events)

    def deviates(self, fit: Floats, draws: Draws, solve_above: float = 0.0) -> Floats:
        def work(rows: Ints | slice, moved: Floats) -> Floats:
            return count_deviates(_part(self._events, rows), fit[rows], moved, True, solve_above)

        return _under_draws(_exchangeable_outcome(self).values[:, None], draws, len(fit), work)

    def observed(self, fit: Floats, solve_above: float = 0.0) -> Floats:
        """Away from a null value of 0, a bounded outcome has another shape where the predictor is set, so its residuals
        are not exchangeable. The test turns gradually into the forward one, which allows for that.
        """
        z, model = super().observed(fit, solve_above), self.batch.model
        if self.null is None:
            return z
        values = self.predictor()
        shift = np.abs(self.null[:, 0]) * (np.fmax.reduce(values, axis=1) - np.fmin.reduce(values, axis=1))
        share = np.minimum(shift / FORWARD_SHIFT, 1) * (means_fix_distribution(self.batch) | (not model.has_rows))
        if not share.any():
            return z
        forward = Forward(self.batch, self.restriction, self.null)
        parts = (1 - share, z), (share, forward.observed(forward.fit(), solve_above))
        return np.asarray(sum(np.where(weight > 0, weight * one, 0) for weight, one in parts))

    @cached_property
    def _events(self) -> Batch:
        """The event is the value at which the tested column is higher."""
        batch = self.batch
        values = self.predictor()
        events = np.sign(values - np.fmin.reduce(values, axis=1, keepdims=True))
        weight = {"weight": batch.fields["weight"]} if "weight" in batch.fields else {}
        own = _own_column(self.batch, self.restriction)
        predictor = {"predictor": own} if own.any() else {}
        model = Model(_outcome_design(batch, self.restriction), has_predictor=bool(predictor))
        return Batch(model, batch.count, {"y": events, **weight, **predictor})


class Empirical(ScoreTest):
    """Any predictor, against the outcome's own distribution."""

    def deviates(self, fit: Floats, draws: Draws, solve_above: float = 0.0) -> Floats:
        return _exchangeable_outcome(self).deviates(np.nan_to_num(self.predictor()), draws)


def _exchangeable_outcome(test: ScoreTest) -> Exchangeable:
    restriction, scores = test.restriction, steady_null_scores(test.batch, test.restriction, test.null)
    covariates = np.column_stack([restriction.covariates, shaping_columns(test.batch)])
    columns, own = _outcome_design(test.batch, restriction), _own_column(test.batch, restriction)
    if own.any():
        columns = np.dstack([np.broadcast_to(columns, (len(own), *columns.shape)), own])
    return Exchangeable.of(scores.working_residuals, scores.information, scores.counts, columns, covariates)


def _outcome_design(batch: Batch, restriction: Restriction) -> Floats:
    """The other columns, which are orthogonal with unit mean square, and a basis of what else shapes the outcome."""
    rest, n = restriction.rest, batch.model.n
    columns = np.column_stack([np.ones(n), shaping_columns(batch)])
    return np.column_stack([rest, np.sqrt(n) * orthonormal_basis(residual_of(columns, rest / np.sqrt(n)))])


def _own_column(batch: Batch, restriction: Restriction) -> Floats:
    """(responses or 1, n): what a response's own offset or size adds to that design, which may be nothing."""
    basis = _outcome_design(batch, restriction) / np.sqrt(batch.model.n)
    return residual_of(own_shaping_column(batch).T, basis).T


class Linear(ScoreTest):
    """The t or F test of a Gaussian linear model."""

    def deviates(self, fit: Floats, draws: Draws, solve_above: float = 0.0) -> Floats:
        if not self.restriction.tests_predictor:
            null_batch = self.restriction.null_batch(self.batch, self.null)
            return _linear_deviates(null_batch, draws.of(self.restriction.tested_residuals(self.batch)).swapaxes(1, 2))
        # A partial correlation is symmetric, so the predictor can be the response and the outcome's residual a column.
        batch = self.batch
        fields = {name: values for name, values in batch.fields.items() if name == "size"}
        fields["y"] = self.predictor()
        swapped = replace(batch, model=self.restriction.model, fields=fields)
        # A score is a residual times its weight. What is exchangeable is the residual times the root of that.
        root = np.sqrt(np.where(batch.field("size") > 0, batch.field("size"), np.inf)[: len(fields.get("size", [1]))])
        exchangeable = null_scores(batch, self.restriction, self.null).score / root

        def work(rows: Ints | slice, moved: Floats) -> Floats:
            return _linear_deviates(
                _part(swapped, rows), moved / (root if len(root) == 1 else root[rows])[:, None, None]
            )

        return _under_draws(exchangeable[:, None], draws, batch.count, work)


def _linear_deviates(null_batch: Batch, columns: Floats) -> Floats:
    roots = core.partial_correlations(null_batch.compiled, null_batch.rows, columns)
    width = columns.shape[2]
    residual_df = screen(null_batch).nobs - null_batch.model.mean.size - width
    for df in np.unique(residual_df):
        chosen = slice(None) if (residual_df == df).all() else residual_df == df
        usual = 3 * np.sqrt((width + 4) / max(df, 1))
        sizes = tabulated(lambda root: f_deviate(root**2, width, df), np.abs(roots[:, chosen]), usual)  # noqa: B023
        roots[:, chosen] = np.copysign(sizes, roots[:, chosen])
    return roots


def is_predictor(model: Model, matrix: Floats) -> bool:
    """Whether a hypothesis is about the coefficients of a response's own predictor, and nothing else."""
    return model.has_predictor and set(np.nonzero(matrix)[1].tolist()) <= set(model.own_positions)


def has_saddlepoint(model: Model, matrix: Floats) -> bool:
    """Whether `saddlepoint_tests` takes this hypothesis."""
    if isinstance(model, CategoricalModel):
        # It takes the totals of the categories as given.
        return bool(model.levels.any()) and not model.moves_levels(matrix)
    return models_counts(model) or is_predictor(model, matrix)


def saddlepoint_tests(
    batch: Batch, restriction: Restriction, null: Floats | None = None
) -> Iterator[tuple[Ints, ScoreTest]]:
    """Each test that some of the responses get, with their positions."""
    for test, chosen in _suitable(batch, restriction):
        if len(rows := np.flatnonzero(chosen)):
            yield rows, test(_part(batch, rows), restriction, null if null is None or len(null) == 1 else null[rows])


def _suitable(batch: Batch, restriction: Restriction) -> list[tuple[type[ScoreTest], Bools]]:
    if not (restriction.tests_predictor and len(restriction.matrix) == 1 == batch.model.slope_sets):
        return [(Forward, np.ones(batch.count, bool))]
    binary, bernoulli = is_two_valued(batch.where_present(batch.field("predictor")).T), means_fix_distribution(batch)
    has_own = _own_column(batch, restriction).any(axis=1)
    return [
        (Reversed, binary & has_own),
        (Reversed, binary & ~has_own),
        (Forward, ~binary & bernoulli),
        (Empirical, ~binary & ~bernoulli),
    ]


def means_fix_distribution(batch: Batch) -> Bools:
    """For each response. So they do for a single trial, and for categories that each have their own slopes."""
    if isinstance(model := batch.model, CategoricalModel):
        return np.full(batch.count, model.slope_sets == model.n_predictors)
    is_binomial = batch.model.family._is_binomial and models_counts(batch.model)
    return np.asarray(is_binomial & ~(batch.field("size") > 1).any(axis=1))
