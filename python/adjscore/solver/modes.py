"""Among the roots of equations that maximize something, the highest.

It is the one search for other roots, of free and of constrained fits: cheap hints say where to look, `rivals` says
from where, and the objective decides. bench/roots.py and bench/penalized_limits.py count the modes that are missed.
"""

from collections.abc import Callable
from dataclasses import dataclass
from enum import Enum, auto

import numpy as np

from adjscore.base.arrays import Bools, Floats, Ints
from adjscore.model.batch import Batch
from adjscore.model.method import ML, PENALIZED, Method
from adjscore.model.model import Model
from adjscore.model.records import Likelihood
from adjscore.solver.acceptance import is_far
from adjscore.solver.edges import Solution, solve
from adjscore.solver.equations import has_strayed
from adjscore.solver.iteration import length
from adjscore.solver.rescue import SCORING_PASSES
from adjscore.solver.rivals import (
    Start,
    has_concave_mean,
    is_flat,
    outlying_errors,
    plausible_starts,
    scattered_starts,
    scout,
    starts_along_ridge,
)
from adjscore.solver.trace import trace_phase

# A mode replaces the known one if its objective is higher by this much.
LEAST_GAIN = 1e-6
# A scout that has ended this far below the known mode is followed no further. Unless it is as far below as the second
# number, it shows that the objective is rugged.
SETTLED_BELOW, RIVAL_DEPTH = 1e-2, 2.0
# Hints of another mode: at most this many rows for each parameter, or this many if the dispersion can vanish;
FEW_ROWS, FEW_ROWS_NEAR_EDGE = 6, 15
# a row with more leverage than this;
HIGH_LEVERAGE = 0.5
# an outlying row whose linear predictor has this standard error;
LOOSE_ROW = 1.4
# a dispersion within this many standard errors of its wall;
NEAR_WALL = 4.0
# under a constraint, a row with this leverage, and a standard error that has grown by this factor since the estimate,
# or by the last in few rows.
CONSTRAINED_LEVERAGE, ERROR_GROWTH, ERROR_GROWTH_IN_FEW_ROWS = 0.65, 1.3, 0.9


class Objective(Enum):
    LIKELIHOOD = auto()
    PENALIZED = auto()  # plus half the log determinant of the information
    RESTRICTED = auto()  # less half that of the mean's block: REML


def objective_of(model: Model, method: Method) -> Objective | None:
    """What the equations of `method` maximize in this model, if anything."""
    if method.maximizes:
        return Objective.PENALIZED if method.penalizes else Objective.LIKELIHOOD
    facts = model.family._facts
    if method.median_for_mean or (method.median_for_dispersion and model.dispersion.size):
        return None
    if model.family.predictors == 1 and model.mean.link.name == facts.canonical_link:
        return Objective.PENALIZED
    if facts.normal and model.mean.link._is_identity and model.dispersion.link._is_identity:
        return Objective.RESTRICTED
    return None


def has_one_mode(model: Model, objective: Objective) -> bool:
    """Whether that is known from the model alone."""
    simple_dispersion = model.dispersion.size <= 1 and not model.dispersion.can_vanish
    return simple_dispersion and has_concave_mean(model, penalized=objective is Objective.PENALIZED)


def highest_mode(
    batch: Batch,
    solution: Solution,
    method: Method,
    tol: float,
    max_iter: int,
    basis: Floats | None = None,
    refuses_far: bool = False,
    estimate: Floats | None = None,
) -> Solution:
    """`solution`, changed in place wherever another start leads to a higher mode. A constraint stays as it is.

    The arguments are those of the call of `solve` that gave it. With `refuses_far`, only modes near the data compete.
    `estimate` is the maximum without the constraint.
    """
    model, objective = batch.model, objective_of(batch.model, method)
    if objective is None or has_one_mode(model, objective) or not model.has_design:
        return solution
    hinted = solution.converged & may_have_rivals(batch, solution.theta, solution.information, method, estimate)
    if not (len(rows := np.flatnonzero(hinted)) or _rests_on_few_rows(batch, objective)):
        return solution
    search = _Search(batch, solution, objective, method, tol, min(max_iter, SCORING_PASSES), basis, refuses_far)
    is_rugged = search.climb(rows, plausible_starts)
    if _rests_on_few_rows(batch, objective):
        search.climb(rows[is_rugged | _has_few_rows(model)], scattered_starts)
        search.climb(_flat(batch, solution, method), starts_along_ridge)
    return solution


@dataclass(frozen=True)
class _Search:
    """Works on `solution` in place."""

    batch: Batch
    solution: Solution
    objective: Objective
    method: Method
    tol: float
    max_iter: int
    basis: Floats | None
    refuses_far: bool

    def climb(self, rows: Ints, starts_of: Callable[[Batch, Floats, Floats, Method], list[Start]]) -> Bools:
        """Move to the best mode that the starts reach. Returns where one of them reached a rival of the known mode."""
        is_rugged, held = np.zeros(len(rows), bool), None if self.basis is None else self.basis[rows]
        if not len(rows):
            return is_rugged
        part, known = self.batch.take(rows), self.solution.take(rows)
        limit, best = part.at_limit(held, known.theta), self._height(part, known)
        root = known.theta, known.information, self.method
        for origin, theta in scout(limit, *root, starts_of(limit, *root)):
            if not part.model.dispersion.size:
                # With no edge to settle, a scout has gone far enough to be ranked.
                depth = best[origin] - self._objective(limit.unconstrained().likelihood(origin, theta))
                is_rugged[origin[depth < RIVAL_DEPTH]] = True
                origin, theta = origin[depth < SETTLED_BELOW], theta[depth < SETTLED_BELOW]
            tasks = part.take(origin)
            rivals = solve(tasks, theta, self.method, self.tol, self.max_iter, None if held is None else held[origin])
            heights = np.where(
                has_strayed(tasks, rivals.theta, known.theta[origin]), -np.inf, self._height(tasks, rivals)
            )
            winners = _highest_of_each(origin, heights)
            winners = winners[heights[winners] > best[origin[winners]] + LEAST_GAIN]
            if len(winners):
                trace_phase(f"a mode that is higher by {heights[winners[0]] - best[origin[winners[0]]]:.3g}")
                best[origin[winners]] = heights[winners]
                self.solution.adopt(rows[origin[winners]], rivals, winners)
        return is_rugged

    def _objective(self, likelihood: Likelihood) -> Floats:
        return likelihood.objective(PENALIZED if self.objective is Objective.PENALIZED else ML)

    def _height(self, batch: Batch, solution: Solution) -> Floats:
        """The objective at these solutions; -inf for one that did not converge, or is refused."""
        limit = batch.unconstrained().at_limit(solution.basis, solution.theta)
        height = self._objective(limit.likelihood(limit.rows, solution.theta))
        if self.objective is Objective.RESTRICTED:
            beta = batch.model.mean.parameters
            height = height - np.linalg.slogdet(solution.information[:, beta, beta])[1] / 2
        is_refused = is_far(limit, solution.theta) if self.refuses_far else False
        return np.where(solution.converged & np.isfinite(height) & ~np.asarray(is_refused), height, -np.inf)


def _flat(batch: Batch, solution: Solution, method: Method) -> Ints:
    """The fits at which several rows have a high leverage, and the objective is flat in some direction."""
    rows = np.flatnonzero(solution.converged)
    leverages = batch.unconstrained().leverages(rows, solution.theta[rows])
    rows = rows[(leverages > HIGH_LEVERAGE).sum(axis=1) > 1]
    return np.asarray(rows[is_flat(batch.take(rows), solution.theta[rows], solution.information[rows], method)])


def may_have_rivals(
    batch: Batch, theta: Floats, information: Floats, method: Method, estimate: Floats | None = None
) -> Bools:
    """Whether something cheap hints at another root than `theta`."""
    model, objective, free = batch.model, objective_of(batch.model, method), batch.unconstrained()
    is_thin = has_thin_design(model)
    if model.dispersion.has_wall and not is_thin and objective is not None:
        gamma = model.dispersion.parameters
        return length(theta[:, gamma], information[:, gamma, gamma]) < NEAR_WALL
    if objective is not None and (model.dispersion.size or objective is not Objective.PENALIZED):
        return np.full(batch.count, is_thin)
    # An adjustment is far from linear only where single rows carry the information, or could.
    hinted = np.zeros(batch.count, bool)
    if model.outlying_rows.size:
        hinted = outlying_errors(model, information).max(axis=1) > LOOSE_ROW
    if estimate is not None and _rests_on_few_rows(batch, objective):
        return hinted | _has_loosened(batch, theta, estimate)
    if is_thin:
        # A row's leverage is the sum of one for each predictor.
        hinted |= (
            free.leverages(free.rows, theta).max(axis=1) > HIGH_LEVERAGE * len(model.predictors) * model.slope_sets
        )
    return hinted


def has_thin_design(model: Model) -> bool:
    """Whether there are few rows for each parameter, or one row stands far from the others."""
    if model.n <= (FEW_ROWS_NEAR_EDGE if model.dispersion.can_vanish else FEW_ROWS) * model.p:
        return True
    return model.highest_leverage > HIGH_LEVERAGE


def _rests_on_few_rows(batch: Batch, objective: Objective | None) -> bool:
    """Far from the estimate, a penalty rests on the few rows that are not yet fitted perfectly, and each choice of
    those rows can make a mode.
    """
    return objective is Objective.PENALIZED and not batch.model.dispersion.size and batch.unconstrained() is not batch


def _has_few_rows(model: Model) -> bool:
    """A saturated model does not count, since its penalty has no rows to choose among."""
    return model.p < model.n <= FEW_ROWS * model.p


def _has_loosened(batch: Batch, theta: Floats, estimate: Floats) -> Bools:
    free, hinted = batch.unconstrained(), np.zeros(batch.count, bool)
    rows = np.flatnonzero(free.leverages(free.rows, theta).max(axis=1) > CONSTRAINED_LEVERAGE)
    fixed = batch.constraints()[rows]
    here, at_estimate = (
        np.einsum("mrk,mrk->m", fixed, free.working_covariance(rows, point[rows]) @ fixed)
        for point in (theta, estimate)
    )
    growth = ERROR_GROWTH_IN_FEW_ROWS if _has_few_rows(batch.model) else ERROR_GROWTH
    hinted[rows] = here > growth**2 * at_estimate
    return hinted


def _highest_of_each(origin: Ints, heights: Floats) -> Ints:
    """For each distinct origin, the place of its greatest height."""
    order = np.argsort(-heights, kind="stable")
    return order[np.unique(origin[order], return_index=True)[1]]
