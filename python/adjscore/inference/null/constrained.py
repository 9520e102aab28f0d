"""The two fits behind a test of several parameters: the maximum, and the maximum under the hypothesis."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from adjscore.base.arrays import Floats, Ints
from adjscore.base.status import Status, has_estimate
from adjscore.inference.contrast import combinations, varies_along
from adjscore.inference.null.restriction import Restriction, is_separable
from adjscore.model.batch import NEGLIGIBLE, Batch, held_directions
from adjscore.model.method import JEFFREYS, ML, Method
from adjscore.model.model import Model
from adjscore.solver.edges import solve
from adjscore.solver.equations import has_strayed
from adjscore.solver.fit import fit_batch
from adjscore.solver.fitted import Fitted, Settings
from adjscore.solver.limits import undetermined
from adjscore.solver.modes import Objective, has_one_mode, highest_mode
from adjscore.solver.separation import find_separation
from adjscore.solver.start import default_start

# Of a constrained fit, in standard errors.
TOLERANCE = 1e-7


def maximum(fitted: Fitted, method: Method) -> Fitted:
    """The fits that maximize the likelihood or the penalized one, whatever was fitted.

    They start from the fit only where there is one mode, so that the start cannot matter, or no better start is known.
    """
    model, settings = fitted.batch.model, fitted.settings.auxiliary(method)
    same = JEFFREYS if method.penalizes and not model.dispersion.has_wall else method
    if fitted.settings.method != same:
        is_concave = has_one_mode(model, Objective.PENALIZED if method.penalizes else Objective.LIKELIHOOD)
        return fit_batch(fitted.batch, settings, fitted.theta if is_concave or not model.has_design else None)
    # The fit may have refused a maximum as an estimate, which a test can still use.
    refused = np.flatnonzero(fitted.status == Status.NOT_CONVERGED)
    if not len(refused) or not fitted.settings.refuses_far:
        return fitted
    best, again = fitted.copy(), fit_batch(fitted.batch.take(refused), settings)
    best.adopt(refused, again, has_estimate(again.status))
    return best


def highest_objective(best: Fitted) -> Floats:
    """The log likelihood of each of these fits, penalized if they are."""
    top, rows = np.full(best.batch.count, np.nan), best.solved
    top[rows] = best.limit.likelihood(rows, best.theta[rows]).objective(best.settings.method)
    return top


class Reparameterized(NamedTuple):
    fitted: Fitted
    which: Ints  # the one parameter that is the combination


def as_parameter(fitted: Fitted, row: Floats) -> Reparameterized:
    """The same fits, with the combination `row` of the parameters in place of the first that it involves.

    It serves the kinds that do not depend on the method, since a median estimate belongs to its own parameters.
    """
    j = int(np.flatnonzero(row)[0])
    model = fitted.batch.model.with_combination(j, row)
    batch = replace(fitted.batch, model=model)

    params, bse = fitted.params.copy(), fitted.bse.copy()
    params[:, j] = fitted.theta @ model.to_user[j]
    bse[:, j] = combinations(fitted, row[None], np.zeros(1)).se[:, 0]
    if fitted.basis is not None:
        # A combination that a held direction moves diverges as its terms do, or else as that direction goes.
        at_edge, used = replace(batch, basis=fitted.basis), row != 0
        of_terms = fitted.params[:, used] @ row[used]
        heading = (at_edge.held() @ fitted.theta[..., None])[..., 0] @ model.to_user[j]
        limit = np.where(np.isnan(of_terms), np.copysign(np.inf, heading), of_terms)
        params[:, j] = np.where(undetermined(at_edge)[:, j], limit, params[:, j])
    return Reparameterized(replace(fitted, batch=batch, params=params, bse=bse), np.array([j]))


class _Subspace(NamedTuple):
    """The working parameters that satisfy a hypothesis: `point`, plus any combination of the columns of `free`."""

    point: Floats
    free: Floats
    fixed: Floats  # the other directions. The columns of the two are orthonormal.

    @classmethod
    def of(cls, matrix: Floats, null: Floats) -> "_Subspace":
        frame, triangle = np.linalg.qr(matrix.T, mode="complete")
        rows = len(matrix)
        point = frame[:, :rows] @ np.linalg.solve(triangle[:rows].T, null)
        return cls(point, frame[:, rows:], frame[:, :rows])

    def nearest(self, theta: Floats) -> Floats:
        return self.point + theta @ self.free @ self.free.T


class NullFit(NamedTuple):
    """In the working coordinates of the whole model."""

    rows: Ints  # the responses that have one
    limit: Batch  # as it is at the edges where they ended, with the tested directions free
    theta: Floats


def null_fit(fitted: Fitted, matrix: Floats, null: Floats, method: Method = ML) -> NullFit:
    """The maxima of the likelihood, or of the whole model's penalized one, subject to `matrix` · parameters = `null`.

    They start from `fitted`, moved to the hypothesis as if the likelihood were quadratic.
    """
    batch = fitted.batch
    space = _Subspace.of(matrix @ batch.model.to_user, null)
    starts = [_projected_estimate(fitted, space), space.nearest(default_start(batch, flat=True).theta)]
    if not method.penalizes and is_separable(batch.model, matrix):
        return _fit_restricted(batch, Restriction(batch.model, matrix), null, starts[0])
    return _fit_in_subspace(replace(batch, fixed=space.fixed), starts, method, fitted.theta)


def _projected_estimate(fitted: Fitted, space: _Subspace) -> Floats:
    """Without a regular estimate, it is the nearest point to the default start."""
    regular = np.flatnonzero(fitted.status == Status.OK)
    covariance = fitted.batch.working_covariance(regular, fitted.theta[regular])
    is_free = varies_along(space.fixed, covariance)
    regular, along = regular[is_free], covariance[is_free] @ space.fixed
    theta = fitted.theta.copy() if len(regular) == fitted.batch.count else default_start(fitted.batch).theta
    excess = (fitted.theta[regular] - space.point) @ space.fixed
    theta[regular] = fitted.theta[regular] - (along @ np.linalg.solve(space.fixed.T @ along, excess[..., None]))[..., 0]
    return space.nearest(theta)


def _fit_restricted(batch: Batch, restriction: Restriction, null: Floats, start: Floats) -> NullFit:
    """As a regression of its own, with fewer columns and other offsets."""
    point, embedding, tested = restriction.embedding(null)
    settings = Settings(ML, TOLERANCE, refuses_far=False)
    fitted = fit_batch(restriction.null_batch(batch, null[None]), settings, (start - point) @ embedding)
    rows = fitted.solved
    theta, basis = point + fitted.theta[rows] @ embedding.T, None
    if fitted.basis is not None:
        basis = np.tile(tested, (len(rows), 1, 1))
        basis[:, :, ~tested.any(axis=0)] = embedding @ fitted.basis[rows]
    return NullFit(rows, batch.take(rows).at_limit(basis, theta), theta)


def _fit_in_subspace(batch: Batch, starts: list[Floats], method: Method, estimate: Floats) -> NullFit:
    """From each start in turn, for the responses that the earlier ones failed. `batch` has the directions fixed."""
    diverging = None if method.adjusts else find_separation(batch).basis
    theta, basis = np.full_like(starts[0], np.nan), batch.free_directions() if diverging is None else diverging
    for start in starts:
        rows = np.flatnonzero(np.isnan(theta[:, 0]))
        part = batch.take(rows)
        search = method, TOLERANCE, Settings.max_iter, None if diverging is None else basis[rows]
        solution = highest_mode(part, solve(part, start[rows], *search), *search, estimate=estimate[rows])
        found = solution.converged & ~has_strayed(part, solution.theta, start[rows])
        theta[rows[found]] = solution.theta[found]
        if solution.basis is not None:
            basis[rows[found]] = solution.basis[found]
    rows = np.flatnonzero(~np.isnan(theta[:, 0]))
    at_edges = basis[rows] if held_directions(basis).any() else None
    return NullFit(rows, batch.unconstrained().take(rows).at_limit(at_edges, theta[rows]), theta[rows])


class LogLikelihoods(NamedTuple):
    """Of each response: the supremum where an estimate is infinite, and NaN where a fit failed."""

    full: Floats
    null: Floats
    sign: Floats  # of the first row's estimate less its null value

    @property
    def deviance(self) -> Floats:
        return 2 * np.maximum(self.full - self.null, 0)


def log_likelihoods(fitted: Fitted, matrix: Floats, null: Floats, method: Method = ML) -> LogLikelihoods:
    """The maxima without and with the hypothesis; `method` is ML or PENALIZED."""
    best = maximum(fitted if method.penalizes else fitted.with_working_information(), method)
    under_null = np.full(fitted.batch.count, np.nan)
    rows, limit, theta = null_fit(best, matrix, null, method)
    under_null[rows] = limit.likelihood(limit.rows, theta).objective(method)
    first, which = as_parameter(best, matrix[0])
    return LogLikelihoods(highest_objective(best), under_null, np.sign(first.params[:, which[0]] - null[0]))


def score_chi_square(fitted: Fitted, matrix: Floats, null: Floats) -> Floats:
    """Rao's statistic, U'VU at the fit under the hypothesis."""
    rows, limit, theta = null_fit(fitted, matrix, null)
    if limit.basis is not None:
        # Rows that the null fit separates tell nothing, and may have been all that determined a tested direction.
        information = np.nan_to_num(limit.information(limit.rows, theta))
        basis = limit.basis / _block_sizes(limit.model, np.einsum("mss->ms", information))[:, None, :]
        values, vectors = np.linalg.eigh(basis.swapaxes(1, 2) @ information @ basis)
        limit = replace(limit, basis=basis @ (vectors * (values > NEGLIGIBLE)[:, None, :]))
    chi_square = np.full(fitted.batch.count, np.nan)
    chi_square[rows] = limit.step(limit.rows, theta, ML).norm ** 2
    return chi_square


def _block_sizes(model: Model, diagonal: Floats) -> Floats:
    """The root of the largest information in each parameter's predictor, whose units they share; 1 if that is 0."""
    sizes = np.ones_like(diagonal)
    for part in model.predictors:
        sizes[:, part.parameters] = diagonal[:, part.parameters].max(axis=1, keepdims=True, initial=0)
    return np.sqrt(np.where(sizes > 0, sizes, 1))
