"""The efficient score against its saddlepoint distribution, which holds in the far tail with few events."""

import numpy as np

from adjscore.base.arrays import Floats, Ints
from adjscore.inference.kinds.kind import Kind, Outcome, Request
from adjscore.inference.null.restriction import Restriction, finite_parameters, restrict
from adjscore.inference.null.search import Points, Search, ValuePath
from adjscore.inference.scores.rows import has_saddlepoint, saddlepoint_tests
from adjscore.model.batch import Batch
from adjscore.model.model import Model
from adjscore.model.offers import Offer
from adjscore.solver.fitted import Fitted

# Between the statistic at a limit and its level.
_LARGEST_GAP = 1e-3


class Saddlepoint(Kind):
    name = "saddlepoint"
    description = "the score test with a saddlepoint approximation to its distribution"
    citation = "Skovgaard, 1987"
    depends_on_method, needs = False, Offer.DESIGN | Offer.DISTRIBUTIONS
    failure = "the response has no events, or the null model has no estimate"

    def objection(self, model: Model, which: Ints) -> str:
        refused = [j for j in which if not has_saddlepoint(model, np.eye(1, model.p, j))]
        return _refusal(model, repr(model.names[refused[0]])) if refused else ""

    def statistic(self, fitted: Fitted, request: Request, null: Floats) -> Outcome:
        values = np.full((fitted.batch.count, len(request.which)), np.nan)
        for k, j in enumerate(request.which):
            values[:, k] = self._deviates(fitted, np.eye(fitted.batch.model.p)[[j]], null[:, [k]])
        return Outcome.of(values)

    def joint(self, fitted: Fitted, matrix: Floats, null: Floats) -> Outcome:
        return Outcome.of(self._deviates(fitted, matrix, null[None]))

    def limits(self, fitted: Fitted, request: Request, z: Floats) -> Outcome:
        batch, model = fitted.batch, fitted.batch.model
        limits = np.full((batch.count, len(request.which), len(z)), np.nan)
        theta = finite_parameters(batch)
        rows = np.flatnonzero(~np.isnan(theta[:, 0]))
        centres = model.user(theta[rows])
        errors = np.sqrt(np.einsum("mjj->mj", batch.covariance(rows, theta[rows])))
        for k, j in enumerate(request.which):
            limits[rows, k] = _invert(batch.take(rows), j, z, centres[:, j], errors[:, j])
        low, high = model.bounds[request.which].T[..., None]
        return Outcome.of(np.clip(limits, low, high))

    def _deviates(self, fitted: Fitted, matrix: Floats, null: Floats) -> Floats:
        model = fitted.batch.model
        if not has_saddlepoint(model, matrix):
            raise ValueError(_refusal(model, "this hypothesis"))
        z = saddlepoint_deviates(fitted.batch, restrict(model, matrix), null)
        return np.where(fitted.testable, z, np.nan)


def saddlepoint_deviates(batch: Batch, restriction: Restriction, null: Floats) -> Floats:
    z = np.full(batch.count, np.nan)
    for rows, test in saddlepoint_tests(batch, restriction, null if null.any() else None):
        z[rows] = test.observed(test.fit())
    return z


def _invert(batch: Batch, j: int, z: Floats, centre: Floats, error: Floats) -> Floats:
    """(responses, z): the limits of parameter j."""
    restriction = restrict(batch.model, np.eye(batch.model.p)[[j]])
    responses, levels = np.repeat(batch.rows, len(z)), np.tile(z, batch.count)

    def gap(tasks: Ints, points: Points) -> Floats:
        return saddlepoint_deviates(batch.take(responses[tasks]), restriction, points.theta) - levels[tasks]

    path = ValuePath(centre, error)
    limits = Search(path, responses, path.start(responses), gap).run().value
    if batch.model.mean.has_finite_end:
        # The statistic jumps, or is lost, where a null fit meets the end of the mean's range. No limit lies there.
        finite = np.flatnonzero(np.isfinite(limits))
        reached = saddlepoint_deviates(batch.take(responses[finite]), restriction, limits[finite, None])
        limits[~np.isin(np.arange(len(limits)), finite[np.abs(reached - levels[finite]) < _LARGEST_GAP])] = np.nan
    return limits.reshape(batch.count, len(z))


def _refusal(model: Model, what: str) -> str:
    return (
        f"kind 'saddlepoint' tests binomial and Poisson responses, the slopes of categorical ones, and a predictor in "
        f"any family; for {what} in the {model.family.name} family, use auto"
    )
