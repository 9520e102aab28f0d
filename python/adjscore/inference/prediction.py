"""Fitted values, log likelihoods and covariances of a block."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from adjscore.base.arrays import Floats
from adjscore.model.batch import FAR, ORTHOGONAL, Batch
from adjscore.model.link import Row
from adjscore.model.submodel import Submodel
from adjscore.solver.fitted import Fitted


class NewRows(NamedTuple):
    design: Floats  # in working coordinates, as (columns, rows)
    offset: Floats | None  # (1, rows)
    predictor: Floats | None


def predict(fitted: Fitted, which: str, z: Floats, new: NewRows | None) -> tuple[Floats]:
    """(responses, rows, 1 + z): "mean", "linear" or "dispersion", then its Wald limits."""
    of_dispersion = which == "dispersion"
    batch = replace(fitted.batch, basis=fitted.basis)
    if new is not None:
        batch = on_new_rows(batch, new, of_dispersion)
    part = batch.model.dispersion if of_dispersion else batch.model.mean
    eta = _eta(batch, fitted.theta, part)
    values = [eta, *(eta - level * _error(fitted, batch, part) for level in z)]
    if which == "linear":
        return (np.stack([np.where(np.abs(v) == FAR, v * np.inf, v) for v in values], axis=-1),)
    if part.range != "real":
        values[1:] = [np.clip(limit, min(part.ends), max(part.ends)) for limit in values[1:]]
    result = np.stack([part.link._values(v, "real")[Row.VALUE] for v in values], axis=-1)
    result[..., 1:].sort()
    return (np.exp(result) if batch.model.family.log_response and not of_dispersion else result,)


def on_new_rows(batch: Batch, new: NewRows, of_dispersion: bool) -> Batch:
    model, mean = batch.model, batch.model.regression.mean
    part, other = (model.dispersion, mean) if of_dispersion else (mean, model.dispersion)
    unused = np.zeros((len(other.columns), new.design.shape[1]))
    model = model.with_columns(unused, new.design) if of_dispersion else model.with_columns(new.design, unused)
    given = {part.offset: new.offset, "predictor": new.predictor}
    return Batch(model, batch.count, {name: v for name, v in given.items() if v is not None}, batch.basis)


def _eta(batch: Batch, theta: Floats, part: Submodel) -> Floats:
    """The linear predictor, with its limit in rows that a diverging direction moves."""
    eta = batch.eta(part, batch.rows, theta)
    if batch.basis is None or (part is batch.model.dispersion and not part.fades):
        return eta
    if part.fades:
        signs = batch.fading_signs(theta)
    else:
        heading = batch.linear(part, batch.rows, (batch.held() @ theta[..., None])[..., 0])
        signs = np.where(batch.moved_rows(part, ORTHOGONAL), np.sign(heading), 0)
    return np.where(signs != 0, signs * FAR, eta)


class LinkValues(NamedTuple):
    """Each is (Row, responses, n)."""

    mean: Floats
    dispersion: Floats


def fitted_link_values(fitted: Fitted) -> LinkValues:
    batch, model = replace(fitted.batch, basis=fitted.basis), fitted.batch.model
    return LinkValues(*(part.link_values(_eta(batch, fitted.theta, part)) for part in (model.mean, model.dispersion)))


def _error(fitted: Fitted, batch: Batch, part: Submodel) -> Floats:
    model, rows = batch.model, fitted.regular
    rows = rows[np.isfinite(fitted.bse[rows][:, part.parameters]).all(axis=1)]
    V = fitted.limit.working_covariance(rows, fitted.theta[rows])
    variance: Floats = np.full((batch.count, model.n), np.nan)
    variance[rows] = 0
    for s in part.positions:
        axis = np.broadcast_to(np.eye(model.p)[s], (len(rows), model.p))
        variance[rows] += batch.linear(part, rows, axis) * batch.linear(part, rows, V[:, s])
    return np.sqrt(variance)


def log_likelihood(fitted: Fitted) -> tuple[Floats]:
    values, rows = np.full(fitted.batch.count, np.nan), fitted.solved
    values[rows] = fitted.limit.likelihood(rows, fitted.theta[rows]).log_likelihood
    return (values,)


def covariance(fitted: Fitted) -> tuple[Floats]:
    """Of the user's parameters. One without a finite standard error has that on the diagonal, and NaN beside it."""
    p, rows = fitted.batch.model.p, fitted.solved
    matrices = np.full((fitted.batch.count, p, p), np.nan)
    matrices[rows] = fitted.limit.covariance(rows, fitted.theta[rows])
    known = np.isfinite(fitted.bse)
    matrices[~(known[:, :, None] & known[:, None, :])] = np.nan
    np.einsum("mjj->mj", matrices)[~known] = fitted.bse[~known]
    return (matrices,)
