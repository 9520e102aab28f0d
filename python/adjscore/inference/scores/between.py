"""A comparison between people: each gives one number for the response, and the people are permuted.

It serves a column that within every person is a multiple b of one other column w. For `arm`, w is the constant and
a person gives their level. For `arm:visit`, w is `visit` and a person gives their slope.
"""

from dataclasses import dataclass, field

import numpy as np

from adjscore.base.arrays import Bools, Floats, Ints
from adjscore.base.columns import (
    ROUNDING,
    centred_within,
    numbered,
    orthonormal_basis,
    residual_of,
    sums_within,
    varies_within,
)
from adjscore.inference.chi_square import to_deviate
from adjscore.inference.null.restriction import Restriction
from adjscore.inference.scores.base import ScoreTest
from adjscore.inference.scores.draws import Draws, in_parts
from adjscore.inference.scores.empirical import Exchangeable, Regression
from adjscore.inference.scores.outcome import MeanScores, null_score_sets
from adjscore.inference.scores.people import Rows, person_scores
from adjscore.model.batch import Batch

# A covariate belongs to the person, and not to the row, if multiples of w hold this share of its variation.
PERSONAL = 0.9
# A column hardly changes of its own accord if the covariates leave less than this share of its change within people,
# and that is less than the second share of all that they leave of it.
JITTER, NEGLIGIBLE = 0.1, 0.01


@dataclass(frozen=True)
class Summary:
    """A person's number is about Σ w r / √Σ w² over their rows. `multiples` has each one's b.

    Beside `arm:visit`, the coefficient of `arm` compares the levels at visit 0, and not the mean levels. So w is first
    regressed on its `partners`: the covariates whose products with b are in the model too.
    """

    people: Ints
    w: Floats
    is_change: bool  # whether w and the partners are centred within people
    multiples: Floats
    partners: Floats

    @classmethod
    def of(cls, people: Ints, w: Floats, is_change: bool, multiples: Floats, covariates: Floats) -> "Summary":
        varying = covariates[:, varies_within(people, covariates).any(axis=0)]
        products = multiples[people, None] * varying
        is_spanned = ~residual_of(products, orthonormal_basis(covariates)).any(axis=0)
        varying = varying[:, products.any(axis=0) & is_spanned]
        varying = centred_within(people, varying) if is_change else varying
        # The number must not depend on b. So of `visit` and `arm:visit`, only the one more like w is a partner.
        chosen: list[int] = []
        for at in np.argsort(-np.abs(w @ varying) / np.linalg.norm(varying, axis=0), kind="stable"):
            if residual_of(varying[:, [at]], orthonormal_basis(multiples[people, None] * varying[:, chosen])).any():
                chosen.append(at)
        return cls(people, w, is_change, multiples, orthonormal_basis(varying[:, chosen]))

    @property
    def lengths(self) -> Floats:
        return np.sqrt(sums_within(self.people, residual_of(self.w[:, None], self.partners)[:, 0] ** 2))

    @property
    def informative(self) -> Bools:
        return np.asarray(self.lengths > ROUNDING * self.lengths.max())

    def numbers(self, rows: Rows) -> Floats:
        """(responses, people)."""
        w = self.w[None, None]
        scores = person_scores(self.people, w, self.partners, rows.residuals, rows.weights, self.is_change)
        return np.asarray(scores[:, 0] / np.where(self.informative, self.lengths, np.inf))

    def nuisance(self, covariates: Floats, alike: Ints) -> Floats:
        """An orthonormal basis of what b is regressed on: the sets of people that are alike, and the b of the personal
        covariates. Those of the rows are left to the null fit: a trace of b in their means would take all of it away.
        """
        centred = centred_within(self.people if self.is_change else 0 * self.people, covariates)
        multiples = _multiples(self.people, self.w, centred)
        held = ((multiples[self.people] * self.w[:, None]) ** 2).sum(axis=0)
        is_personal = held >= PERSONAL * (centred**2).sum(axis=0)
        return orthonormal_basis(np.column_stack([np.eye(alike.max() + 1)[alike], multiples[:, is_personal]]))


def _multiples(people: Ints, w: Floats, columns: Floats) -> Floats:
    """(people, columns): each person's slope on w, through the origin."""
    squares = sums_within(people, w[:, None] ** 2)
    return np.asarray(sums_within(people, w[:, None] * columns) / np.where(squares > 0, squares, np.inf))


def level_summary(people: Ints, column: Floats, covariates: Floats) -> Summary:
    """With w the constant."""
    constant = np.ones(len(people))
    return Summary.of(people, constant, False, _multiples(people, constant, column[:, None])[:, 0], covariates)


def summary_for(people: Ints, column: Floats, covariates: Floats) -> Summary | None:
    """None unless the column is b times w."""
    change, changes = centred_within(people, column[:, None]), centred_within(people, covariates)
    for at in np.flatnonzero(changes.any(axis=0)) if change.any() else ():
        w = covariates[:, at]
        multiples = _multiples(people, w, column[:, None])[:, 0]
        is_multiple = np.abs(column - multiples[people] * w).max() <= ROUNDING * np.abs(column).max()
        # The visit is a multiple of `dose:visit` too. Of the two, w is the one that people have more in common.
        if is_multiple and _unevenness(people, changes[:, at]) <= _unevenness(people, change[:, 0]) + ROUNDING:
            return Summary.of(people, changes[:, at], True, multiples, covariates)
    # Beside the visit, age changes by next to nothing of its own. What is left of it is the age at entry.
    own_change = (residual_of(change, orthonormal_basis(changes)) ** 2).sum()
    whole = (residual_of(column[:, None], orthonormal_basis(covariates)) ** 2).sum()
    if own_change <= min(JITTER * (change**2).sum(), NEGLIGIBLE * whole):
        return level_summary(people, column, covariates)
    return None


def _unevenness(people: Ints, change: Floats) -> float:
    lengths = np.sqrt(sums_within(people, change**2))
    return float(lengths.std() / lengths.mean())


@dataclass(frozen=True)
class Between:
    """For each tested column, its summary and its nuisance. Only people who are `alike` may be exchanged."""

    summaries: list[Summary]
    nuisances: list[Floats]
    alike: Ints

    @classmethod
    def of(cls, summaries: list[Summary], covariates: Floats, alike: Ints) -> "Between":
        alike = numbered(zip(alike, *(one.informative for one in summaries), strict=True))
        return cls(summaries, [one.nuisance(covariates, alike) for one in summaries], alike)

    @property
    def moved(self) -> Floats:
        """(people, tested columns): the residual of each b."""
        pairs = zip(self.summaries, self.nuisances, strict=True)
        return np.hstack([residual_of(one.multiples[:, None], nuisance) for one, nuisance in pairs])

    def test(self, batch: Batch, restriction: Restriction) -> "BetweenTest":
        return BetweenTest(batch, restriction, design=self)


@dataclass(frozen=True)
class BetweenTest(ScoreTest):
    """The statistic is the correlation of b with the people's numbers. For a predictor, b is the outcome's residual."""

    design: Between = field(kw_only=True)

    @property
    def units(self) -> int:
        return len(self.design.alike)

    def fit(self) -> Floats:
        """(responses, tested columns in each set of slopes, people)."""
        sets = Rows.of(self)
        numbers = np.stack([summary.numbers(rows) for rows in sets for summary in self.design.summaries], axis=1)
        numbers[sets[0].is_void] = np.nan
        return numbers

    def deviates(self, fit: Floats, draws: Draws, solve_above: float = 0.0) -> Floats:
        tests_predictor, sets = self.restriction.tests_predictor, self.batch.model.slope_sets
        nuisances = self.design.nuisances * sets
        if len(nuisances) == 1:
            (moved,) = self._outcomes() if tests_predictor else [self._column()]
            # Where the nuisance leaves nothing of the people's numbers, no draw differs from the data.
            is_void = np.isnan(fit[:, 0, 0] + moved.values.sum(axis=1))
            z = np.where(is_void, np.nan, np.nan_to_num(moved.deviates(fit[:, 0], draws)))
        elif tests_predictor:
            outcomes = self._outcomes()
            numbers = np.stack([one.regression.scaled_residuals(fit[:, 0]) for one in outcomes], axis=1)
            z = _joint_deviates(numbers, np.stack([one.values for one in outcomes], axis=1), nuisances, draws)
            z[:, np.isnan(fit[:, 0, 0])] = np.nan
        else:
            numbers = np.stack([residual_of(fit[:, k].T, nuisance).T for k, nuisance in enumerate(nuisances)], axis=1)
            z = _joint_deviates(numbers, np.tile(self.design.moved.T, (1, sets, 1)), nuisances, draws)
        if not tests_predictor and len(gapped := np.flatnonzero(~self.batch.present().all(axis=1))):
            z[:, gapped] /= self._spreads_with_gaps(fit, draws, gapped)
        return z

    def _spreads_with_gaps(self, fit: Floats, draws: Draws, responses: Ints) -> Floats:
        """(draws, responses): the standard deviation of the statistic, over what it is where people are alike.

        People are exchanged by their rows in the table, but their numbers vary by the rows that a response has.
        """
        present = sums_within(self.design.summaries[0].people, self.batch.present()[responses].T.astype(float)).T
        squares = (fit[responses] ** 2).sum(axis=1)
        variances = np.zeros_like(squares)
        for rows in np.unique(present):
            alike = present == rows
            variances += alike * (alike * squares).sum(axis=1, keepdims=True) / alike.sum(axis=1, keepdims=True).clip(1)
        shares, moved = (variances / variances.sum(axis=1, keepdims=True)).T, draws.of(self.design.moved.T)
        ratios = (moved**2 @ shares - (moved @ shares) ** 2).sum(axis=0) / (moved**2).sum(axis=0).mean(axis=1)[:, None]
        return np.sqrt(np.where(ratios > ROUNDING, ratios, np.inf))

    def _column(self) -> Exchangeable:
        ones = np.ones((1, self.units))
        return Exchangeable(self.design.moved.T, Regression.on(self.design.nuisances[0], ones, ones))

    def _outcomes(self) -> list[Exchangeable]:
        (summary,), (nuisance,) = self.design.summaries, self.design.nuisances
        covariates = sums_within(summary.people, self.restriction.covariates) / np.bincount(summary.people)[:, None]

        def of_people(scores: MeanScores) -> Exchangeable:
            total, information = (sums_within(summary.people, one.T).T for one in (scores.score, scores.information))
            present = information > 0
            residuals = np.where(present, total / information, 0.0 * total)
            return Exchangeable.of(residuals, information, present.astype(float), nuisance, covariates)

        return list(map(of_people, null_score_sets(self.batch, self.restriction)))


def _joint_deviates(numbers: Floats, moved: Floats, nuisances: list[Floats], draws: Draws) -> Floats:
    """Of the products of `numbers` (responses, columns, people) with `moved` (responses or 1, columns, people)."""
    if len(moved) > 1 and len(parts := in_parts(len(moved), draws.orders.size * len(nuisances))) > 1:
        return np.hstack([_joint_deviates(numbers[rows], moved[rows], nuisances, draws) for rows in parts])
    residual_df = moved.shape[2] - max(nuisance.shape[1] for nuisance in nuisances)
    covariance = (moved @ moved.swapaxes(1, 2)) * (numbers @ numbers.swapaxes(1, 2)) / residual_df
    precision = np.linalg.pinv(np.nan_to_num(covariance), ROUNDING, hermitian=True)
    # A shuffle is no longer orthogonal to the nuisance, and loses to it a share of its variance.
    shuffled = draws.of(moved).swapaxes(0, 1)
    left = np.stack([b - b @ nuisance @ nuisance.T for b, nuisance in zip(shuffled, nuisances, strict=True)], axis=1)
    kept = (left**2).sum(axis=(1, 3)) / (moved**2).sum(axis=(1, 2))[:, None]
    scores = np.einsum("mci,mcdi->mdc", numbers, left, optimize=True)
    chi_square = ((scores @ precision) * scores).sum(axis=2) / np.where(kept > ROUNDING, kept, np.inf)
    return to_deviate(np.maximum(chi_square.T, 0), len(nuisances))
