"""Fitted values and residuals of a block of categorical fits. The categories are on a last axis."""

from dataclasses import replace

import numpy as np

from adjscore.base.arrays import Floats
from adjscore.inference.prediction import NewRows, on_new_rows
from adjscore.model.batch import FAR, Batch
from adjscore.model.categorical import CategoricalModel
from adjscore.model.records import CATEGORY_OFFSET
from adjscore.solver.fitted import Fitted

BY_CATEGORY = ("response", "pearson")


def predict(fitted: Fitted, which: str, z: Floats, new: NewRows | None) -> tuple[Floats]:
    """(responses, rows, categories or predictors, 1 + z): each probability or linear predictor, then its Wald limits.

    Those of a probability are taken on the logit scale.
    """
    from scipy.special import expit

    batch = _predicting(fitted, new)
    model, V = _model_of(batch), _covariance(fitted) if len(z) else None
    if which == "linear":
        estimate, jacobian = _linear_predictors(batch, fitted.theta), model.jacobian(batch)
        error = np.sqrt((jacobian @ V[:, None] * jacobian).sum(axis=3)) if V is not None else 0.0
        return (np.stack([estimate, *(estimate - level * error for level in z)], axis=-1).swapaxes(1, 2),)
    probability, variance = model.category_terms(batch, batch.rows, fitted.theta, V)
    others = np.einsum("cd,dmi->cmi", 1 - np.eye(model.n_categories), probability)
    limits = (expit(np.log(probability / others) - level * np.sqrt(np.abs(variance)) / others) for level in z)
    # An impossible category has no scale on which to have an interval.
    limits = (np.where((probability * others > 0) | np.isnan(variance), one, probability) for one in limits)
    return (np.stack([probability, *limits], axis=-1).transpose(1, 2, 0, 3),)


def _model_of(batch: Batch) -> CategoricalModel:
    assert isinstance(batch.model, CategoricalModel)
    return batch.model


def _predicting(fitted: Fitted, new: NewRows | None) -> Batch:
    """The rows with no answers, and at the end of any direction in which the estimate diverges."""
    batch = replace(fitted.batch, basis=fitted.basis)
    batch = batch if new is None else on_new_rows(batch, new, of_dispersion=False)
    model, unanswered = _model_of(batch), {"y": np.full((1, batch.model.n), np.nan)}
    if batch.basis is not None:
        heading = (model.jacobian(batch) @ (batch.held() @ fitted.theta[..., None])[:, None])[..., 0]
        fields = {name: values for name, values in batch.fields.items() if name != "weight"}
        unanswered |= model.fields_at_limit(
            replace(batch, fields=fields | {"y": model.likeliest(heading).astype(float)})
        )
    return replace(batch, fields=batch.fields | unanswered)


def _linear_predictors(batch: Batch, theta: Floats) -> Floats:
    """(responses, K, n)."""
    model = _model_of(batch)
    shifts = np.repeat(batch.field("offset")[:, None], model.slope_sets, axis=1)
    limits = batch.fields.get(CATEGORY_OFFSET, np.zeros((1, model.n_categories * model.n)))
    offsets, limits = (model.by_predictor(one) for one in (model.offsets_of(shifts), limits))
    finite = (model.jacobian(batch) @ theta[:, None, :, None])[..., 0] + offsets
    return np.where(np.abs(limits) >= FAR, np.copysign(np.inf, limits), finite)


def _covariance(fitted: Fitted) -> Floats:
    """In working coordinates; NaN without a finite estimate."""
    p, rows = fitted.batch.model.p, fitted.regular
    V = np.full((fitted.batch.count, p, p), np.nan)
    V[rows] = fitted.limit.working_covariance(rows, fitted.theta[rows])
    return V


def residuals(fitted: Fitted, kind: str, uniform: Floats | None = None) -> tuple[Floats]:
    """(responses, n), with the categories after those for the kinds `BY_CATEGORY`. NaN where a row was left out."""
    from scipy.special import ndtri

    batch = fitted.limit
    model, present = _model_of(batch), batch.present()
    answers, (probability, scores) = model.answers(batch), model.category_terms(batch, batch.rows, fitted.theta)
    own = (probability * answers).sum(axis=0)
    if kind in BY_CATEGORY:
        values = answers - probability
        if kind == "pearson":
            values = np.where(values == 0, 0, values / np.sqrt(probability * (1 - probability)))
        return (np.where(present, values, np.nan).transpose(1, 2, 0),)
    if kind == "deviance":
        # With one set of slopes, the sign says whether the answer is later than expected.
        sign = np.copysign(1, (scores * answers).sum(axis=0)) if model.slope_sets == 1 else 1
        return (np.where(present, sign * np.sqrt(-2 * np.log(own)), np.nan),)
    assert uniform is not None
    side = np.arange(model.n_categories)[:, None, None] - batch.field("y")
    below = (probability * (side < 0)).sum(axis=0) + uniform * own
    above = (probability * (side > 0)).sum(axis=0) + (1 - uniform) * own
    return (np.where(present, np.where(below < above, ndtri(below), -ndtri(above)), np.nan),)
