"""What the tests whose units are people share: one score from each person."""

from dataclasses import dataclass

import numpy as np

from adjscore.base.arrays import Bools, Floats, Ints
from adjscore.base.columns import ROUNDING, sums_within, varies_within
from adjscore.inference.scores.base import ScoreTest
from adjscore.inference.scores.draws import in_parts
from adjscore.inference.scores.empirical import Regression
from adjscore.inference.scores.outcome import null_score_sets


@dataclass(frozen=True)
class Rows:
    """What the null model leaves of each row of some images. Arrays are (responses, n).

    The image is the predictor if that is tested, and otherwise the response.
    """

    values: Floats  # of the images, with NaN in the rows left out
    residuals: Floats  # on the scale of the linear predictor
    weights: Floats  # their information; just one row of them, if it is the same for all
    is_void: Bools  # for each response: it is constant, or has no null fit

    @classmethod
    def of(cls, test: ScoreTest) -> list["Rows"]:
        """For each set of slopes that the images have."""
        if not test.restriction.tests_predictor:
            values = test.batch.where_present(test.batch.field("y"))
            sets = null_score_sets(test.batch, test.restriction)
            return [cls._of(values, scores.working_residuals, scores.information) for scores in sets]
        values = test.predictor()
        weights = 1.0 * ~np.isnan(values)
        residuals = values - np.nansum(values, axis=1, keepdims=True) / weights.sum(axis=1, keepdims=True)
        return [cls._of(values, residuals, weights)]

    @classmethod
    def _of(cls, values: Floats, residuals: Floats, weights: Floats) -> "Rows":
        is_constant = ~(np.fmax.reduce(values, axis=1) > np.fmin.reduce(values, axis=1))
        is_void = is_constant | np.isnan(weights).any(axis=1)
        weights = np.nan_to_num(weights / weights.max(axis=1, keepdims=True))
        is_shared = np.abs(weights - weights[:1]).max(initial=0) < ROUNDING
        return cls(values, np.nan_to_num(residuals), weights[:1] if is_shared else weights, is_void)


def person_scores(
    people: Ints, columns: Floats, nuisance: Floats, residuals: Floats, weights: Floats, is_change: bool
) -> Floats:
    """(responses, columns, people): the weighted sum of a column times the residual, over each person's rows.

    `columns` are (responses or 1, columns, n) and `nuisance` is (n, any). Both factors are first regressed on the
    nuisance, and for a change on the people's levels too. That regression has the weights of the null fit, or else an
    error in its estimates would pass for an effect.
    """
    scores = np.empty((len(residuals), columns.shape[1], people.max() + 1))
    for part in in_parts(len(residuals), len(people) * (columns.shape[1] + nuisance.shape[1] + 1)):
        own, tested = (values if len(values) == 1 else values[part] for values in (weights, columns))
        factors = [nuisance.T[None], tested, residuals[part, None]]
        others, tested, left = (_changes(people, one, own) for one in factors) if is_change else factors
        regression = Regression.on(others.swapaxes(1, 2), own, np.sign(own))
        tested, left = (regression.residuals(one * regression.scale[:, None]) for one in (tested, left))
        scores[part] = sums_within(people, (tested * left).T).T
    return scores


def _changes(people: Ints, values: Floats, weights: Floats) -> Floats:
    """(responses or 1, columns, n) less each person's weighted mean, and exactly 0 for one who does not change."""
    totals = sums_within(people, weights.T).T[:, None]
    means = sums_within(people, (values * weights[:, None]).T).T / np.where(totals > 0, totals, 1)
    return np.where(varies_within(people, values.T).T[..., people], values - means[..., people], 0.0)
