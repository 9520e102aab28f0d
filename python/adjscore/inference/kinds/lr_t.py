"""The likelihood ratio, referred to Student's t or to F as if the model were a Gaussian linear one."""

import numpy as np

from adjscore.base.arrays import Floats, Ints
from adjscore.inference.chi_square import f_deviate
from adjscore.inference.contrast import combinations
from adjscore.inference.kinds.kind import Kind, Outcome, Request
from adjscore.inference.kinds.profile import LikelihoodRatio
from adjscore.inference.null.constrained import log_likelihoods, maximum
from adjscore.model.method import ML
from adjscore.model.model import Model
from adjscore.model.offers import Offer
from adjscore.solver.closed_form import has_closed_form
from adjscore.solver.fitted import Fitted
from adjscore.solver.start import screen


class LikelihoodRatioT(Kind):
    """With W the deviance, (n − p)(exp(W/n) − 1)/d is F on d and n − p degrees of freedom. p counts the mean's columns.

    In a Gaussian linear model that is exact, and comes with no second fit from the Wald statistic, n(exp(W/n) − 1).
    """

    name = "lr_t"
    description = "the likelihood ratio test, referred to Student's t or the F distribution"
    depends_on_method, needs = False, Offer.LIKELIHOOD
    failure = "the solver could not find them, or no degrees of freedom are left for the dispersion"

    def __init__(self) -> None:
        self._lr = LikelihoodRatio()

    def objection(self, model: Model, which: Ints) -> str:
        if model.n_means < model.p:
            return ""
        if not model.has_design:
            return "lr_t results need a dispersion: a backend model has one if it has an attribute nobs, and `n_mean=`"
        return (
            f"kind 'lr_t' allows for an estimated dispersion, which this {model.family.name} model does not have; use "
            "auto or lr"
        )

    def tasks(self, request: Request) -> int:
        return self._lr.tasks(request)

    def statistic(self, fitted: Fitted, request: Request, null: Floats) -> Outcome:
        nobs = _observations(fitted)[:, None]
        if _is_exact(fitted, request.which):
            best = maximum(fitted, ML)
            root = (best.params[:, request.which] - null) / best.bse[:, request.which]
            log_ratio = np.log1p(root**2 / nobs)
        else:
            root = self._lr.statistic(fitted, request, null).values
            log_ratio = root**2 / nobs
        return Outcome.of(np.sign(root) * f_deviate(log_ratio, 1, nobs - fitted.batch.model.n_means))

    def joint(self, fitted: Fitted, matrix: Floats, null: Floats) -> Outcome:
        nobs, rows = _observations(fitted), len(matrix)
        if _is_exact(fitted, np.flatnonzero(matrix.any(axis=0))):
            wald = combinations(maximum(fitted, ML), matrix, null).statistic
            sign, log_ratio = np.sign(wald), np.log1p((wald**2 if rows == 1 else wald) / nobs)
        else:
            both = log_likelihoods(fitted, matrix, null)
            sign, log_ratio = both.sign, both.deviance / nobs
        size = f_deviate(log_ratio, rows, nobs - fitted.batch.model.n_means)
        return Outcome.of(sign * size if rows == 1 else size)

    def limits(self, fitted: Fitted, request: Request, z: Floats) -> Outcome:
        from scipy.special import ndtr, stdtrit

        nobs = _observations(fitted)
        limits = np.full((fitted.batch.count, len(request.which), len(z)), np.nan)
        best = maximum(fitted.with_working_information(), ML)
        # Responses with missing values have levels of their own.
        for n in np.unique(nobs[nobs > fitted.batch.model.n_means]):
            rows, residual_df = np.flatnonzero(nobs == n), n - fitted.batch.model.n_means
            wald = -np.sign(z) * stdtrit(residual_df, ndtr(-np.abs(z))) * np.sqrt(n / residual_df)
            if _is_exact(fitted, request.which):
                chosen = np.ix_(rows, request.which)
                limits[rows] = best.params[chosen][..., None] - best.bse[chosen][..., None] * wald
            else:
                root = np.sign(z) * np.sqrt(n * np.log1p(wald**2 / n))
                limits[rows] = self._lr.limits(best.take(rows), request, root).values
        return Outcome.of(limits)


def _observations(fitted: Fitted) -> Floats:
    """With those that a prior on the dispersion is worth."""
    return screen(fitted.batch).nobs + fitted.batch.prior.degrees


def _is_exact(fitted: Fitted, which: Ints) -> bool:
    return has_closed_form(fitted.batch) and bool((which < fitted.batch.model.n_means).all())
