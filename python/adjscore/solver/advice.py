"""What the user of some fits should be told about them."""

import numpy as np

from adjscore.base.status import Status, describe_statuses, has_finite_estimate
from adjscore.model.family import CategoricalFamily
from adjscore.model.method import JEFFREYS
from adjscore.solver.acceptance import leaves_residual_freedom
from adjscore.solver.ambiguity import differing, second_root
from adjscore.solver.barrier import mean_walls
from adjscore.solver.estimates import Estimates

_ON_MEAN_WALL = 'a fitted mean is at the end of its range, so there are no standard errors; use `kind="lr"`'
_NO_REPLICATES = "the mean model leaves no degree of freedom for the dispersion; add replicates, or drop terms"
# Of more coefficients than this, a warning gives the names alone.
MOST_VALUES_SHOWN = 6
_EXACT = "an exact fit has none"


def describe_fits(estimates: Estimates, name: str | None = None) -> str:
    """The text of a warning, or "". `name` is that of the response, if `fit` was asked for one."""
    notes = [_describe_statuses(estimates), _describe_no_events(estimates, name)]
    if isinstance(family := estimates.model.family, CategoricalFamily):
        notes.append(family.caution)
    if name is not None:
        notes.append(_describe_second_root(estimates))
    return "; ".join(filter(None, notes))


def _describe_statuses(estimates: Estimates) -> str:
    if not np.count_nonzero(estimates.status):
        return ""
    meanings = {}
    if mean_walls(estimates.model):
        meanings["BOUNDARY"] = _ON_MEAN_WALL
    if fallback := estimates.settings.fallback:
        method = estimates.settings.method
        meanings["FALLBACK"] = f"method {method.name} has no root near the data, so that of {fallback.name} is given"
    if (estimates.status == Status.NOT_CONVERGED).any():
        meanings["NOT_CONVERGED"] = _why_no_root(estimates)
    return describe_statuses(estimates.expand(estimates.status), meanings)


def _why_no_root(estimates: Estimates) -> str:
    """With only those remedies that apply to this model and have not been tried."""
    model, settings = estimates.model, estimates.settings
    failed = np.flatnonzero(estimates.expand(estimates.status) == Status.NOT_CONVERGED)
    first = estimates.subset(failed[:1])
    free = leaves_residual_freedom(first.one(0).batch, first.nobs)[0]
    if not free and len(failed) == 1:
        return _NO_REPLICATES
    causes = ["no root was found near the data"]
    if not free:
        causes.append(f"in some, {_NO_REPLICATES}")
    if model.dispersion.size and not model.dispersion.can_vanish:
        causes.append(_EXACT)
    remedies = []
    if settings.max_iter < type(settings).max_iter:
        remedies.append("a larger `max_iter=`")
    if JEFFREYS not in (settings.method, settings.fallback):
        remedies.append('`fallback="jeffreys"`')
    if settings.method.median_for_mean and model.mean.size > 1:
        remedies.append("centred covariates")
    if model.dispersion.size > 1:
        remedies.append("a constant dispersion")
    return "; ".join([*causes, "try " + ", or ".join(remedies or ["fewer terms"])])


def _describe_no_events(estimates: Estimates, name: str | None) -> str:
    if estimates.model.mean.size < 2 or not np.count_nonzero(estimates.no_events):
        return ""
    count = np.count_nonzero(estimates.expand(estimates.no_events & has_finite_estimate(estimates.status)))
    who = name or f"{count:,} of {len(estimates.number):,} responses"
    verb = "has" if count == 1 else "have"
    lack = "no events, or nothing else" if estimates.model.has_rows else "answers in just one category"
    note = f"{who} {verb} {lack}, so the data say nothing about any covariate's effect"
    return note if count else ""


def _describe_second_root(estimates: Estimates) -> str:
    with np.errstate(all="ignore"):
        other = second_root(estimates)
    if other is None:
        return ""
    fitted = estimates.one(0)
    names, changed = estimates.model.names, np.flatnonzero(differing(fitted, other)[0])
    changes = [f"{names[j]} is {other.params[0, j]:.4g} in place of {fitted.params[0, j]:.4g}" for j in changed]
    if len(changed) > MOST_VALUES_SHOWN:
        changes = [", ".join(names[j] for j in changed) + " differ"]
    return (
        f"the {fitted.settings.method.name} equations have a second root, at which {', '.join(changes)}; neither is "
        'the better one, but `method="jeffreys"` and the tests of `kind="lr"` do not depend on that choice'
    )
