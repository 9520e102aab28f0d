"""A mean over people: each gives one score, whose sign is flipped.

It serves a change within people, such as `visit`, and the intercept of a symmetric response.
"""

from dataclasses import dataclass, field

import numpy as np

from adjscore.base.arrays import Bools, Floats, Ints
from adjscore.base.columns import ROUNDING, centred_within, orthonormal_basis, residual_of, sums_within, varies_within
from adjscore.inference.chi_square import f_deviate
from adjscore.inference.null.restriction import Restriction
from adjscore.inference.scores.base import ScoreTest
from adjscore.inference.scores.draws import Draws, tabulated
from adjscore.inference.scores.outcome import null_score_sets
from adjscore.inference.scores.people import Rows, person_scores
from adjscore.model.batch import Batch

# The statistic is tabulated up to this many standard deviations.
USUAL = 5.0


@dataclass(frozen=True)
class Flips:
    """The columns are centred within people if this `is_change`. `tested` has none for a predictor."""

    people: Ints
    is_change: bool
    tested: Floats
    nuisance: Floats
    weights: Floats  # of each person
    informative: Bools  # for each person

    @classmethod
    def of(cls, people: Ints, is_change: bool, tested: Floats, covariates: Floats) -> "Flips":
        """Where people change at their own rates, one who was followed for long would outweigh the rest. So a
        person's score is divided by about the length of their part of the column, but not by much less than is usual.
        """
        if is_change:
            tested, covariates = centred_within(people, tested), centred_within(people, covariates)
        nuisance = orthonormal_basis(covariates)
        directions = orthonormal_basis(residual_of(tested, nuisance))
        squares = sums_within(people, (directions**2).sum(axis=1)) if tested.size else np.bincount(people) - 1.0
        weights = (squares + squares.mean()) ** -0.5
        return cls(people, is_change, directions, nuisance, weights, squares > ROUNDING**2 * squares.max())

    def test(self, batch: Batch, restriction: Restriction) -> "FlipTest":
        return FlipTest(batch, restriction, design=self)

    def lengths_kept(self, columns: Floats, signs: Floats) -> Floats:
        """(responses or 1, draws). Flipped, the `columns` (responses or 1, columns, n) are no longer orthogonal to the
        nuisance, and lose a share to it.
        """
        flat = columns.reshape(-1, len(self.people)).T
        flat = residual_of(centred_within(self.people, flat) if self.is_change else flat, self.nuisance)
        lost = np.zeros((len(signs), flat.shape[1]))
        for other in self.nuisance.T:
            lost += (signs @ sums_within(self.people, flat * other[:, None])) ** 2
        shares = np.nan_to_num(lost / (flat**2).sum(axis=0))
        kept = 1 - shares.T.reshape(len(columns), -1, len(signs)).mean(axis=1)
        return np.sqrt(np.where(kept > ROUNDING, kept, np.inf))


@dataclass(frozen=True)
class FlipTest(ScoreTest):
    """The statistic is Student's t of the people's scores, or Hotelling's T² of several."""

    design: Flips = field(kw_only=True)

    @property
    def units(self) -> int:
        return len(self.design.informative)

    def fit(self) -> Floats:
        """(responses, tested columns, people): the scores, made orthonormal."""
        design, sets, columns = self.design, Rows.of(self), self._columns()

        def of_people(rows: Rows) -> Floats:
            weights = rows.weights * design.weights[design.people]
            return person_scores(design.people, columns, design.nuisance, rows.residuals, weights, design.is_change)

        scores, rows = np.hstack(list(map(of_people, sets))) * design.informative, sets[0]
        if design.is_change:
            # Where nobody changes, the residuals still follow the fitted means, and a ratio would make much of that.
            scores[~varies_within(design.people, rows.values.T).any(axis=0)] = 0
        left, sizes, right = np.linalg.svd(np.nan_to_num(scores), full_matrices=False)
        whitened: Floats = (left * (sizes > ROUNDING * sizes[:, :1])[:, None]) @ right
        whitened[rows.is_void | np.isnan(columns).any(axis=(1, 2))] = np.nan
        return whitened

    def deviates(self, fit: Floats, draws: Draws, solve_above: float = 0.0) -> Floats:
        signs = draws.of(np.ones(self.units))
        count, width = self.design.informative.sum(), fit.shape[1]
        sums = (fit.reshape(-1, self.units) @ signs.T).reshape(len(fit), width, len(signs))
        residual_df = np.array(max(count - width, 1))

        def deviate(root: Floats) -> Floats:
            return f_deviate(-np.log1p(-np.minimum(root**2 / count, 1 - ROUNDING)), width, residual_df)

        z = tabulated(deviate, np.linalg.norm(sums, axis=1), min(USUAL, 0.9 * np.sqrt(count)))
        kept = self.design.lengths_kept(self._columns(), signs)
        return np.asarray((np.copysign(z, sums[:, 0]) if width == 1 else z) / kept).T

    def _columns(self) -> Floats:
        """(responses or 1, columns, n): what the images are set against. For a predictor, that is the outcome."""
        if self.restriction.tests_predictor:
            return np.stack([one.working_residuals for one in null_score_sets(self.batch, self.restriction)], axis=1)
        return self.design.tested.T[None]
