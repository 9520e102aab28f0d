"""What a permutation test of one hypothesis rearranges."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from adjscore.base.arrays import Floats, Ints
from adjscore.base.columns import centred_within, levels, numbered, orthonormal_basis, residual_of, varies_within
from adjscore.inference.null.restriction import restrict
from adjscore.inference.scores.between import Between, level_summary, summary_for
from adjscore.inference.scores.draws import Draws
from adjscore.inference.scores.flips import Flips
from adjscore.inference.scores.outcome import shaping_columns
from adjscore.inference.scores.rows import is_predictor
from adjscore.inference.scores.sampled import SumTables, suits_sampled_sums
from adjscore.model.categorical import CategoricalModel
from adjscore.model.spec import Data, Matrix, ModelSpec
from adjscore.study.exchange import Dependence, Exchange, Permutations, SignFlips
from adjscore.study.hypothesis import Hypothesis
from adjscore.study.source import dense

# Changes of a predictor are tested if they hold this share of its variation, over all the responses.
_LEAST_CHANGE = 0.05


@dataclass(frozen=True)
class Units:
    """`people` says how each person gives a score, if they are the units."""

    exchange: Exchange
    people: Between | Flips | None = None


class Shuffle:
    """Rearranges the residual of the tested columns on the others, or for a predictor that of the outcome.

    It has `count` draws: as many as were `asked` for, unless fewer exhaust the arrangements. The blocks of `responses`
    are read only to see whether a predictor varies within people.
    """

    def __init__(
        self,
        hypothesis: Hypothesis,
        spec: ModelSpec,
        dependence: Dependence,
        seed: int,
        asked: int,
        responses: Iterable[Data] = (),
    ) -> None:
        self.hypothesis, self._spec, self._dependence = hypothesis, spec, dependence
        self._model = model = spec.model()
        self._X = model.whole_design(np.asarray(dense(spec.X), dtype=np.float64).reshape(dependence.n, model.n_columns))
        self._tests_predictor = is_predictor(model, hypothesis.matrix)
        self._check(seed)
        self._seed, self.restriction = int(seed), restrict(model, hypothesis.matrix)
        if dependence.people is not None and not self.restriction.takes_whole_columns:
            raise ValueError(f"with `groups=`, a term is tested in all categories at once, so not {hypothesis.name!r}")
        self._tested, self._rest = self._X @ self.restriction.tested_weights, self._X @ self.restriction.rest_weights
        self.residual = residual_of(self._tested, orthonormal_basis(self._rest))
        self.units = self._predictor_units(responses) if self._tests_predictor else self._column_units()
        others = self.units.exchange.count(asked + 1) - 1
        # An outcome that has no other arrangement is drawn all the same, and every p-value is then 1.
        self.is_exhaustive, self.count = 0 < others <= asked, min(others, asked) or asked

    @property
    def flips_signs(self) -> bool:
        return isinstance(self.units.exchange, SignFlips)

    @cached_property
    def sum_tables(self) -> SumTables | None:
        """If rows are permuted freely, in a design that suits them."""
        is_free = self._dependence.blocks is None and self._dependence.people is None
        suits = is_free and suits_sampled_sums(self._model, self.restriction, self._tested, self.residual)
        return SumTables(self.residual[:, 0]) if suits else None

    def draws(self, numbers: range) -> Draws:
        if self.is_exhaustive:
            return self.units.exchange.listed(range(numbers.start + 1, numbers.stop + 1))
        return self.units.exchange.random(self._seed, numbers)

    def permuted(self, spec: ModelSpec, draws: Draws) -> Iterator[ModelSpec]:
        """The model under each of these draws of the rows."""
        if self._tests_predictor:
            fitted, residual = _regress(np.c_[dense(spec.data["predictor"])], orthonormal_basis(self._X))
            # The list is of the outcome's arrangements. Random ones are as good either way round.
            orders = (draws.inverse() if self.is_exhaustive else draws).orders
            return (spec.with_data({"predictor": fitted + residual[order]}) for order in orders)
        given = slice(self._X.shape[1] - self._model.n_columns, self._X.shape[1])
        X, weights = self._X[:, given], self.restriction.column_matrix[:, given]
        moved = draws.of(self.residual.T).transpose(1, 2, 0)
        return (replace(spec, X=X + (columns - self.residual) @ weights) for columns in moved)

    def _check(self, seed: object) -> None:
        name = self.hypothesis.name
        if not isinstance(seed, int | np.integer) or seed < 0:
            raise ValueError(f"seed must be an integer, 0 or more, not {seed!r}")
        if "freq_weights" in self._spec.data:
            raise ValueError(
                "a row with a frequency weight is several subjects, and cannot be permuted; repeat the row"
            )
        if np.any(self.hypothesis.null):
            raise ValueError(f"{name!r} cannot be tested by permutation, whose null value is always 0")
        model, matrix = self._model, self.hypothesis.matrix
        if isinstance(model, CategoricalModel) and model.moves_levels(matrix):
            raise ValueError(f"{name!r} is a threshold or an intercept, which permuting subjects cannot test")
        if np.delete(matrix, model.coefficients(range(model.n_columns)), axis=1).any() and not self._tests_predictor:
            raise ValueError(
                f"{name!r} cannot be tested by permutation, which takes terms of the mean model, and a predictor only "
                "on its own"
            )

    def _column_units(self) -> Units:
        people, blocks = self._dependence.people, self._dependence.row_blocks
        if self._is_symmetric_level():
            if people is None:
                return Units(SignFlips(np.asarray(self.residual.any(axis=1))))
            return self._flips(Flips.of(people, False, self._tested, self._rest))
        if people is None:
            if not varies_within(blocks, self._tested).any():
                raise self._constant("")
            return Units(Permutations(blocks, _ties(self.residual)))
        summaries = [summary_for(people, column, self._rest) for column in self._tested.T]
        if len(found := [one for one in summaries if one is not None]) == len(summaries):
            between = Between.of(found, self._rest, self._dependence.by_person(blocks))
            if between.moved.any():
                return Units(Permutations(between.alike, _ties(between.moved)), between)
            if not any(one.is_change for one in found):
                raise self._constant(" among people with equally many rows")
        return self._flips(Flips.of(people, True, self._tested, self._rest))

    def _is_symmetric_level(self) -> bool:
        """Whether the null model has no constant though the full one has, and its errors are symmetric."""
        model, constant = self._model.regression, np.ones((len(self._X), 1))
        is_level = model.mean.spans_constant and residual_of(constant, orthonormal_basis(self._rest)).any()
        return bool(is_level and model.family._facts.symmetric and model.mean.link.name == "identity")

    def _constant(self, among: str) -> ValueError:
        name, where = self.hypothesis.name, "" if self._dependence.blocks is None else " within each block"
        if np.ptp(self._tested, axis=0).any():
            return ValueError(f"{name!r} is constant{among}{where}, so permuting subjects cannot test it")
        return ValueError(
            f"{name!r} is constant, so permuting subjects cannot test it. Sign flips can, but they need a symmetric "
            "family, such as gaussian, with the identity link"
        )

    def _predictor_units(self, responses: Iterable[Data]) -> Units:
        people, ties = self._dependence.people, self._outcome_ties()
        if people is None:
            return Units(Permutations(self._dependence.row_blocks, ties))
        covariates = np.column_stack([self._rest, shaping_columns(self._spec.batch())])
        if self._both_change(people, responses):
            return self._flips(Flips.of(people, True, covariates[:, :0], covariates))
        summary = level_summary(people, np.zeros(len(people)), self._rest[:, :0])
        between = Between.of([summary], covariates, self._dependence.by_person(self._dependence.row_blocks))
        return Units(Permutations(between.alike, self._dependence.by_person(ties)), between)

    def _both_change(self, people: Ints, responses: Iterable[Data]) -> bool:
        """If the outcome or the predictor hardly changes within people, only people can be compared."""
        outcome_changes, within, total = False, 0.0, 0.0
        for block in responses:
            y, predictor = (1.0 * np.c_[dense({**self._spec.data, **block}[name])] for name in ("Y", "predictor"))
            outcome_changes |= bool(varies_within(people, y).any())
            within += (centred_within(people, predictor) ** 2).sum()
            total += (centred_within(0 * people, predictor) ** 2).sum()
        return outcome_changes and within > _LEAST_CHANGE * total

    def _outcome_ties(self) -> Ints:
        """Rows are tied if they agree in all but the predictor."""
        shared = [values for name, values in self._spec.data.items() if name != "predictor"]
        if any(np.ndim(values) == 2 for values in shared):
            return np.arange(len(self._X))
        designs = [self._X] if self._spec.Z is None else [self._X, dense(self._spec.Z)]
        vectors = [np.broadcast_to(values, len(self._X)) for values in shared]
        return numbered(map(tuple, np.column_stack([*designs, *vectors]).astype(float)))

    @staticmethod
    def _flips(design: Flips) -> Units:
        return Units(SignFlips(design.informative), design)


def _ties(columns: Floats) -> Ints:
    return numbered(zip(*map(levels, columns.T), strict=True))


def _regress(predictor: Matrix, basis: Floats) -> tuple[Floats, Floats]:
    """Fitted values and residuals of each column. Each is fitted on the rows it has, and keeps NaN as a residual."""
    values = np.asarray(predictor, dtype=np.float64)
    present = np.isfinite(values)
    slopes = basis.T @ np.where(present, values, 0)
    gapped = ~present.all(axis=0)
    if gapped.any() and basis.size:
        grams = np.einsum("ir,is,iv->vrs", basis, basis, present[:, gapped], optimize=True)
        slopes[:, gapped] = np.einsum("vrs,sv->rv", np.linalg.pinv(grams, 1e-10, hermitian=True), slopes[:, gapped])
    fitted = basis @ slopes
    return fitted, values - fitted
