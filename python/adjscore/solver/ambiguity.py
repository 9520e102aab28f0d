"""A second root of equations that maximize nothing, and so give no way to choose between two."""

from dataclasses import replace

import numpy as np

from adjscore.base.arrays import Bools
from adjscore.base.status import has_finite_estimate
from adjscore.model.method import JEFFREYS, MEAN
from adjscore.solver.edges import solve
from adjscore.solver.estimates import Estimates
from adjscore.solver.fit import fit_batch
from adjscore.solver.fitted import Fitted
from adjscore.solver.modes import has_thin_design, may_have_rivals, objective_of
from adjscore.solver.rescue import SCORING_PASSES
from adjscore.solver.rivals import Start, plausible_starts, scout
from adjscore.solver.start import default_start

# Scoring needs this many passes only where the equations are far from linear.
SLOW_PASSES = 15
# Estimates differ if they are this many standard errors apart.
DIFFERENT = 0.1


def second_root(estimates: Estimates) -> Fitted | None:
    """Another acceptable root for the first response, if something hints at one and another start leads to it."""
    model, settings = estimates.model, estimates.settings
    is_slow = estimates.n_iter[0] >= SLOW_PASSES
    if objective_of(model, settings.method) or model.is_linear or estimates.fell_back[0]:
        return None
    if not (
        has_finite_estimate(estimates.status[0]) and (is_slow or has_thin_design(model) or model.outlying_rows.size)
    ):
        return None
    fitted = estimates.one(0)
    batch, settings = fitted.batch, fitted.settings
    known = fitted.theta, fitted.limit.information(batch.rows, fitted.theta), settings.method
    if not (is_slow or may_have_rivals(fitted.limit, *known)[0]):
        return None
    neighbour = replace(settings, method=MEAN if settings.method.median_for_dispersion else JEFFREYS)
    starts = [Start(default_start(batch).theta), Start(fit_batch(batch, neighbour).theta)]
    for origin, theta in scout(batch, *known, starts + plausible_starts(batch, *known)):
        found = solve(batch.take(origin), theta, settings.method, settings.tol, min(settings.max_iter, SCORING_PASSES))
        others = fit_batch(batch.take(origin[found.converged]), settings, found.theta[found.converged])
        if len(distinct := np.flatnonzero(has_finite_estimate(others.status) & differing(fitted, others).any(axis=1))):
            return others.take(distinct[:1])
    return None


def differing(fitted: Fitted, others: Fitted) -> Bools:
    """(others, p): the parameters whose estimates are not those of `fitted`."""
    return np.greater(np.abs(others.params - fitted.params), DIFFERENT * np.fmin(fitted.bse, others.bse))
