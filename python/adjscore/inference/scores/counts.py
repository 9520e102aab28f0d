"""Efficient scores of counts or of categories, against their saddlepoint distribution given the totals."""

from collections.abc import Callable
from functools import partial

import numpy as np

from adjscore._extension import core
from adjscore.base.arrays import Floats, Ints
from adjscore.inference.null.restriction import NULL_TOLERANCE, CategoryRestriction, finite_parameters
from adjscore.model.batch import Batch
from adjscore.model.family import BuiltinFamily
from adjscore.model.link import Row
from adjscore.model.method import MEAN, ML
from adjscore.model.model import Model
from adjscore.model.records import Step
from adjscore.solver.newton import rough_scoring_step, solve_by_newton, suits_newton

# Each step leaves about 1/e of the events that bias reduction lends to a group with none.
STEPS_TOWARD_MAXIMUM = 4
# Those steps forget their start, so it is found only to this many standard errors.
START_TOLERANCE = 1e-3
# Where a finite η takes a mean to the end of its range, a whole step would go there. This share leaves 1/e too.
SHARE_TOWARD_WALL = 1 - 1 / np.e
# A move after which the next step is this many times as long has overshot.
OVERSHOT = 1.5


def models_counts(model: Model) -> bool:
    """Whether its responses are binomial or Poisson."""
    family = model.family
    return isinstance(family, BuiltinFamily) and family.discrete and family.predictors == 1


def null_parameters(batch: Batch) -> Floats:
    """Working parameters near those of maximum likelihood, but finite, and the same however the design is coded.

    Bias reduction lends half an event to every empty site or stratum, which moves variance away from the rows that
    carry a test. So its fit is only the start of a few scoring steps.
    """
    if not suits_newton(batch, MEAN):
        return _toward_maximum(batch, finite_parameters(batch, START_TOLERANCE), partial(batch.step, method=ML))
    root, _ = solve_by_newton(batch, MEAN, tol=None)
    theta = _toward_maximum(batch, root.theta, partial(rough_scoring_step, batch))
    if len(left := np.flatnonzero(~root.converged)):
        part = batch.take(left)
        theta[left] = _toward_maximum(part, finite_parameters(part, START_TOLERANCE), partial(part.step, method=ML))
    return theta


def _toward_maximum(batch: Batch, theta: Floats, scoring_step: Callable[[Ints, Floats], Step]) -> Floats:
    share = np.full(batch.count, SHARE_TOWARD_WALL if batch.model.mean.has_finite_end else 1.0)
    step = scoring_step(batch.rows, theta)
    for _ in range(STEPS_TOWARD_MAXIMUM):
        rows = np.flatnonzero(step.norm > NULL_TOLERANCE)
        trial = theta[rows] + share[rows, None] * step.direction[rows]
        there = scoring_step(rows, trial)
        good = there.norm < OVERSHOT * step.norm[rows]
        moved = rows[good]
        theta[moved], step.direction[moved], step.norm[moved] = trial[good], there.direction[good], there.norm[good]
        share[rows[~good]] /= 2
    return theta


def count_deviates(
    null_batch: Batch, theta: Floats, columns: Floats, estimated: bool = True, solve_above: float = 0.0
) -> Floats:
    """(sets, responses): the z of each set of `columns`, (responses or 1, sets, columns, n), beside a null fit.

    Several columns get the z of their combination along their joint score. A series stands in below `solve_above`.
    """
    model, rows = null_batch.model, null_batch.rows
    bounded, odds, canonical_slope = model.family.has_trials, None, None
    if model.tabulated:
        link = null_batch.link_values(model.mean, rows, theta)
        odds = link[Row.VALUE] / link[Row.COMPLEMENT] if bounded else link[Row.VALUE]
        canonical_slope = link[Row.RISE] + link[Row.FALL] if bounded else link[Row.RISE]
    conditional = estimated and model.mean.spans_constant
    return core.saddlepoint_test(
        null_batch.compiled, rows, theta, columns, bounded, conditional, estimated, solve_above, odds, canonical_slope
    )


def category_deviates(
    null_batch: Batch, theta: Floats, columns: Floats, restriction: CategoryRestriction, solve_above: float = 0.0
) -> Floats:
    """The same for a categorical response."""
    (slope_sets, tested), levels = restriction.directions.T, restriction.categorical.levels
    z = core.category_test(
        null_batch.compiled, null_batch.rows, theta, columns, tested, slope_sets, levels, solve_above
    )
    return restriction.sign * z
