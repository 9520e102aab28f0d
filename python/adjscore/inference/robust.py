"""Standard errors that allow for the dependence between the rows of one person."""

from collections.abc import Callable

import numpy as np
from scipy import sparse

from adjscore.base.arrays import Floats, Ints
from adjscore.model.batch import Batch
from adjscore.model.categorical import CategoricalModel
from adjscore.solver.fitted import Fitted


def cluster_errors(fitted: Fitted, combinations: Floats, people: Ints) -> tuple[Floats]:
    """(responses, combinations): the sandwich standard error of each linear combination of the parameters.

    With V the inverse information and U a person's score, the covariance is c V (Σ U Uᵀ) V + V (Σ U)(Σ U)ᵀ V, where
    c = G / (G − 1) · (n − 1) / (n − p) for G people. The second part is zero at a maximum of the likelihood, and
    negligible near one. Where bias reduction alone keeps an estimate finite, residuals vanish and the first part
    would claim great precision; the second then keeps the error at about one unit of the linear predictor.
    """
    batch, rows = fitted.limit, fitted.regular
    model, theta, present = batch.model, fitted.theta[rows], batch.present()[rows]
    scores_along = _row_scores(batch, rows, theta)
    membership = sparse.csr_array((np.ones(len(people)), (np.arange(len(people)), people)))
    n, n_people = present.sum(axis=1), np.count_nonzero(present @ membership, axis=1)
    correction = n_people / (n_people - 1) * (n - 1) / (n - model.mean.size)

    covariance = batch.working_covariance(rows, theta)
    errors = np.full((batch.count, len(combinations)), np.nan)
    for at, combination in enumerate(combinations @ model.to_user):
        influence = scores_along(covariance @ combination) @ membership
        errors[rows, at] = np.sqrt(correction * (influence**2).sum(axis=1) + influence.sum(axis=1) ** 2)
    return (errors,)


def _row_scores(batch: Batch, rows: Ints, theta: Floats) -> Callable[[Floats], Floats]:
    """From a direction for each response to the score of each of its rows."""
    model = batch.model
    if isinstance(model, CategoricalModel):
        answers = model.answers(batch)[:, rows]
        return lambda direction: (model.category_terms(batch, rows, theta, direction).change * answers).sum(axis=0)
    links = [batch.link_values(predictor, rows, theta) for predictor in (model.mean, model.dispersion)]
    cumulants = model.family._observe(batch.field("y", rows), batch.field("size", rows), *links)
    # The first cumulants are the scores of the linear predictors.
    scores = np.where(batch.present()[rows], cumulants[: model.family.predictors], 0)
    return lambda direction: (scores * [batch.linear(one, rows, direction) for one in model.predictors]).sum(axis=0)
