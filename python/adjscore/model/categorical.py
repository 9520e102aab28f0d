"""Models of a categorical response. Each rests on a logistic regression, which holds its design and coordinates."""

import copy
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from adjscore._extension import core
from adjscore.base.arrays import Bools, Floats, Ints, Matrix
from adjscore.base.columns import ROUNDING
from adjscore.model.batch import FAR, ORTHOGONAL, Batch
from adjscore.model.differences import wald_by_differences
from adjscore.model.family import CategoricalFamily
from adjscore.model.link import DISTRIBUTION_LINKS, BuiltinLink, Link
from adjscore.model.method import BY_EQUATIONS
from adjscore.model.model import INTERCEPT, MAX_PARAMETERS, Model, read_design
from adjscore.model.offers import Offer
from adjscore.model.records import CATEGORY_OFFSET, Inequalities, Start

# A move takes at most this share of the gap between two thresholds.
GAP_SHARE = 0.5
# A start takes the design to leave at least this share of the latent variance.
LEAST_UNEXPLAINED = 0.25
# Two thresholds that are tied can differ by this much, from rounding.
TIE_ROUNDING = 1e-9
# A block's inequalities have about this many times as many entries as its other arrays.
_INEQUALITIES_ROOM = 8


class CategoryTerms(NamedTuple):
    """Each is (categories, responses, n)."""

    probability: Floats
    change: Floats  # of its log: along a direction, or the variance of that under a covariance matrix


def categorical_model(
    X: Matrix, family: CategoricalFamily, link: str | Link | None, has_predictor: bool, names: Sequence[str] | None
) -> "CategoricalModel":
    links = DISTRIBUTION_LINKS if family.is_ordered else ("logit",)
    name = link.name if isinstance(link, BuiltinLink) else link or family.default_link
    if not isinstance(name, str) or name not in links:
        shown = repr(name) if isinstance(name, str) else "a link of your own"
        raise ValueError(f"the {family.name} family takes the link {', '.join(links)}, and not {shown}")
    if not family.is_ordered:
        return MultinomialModel(Model(X, has_predictor=has_predictor, names=names), family, BuiltinLink(name))
    own = list(names[-1:]) if has_predictor and names is not None and len(names) == np.shape(X)[-1] + 1 else []
    design, names = read_design("X", X, names[:-1] if own and names else names, "x")
    for column in np.flatnonzero((np.ptp(design, axis=0) == 0) & design.any(axis=0)):
        raise ValueError(
            f"{names[column]!r} (column {column}) is constant; drop it, since the cumulative family has thresholds "
            "in place of an intercept"
        )
    names = ["the thresholds", *names, *own]
    regression = Model(CumulativeModel.whole_design(design), has_predictor=has_predictor, names=names)
    return CumulativeModel(regression, family, BuiltinLink(name))


class CategoricalModel(Model, ABC):
    """In a batch, y is the position of the category. There are K = categories − 1 linear predictors."""

    offers = Offer.EVERYTHING & ~Offer.ROWS
    family: CategoricalFamily
    # (p, p): column k raises predictor k of every row toward the later categories. The rest are 0.
    levels: Floats

    def __init__(self, regression: Model, family: CategoricalFamily, link: Link, names: list[str]) -> None:
        self._regression, self.family, self.names = regression, family, names
        self.n, self.p, self.has_predictor = regression.n, len(names), regression.has_predictor
        self.n_categories, self.n_predictors = len(family.categories), len(family.categories) - 1
        if self.p > MAX_PARAMETERS:
            raise ValueError(f"the model has {self.p:,} parameters; the limit is {MAX_PARAMETERS:,}")
        self._set_one_block(link)
        self._recoding = np.eye(self.p)  # from the parameters that `names` has to the user's

    @property
    @abstractmethod
    def predictor_names(self) -> list[str]: ...

    @property
    @abstractmethod
    def _columns(self) -> Floats:
        """The working columns that have slopes."""

    @abstractmethod
    def on(self, regression: Model) -> Self:
        """The same kind of model on another design."""

    @abstractmethod
    def _by_column(self, matrix: Floats) -> Floats: ...

    @abstractmethod
    def jacobian(self, batch: Batch) -> Floats:
        """(responses or 1, K, n, p): of the linear predictors."""

    @abstractmethod
    def _margins(self, batch: Batch) -> Floats:
        """(responses, categories, n, p): a direction makes that category of that row impossible if its product with
        this is positive. It is 0 for the answer itself.
        """

    @abstractmethod
    def offsets_of(self, shifts: Floats) -> Floats:
        """(responses, categories, n), which add `shifts` (responses, slope sets, n) to each xβ."""

    @abstractmethod
    def by_predictor(self, offsets: Floats) -> Floats:
        """(responses, K, n): what the offsets of the categories add to the linear predictors."""

    @abstractmethod
    def _excluding(self, batch: Batch, impossible: Bools) -> Floats:
        """The offsets that make these categories (responses, categories, n) impossible."""

    @abstractmethod
    def likeliest(self, heading: Floats) -> Ints:
        """(responses, n): a category that stays possible as the predictors move by `heading` (responses, K, n)."""

    @abstractmethod
    def start(self, batch: Batch, flat: bool) -> Start:
        """A `flat` one has only the slopes that undo the offset."""

    @property
    def description(self) -> str:
        return f"{self.family.name} family, {self.mean.link.name} link"

    @property
    def regression(self) -> Model:
        return self._regression

    @property
    def n_columns(self) -> int:
        return len(self._columns)

    @property
    def column_names(self) -> list[str]:
        return self.regression.names[self.regression.n_columns - self.n_columns :]

    @property
    def terms(self) -> dict[str, list[int]]:
        return {name: self.coefficients([column]) for column, name in enumerate(self.column_names)}

    @property
    def row_cost(self) -> int:
        return self.n_categories * max(1, self.p // _INEQUALITIES_ROOM)

    @property
    def rises(self) -> Floats:
        """(slope sets, p): the directions that add 1 to each xβ."""
        return np.asarray(self.levels.T[: self.n_predictors].reshape(self.slope_sets, -1, self.p).sum(axis=1))

    def by_column(self, matrix: Floats) -> Floats:
        """(rows, slope sets, the regression's parameters): a hypothesis, as it weighs the columns of the design."""
        return self._by_column(matrix @ self._recoding)

    def moves_levels(self, matrix: Floats) -> bool:
        """Whether a hypothesis is about thresholds or intercepts."""
        weights = matrix @ self.to_user
        return bool((np.abs(weights @ self.levels).max(axis=1) > ROUNDING * np.abs(weights).max(axis=1)).any())

    def totals(self, batch: Batch) -> Floats:
        """(responses, categories)."""
        return core.category_totals(batch.compiled, batch.rows)

    def category_terms(self, batch: Batch, rows: Ints, theta: Floats, along: Floats | None = None) -> CategoryTerms:
        """`along` has a direction or a covariance matrix for each response. By default it is the first of `rises`."""
        along = np.broadcast_to(self.rises[0], theta.shape) if along is None else along
        return CategoryTerms(*core.category_terms(batch.compiled, rows, theta, along))

    def answers(self, batch: Batch) -> Bools:
        """(categories, responses, n)."""
        return np.asarray((batch.field("y") == np.arange(self.n_categories)[:, None, None]) & batch.present())

    def leverages(self, batch: Batch, rows: Ints, theta: Floats) -> Floats:
        probability, variance = self.category_terms(batch, rows, theta, batch.working_covariance(rows, theta))
        return np.asarray((probability * variance).sum(axis=0) * (batch.field("weight") * batch.present())[rows])

    @cached_property
    def highest_leverage(self) -> float:
        return self.regression.highest_leverage

    @cached_property
    def outlying_rows(self) -> Floats:
        """The mean of the linear predictors of each."""
        rows = self.regression.outlying_rows[: self.regression.n_columns]
        if not rows.size:
            return np.zeros((self.p, 0))
        model = self.with_columns(rows, rows[:0])
        return np.asarray(model.jacobian(Batch(model, 1, {"predictor": 0 * rows[:1]}))[0].mean(axis=0).T)

    def kernel_of(self, batch: Batch) -> "CategoryKernel":
        return CategoryKernel(self, batch)

    def inequalities(self, batch: Batch) -> Inequalities:
        margins = self._margins(batch).reshape(batch.count, -1, self.p)
        counts = batch.present() & ~self.answers(batch)
        return Inequalities(
            margins.swapaxes(1, 2), None, np.where(counts, 1, np.nan).swapaxes(0, 1).reshape(margins.shape[:2])
        )

    def fields_at_limit(self, limit: Batch) -> dict[str, Floats]:
        margins = self._margins(limit)
        moved = np.square(margins @ limit.held()[:, None]).sum(axis=3)
        impossible = (moved > ORTHOGONAL**2 * np.square(margins).sum(axis=3)) & limit.present()[:, None]
        offsets = self._excluding(limit, impossible).reshape(limit.count, -1)
        return {CATEGORY_OFFSET: limit.fields.get(CATEGORY_OFFSET, 0) + offsets}

    def unsettled(self, limit: Batch) -> Bools:
        return np.asarray(np.abs(limit.fields[CATEGORY_OFFSET]) < FAR)

    @cached_property
    def kernel(self) -> core.Model:
        link, coordinates = (self.mean.link.name, "unit"), (self.to_user, self.to_working)
        designs = self._columns, self.has_predictor, self.dispersion.columns
        return core.Model(None, link, link, 1, *designs, *coordinates, self.n_categories, self.family.is_ordered)

    def with_rows(self, rows: Ints) -> Self:
        return self.with_columns(self.regression.mean.columns[:, rows], np.empty((0, len(rows))))

    def with_columns(self, mean: Floats, dispersion: Floats) -> Self:
        other = copy.copy(self)
        other._regression, other.n = self.regression.with_columns(mean, dispersion), mean.shape[1]
        other._set_one_block(self.mean.link)
        return other

    def with_combination(self, j: int, row: Floats) -> Self:
        other = super().with_combination(j, row)
        other._recoding = self._recoding.copy()
        other._recoding[j] = row @ self._recoding
        return other

    def _least_squares(self, batch: Batch, values: Floats) -> Start:
        """Of the `values` less the offset. That is the regression's own start, where every answer is a half."""
        fields = {name: batch.fields[name] for name in batch.fields.keys() & {"weight", "predictor"}}
        fields |= {"y": 0 * batch.fields["y"] + 0.5, "offset": batch.fields.get("offset", 0) - values}
        theta, determined = Batch(self.regression, batch.count, fields).kernel.start(batch.rows, True)
        return Start(theta, determined > 0)

    def _design(self, batch: Batch) -> Floats:
        """(responses or 1, n, columns that have slopes)."""
        if not self.has_predictor:
            return self._columns.T[None]
        own = batch.fields["predictor"][..., None]
        return np.concatenate([np.broadcast_to(self._columns.T, (len(own), self.n, self.n_columns)), own], axis=2)


class CumulativeModel(CategoricalModel):
    """P(y ≤ k) = G(α_k − xβ). The regression's first column is a constant, so the others are centred."""

    def __init__(self, regression: Model, family: CategoricalFamily, link: Link) -> None:
        thresholds = [f"{low}|{high}" for low, high in zip(family.labels, family.labels[1:], strict=False)]
        super().__init__(regression, family, link, thresholds + regression.names[1:])
        K, self.to_user, self.to_working = self.n_predictors, np.eye(self.p), np.eye(self.p)
        self.to_user[K:, K:], self.to_working[K:, K:] = regression.to_user[1:, 1:], regression.to_working[1:, 1:]
        self.to_user[:K, K:] = -regression.to_user[0, 1:]
        self.to_working[:K, K:] = regression.to_user[0, 1:] @ regression.to_working[1:, 1:]
        self.levels = np.diag(np.where(np.arange(self.p) < K, -1.0, 0.0))

    @staticmethod
    def whole_design(X: Floats) -> Floats:
        return np.column_stack([np.ones(len(X)), X])

    @property
    def predictor_names(self) -> list[str]:
        return self.names[: self.n_predictors]

    @property
    def intercepts(self) -> list[str]:
        return self.predictor_names

    @property
    def _columns(self) -> Floats:
        return self.regression.mean.columns[1:]

    def on(self, regression: Model) -> Self:
        return type(self)(regression, self.family, self.mean.link)

    def coefficients(self, columns: Sequence[int]) -> list[int]:
        return [self.n_predictors + column for column in columns]

    def _by_column(self, matrix: Floats) -> Floats:
        thresholds, slopes = np.split(matrix, [self.n_predictors], axis=1)
        return np.column_stack([np.abs(thresholds).sum(axis=1), slopes])[:, None]

    def jacobian(self, batch: Batch) -> Floats:
        design, K = self._design(batch), self.n_predictors
        jacobian = np.empty((len(design), K, self.n, self.p))
        jacobian[..., :K], jacobian[..., K:] = np.eye(K)[:, None], -design[:, None]
        return jacobian

    def _margins(self, batch: Batch) -> Floats:
        """Of the category's threshold on the side of the answer."""
        jacobian, side = self.jacobian(batch), np.arange(self.n_categories)[:, None] - batch.field("y")[:, None]
        margins = np.zeros((batch.count, self.n_categories, self.n, self.p))
        np.copyto(margins[:, 1:], jacobian, where=side[:, 1:, :, None] > 0)
        np.copyto(margins[:, :-1], -jacobian, where=side[:, :-1, :, None] < 0)
        return margins

    def inequalities(self, batch: Batch) -> Inequalities:
        """With an equation for each tie."""
        columns, _, sides = super().inequalities(batch)
        gaps = np.diff(np.eye(self.p, self.n_predictors), axis=1)
        columns = np.concatenate([columns, np.broadcast_to(gaps, (batch.count, *gaps.shape))], axis=2)
        return Inequalities(columns, None, np.hstack([sides, np.where(self._ties(batch), 0, np.nan)]))

    def offsets_of(self, shifts: Floats) -> Floats:
        return np.repeat(-shifts, self.n_categories, axis=1)

    def by_predictor(self, offsets: Floats) -> Floats:
        return offsets.reshape(len(offsets), -1, self.n)[:, :-1]

    def _excluding(self, batch: Batch, impossible: Bools) -> Floats:
        is_above = np.arange(self.n_predictors)[:, None] >= batch.field("y")[:, None]
        return np.pad(np.where(is_above, FAR * impossible[:, 1:], -FAR * impossible[:, :-1]), [(0, 0), (0, 1), (0, 0)])

    def likeliest(self, heading: Floats) -> Ints:
        return np.asarray((heading < 0).sum(axis=1))

    def start(self, batch: Batch, flat: bool) -> Start:
        """Least squares of a latent value for each answer, scaled so that its residuals have the spread of those."""
        totals, link = self.totals(batch), self.mean.link.link
        below, size = totals.cumsum(axis=1) + 0.5, totals.sum(axis=1, keepdims=True)
        values = link((below - totals / 2) / (size + 1)) * (not flat)
        values -= (totals * values).sum(axis=1, keepdims=True) / size
        latent = np.take_along_axis(values, np.fmin(batch.field("y"), self.n_predictors).astype(np.intp), axis=1)
        slopes, determined = self._least_squares(batch, latent)
        thresholds = link(below[:, :-1] / (size + 1)) - slopes[:, :1] * self.regression.to_user[0, 0]
        theta = np.hstack([thresholds, slopes[:, 1:]])
        if flat or "offset" in batch.fields:
            return Start(theta, determined)
        fitted = replace(batch, model=self.regression).linear(self.regression.mean, batch.rows, slopes)
        explained = np.einsum("mi,mi,mi->m", fitted, latent, batch.present() * batch.field("weight"))
        left = 1 - explained / (totals * values**2).sum(axis=1).clip(min=ROUNDING)
        return Start(theta / np.sqrt(left.clip(min=LEAST_UNEXPLAINED))[:, None], determined)

    def feasible_share(self, batch: Batch, rows: Ints, theta: Floats, move: Floats) -> Floats:
        """A gap that a held direction opens is infinite, whatever θ has."""
        K = self.n_predictors
        gaps, falls = np.diff(theta[:, :K]), -np.diff(move[:, :K])
        closes = falls > np.maximum(GAP_SHARE * gaps, TIE_ROUNDING)
        if batch.basis is not None:
            closes &= np.square(np.diff(batch.basis[rows, :K], axis=1)).sum(axis=2) > 2 - ORTHOGONAL
        shares = np.divide(GAP_SHARE * gaps, falls, out=np.ones_like(gaps), where=closes & (gaps > 0))
        return np.asarray(shares.min(axis=1, initial=1))

    def is_outside(self, batch: Batch, theta: Floats) -> Bools:
        """The kernels keep the gap between tied thresholds as they find it."""
        is_open = np.abs(np.diff(theta[:, : self.n_predictors])) > TIE_ROUNDING * np.abs(theta).max(axis=1)[:, None]
        return np.asarray((is_open & self._ties(batch)).any(axis=1))

    def _ties(self, batch: Batch) -> Bools:
        return np.asarray(self.totals(batch)[:, 1:-1] == 0)


class MultinomialModel(CategoricalModel):
    """log(π_k/π_0) = xβ_k + offset."""

    has_slopes_by_category = True

    def __init__(self, regression: Model, family: CategoricalFamily, link: Link) -> None:
        names = [f"{label}:{name}" for label in family.labels[1:] for name in regression.names]
        super().__init__(regression, family, link, names)
        self.slope_sets = self.n_predictors
        each, mean = np.eye(self.slope_sets), regression.mean
        self.to_user, self.to_working = (
            np.asarray(np.kron(each, one)) for one in (regression.to_user, regression.to_working)
        )
        constant = np.r_[mean.columns.mean(axis=1) * mean.spans_constant, [0] * self.has_predictor]
        self.levels = np.pad(np.kron(each, constant[:, None]), [(0, 0), (0, self.p - self.slope_sets)])

    @property
    def predictor_names(self) -> list[str]:
        return self.family.labels[1:]

    @property
    def intercepts(self) -> list[str]:
        return [f"{label}:{INTERCEPT}" for label in self.predictor_names]

    @property
    def _columns(self) -> Floats:
        return self.regression.mean.columns

    def on(self, regression: Model) -> Self:
        return type(self)(regression, self.family, self.mean.link)

    def coefficients(self, columns: Sequence[int]) -> list[int]:
        return [first + column for first in range(0, self.p, self.regression.p) for column in columns]

    def _by_column(self, matrix: Floats) -> Floats:
        return matrix.reshape(len(matrix), self.slope_sets, -1)

    def jacobian(self, batch: Batch) -> Floats:
        blocks = np.einsum("kl,mis->mkils", np.eye(self.slope_sets), self._design(batch))
        return np.asarray(blocks.reshape(-1, self.slope_sets, self.n, self.p))

    def _margins(self, batch: Batch) -> Floats:
        signs = self.answers(batch)[1:].transpose(1, 2, 0)[:, None] - np.eye(self.n_categories)[:, None, 1:]
        margins = signs[..., None] * self._design(batch)[:, None, :, None]
        return np.asarray(margins.reshape(batch.count, self.n_categories, self.n, self.p))

    def offsets_of(self, shifts: Floats) -> Floats:
        return np.pad(shifts, [(0, 0), (1, 0), (0, 0)])

    def by_predictor(self, offsets: Floats) -> Floats:
        offsets = offsets.reshape(len(offsets), -1, self.n)
        return offsets[:, 1:] - offsets[:, :1]

    def _excluding(self, batch: Batch, impossible: Bools) -> Floats:
        return np.where(impossible, -FAR, 0.0)

    def likeliest(self, heading: Floats) -> Ints:
        return np.asarray(self.offsets_of(heading).argmax(axis=1))

    def start(self, batch: Batch, flat: bool) -> Start:
        """The odds of the totals. What no slope can undo of the offsets is taken from the intercepts: by default so
        that no category is certain in any row, and for a `flat` start on average.
        """
        totals, (undoing, determined) = self.totals(batch), self._least_squares(batch, np.zeros((1, self.n)))
        log_odds, undoing = np.log((totals[:, 1:] + 0.5) / (totals[:, :1] + 0.5)), undoing * (batch.fixed is None)
        if batch.fields.keys() & {"offset", CATEGORY_OFFSET}:
            left = replace(batch, model=self.regression).eta(self.regression.mean, batch.rows, undoing)[:, None]
            left = left + (self.by_predictor(batch.fields[CATEGORY_OFFSET]) if CATEGORY_OFFSET in batch.fields else 0)
            left = np.where(batch.present()[:, None], left, np.nan)
            top = np.fmax.reduce(left, axis=2, keepdims=True)
            mean = _mean_present(left - top) if flat else np.log(_mean_present(np.exp(left - top)))
            log_odds -= top[..., 0] + mean
        return Start(np.tile(undoing, self.slope_sets) + core.multiply(log_odds, self.rises), determined)


def _mean_present(values: Floats) -> Floats:
    return np.asarray(np.nansum(values, axis=-1) / (~np.isnan(values)).sum(axis=-1))


class CategoryKernel:
    """A `Kernel`. The sums of a pass are the compiled batch's own."""

    def __init__(self, model: CategoricalModel, batch: Batch) -> None:
        self._model, self._batch, self._compiled = model, batch, batch.compiled

    def screen(self, rows: Ints) -> Floats:
        part = self._batch.take(rows)
        strays = np.isinf(part.field("y")) & part.present()
        return np.column_stack([core.category_totals(self._compiled, rows).sum(axis=1), strays.sum(axis=1)])

    def start(self, rows: Ints, flat: bool) -> tuple[Floats, Floats]:
        theta, determined = self._model.start(self._batch.take(rows), flat)
        return theta, determined.astype(float)

    def step(self, rows: Ints, theta: Floats, table: Floats | None, method: str) -> tuple[Floats, ...]:
        return self._compiled.step(rows, theta, table, method)

    def variances(self, rows: Ints, information: Floats, full: bool) -> Floats:
        return self._compiled.variances(rows, information, full)

    def likelihood(self, rows: Ints, theta: Floats, table: Floats | None) -> Floats:
        return self._compiled.likelihood(rows, theta, table)

    def wald(self, rows: Ints, theta: Floats, table: Floats | None, method: str, which: Ints) -> tuple[Floats, Floats]:
        return wald_by_differences(self._batch.take(rows), theta, BY_EQUATIONS[method], which)

    def profile(self, rows: Ints, theta: Floats, table: Floats | None, likelihood: bool) -> tuple[Floats, Floats]:
        return self._compiled.profile(rows, theta, table, likelihood)
