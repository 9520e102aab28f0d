"""Which responses can be fitted, and where their iteration starts."""

import copy

import numpy as np

from adjscore._extension import core
from adjscore.base.arrays import Floats
from adjscore.model.batch import Batch
from adjscore.model.custom import Family
from adjscore.model.family import BuiltinFamily
from adjscore.model.link import BuiltinLink, Row
from adjscore.model.records import Screening, Start
from adjscore.model.submodel import Submodel

# A correlation starts no higher than this.
HIGHEST_CORRELATION = 0.9


def screen(batch: Batch) -> Screening:
    """The number of observations of each response, and whether it has some and all are in the support."""
    nobs, outside = batch.kernel.screen(batch.rows).T
    if batch.model.tabulated:
        supported = batch.model.family._classify(batch.field("y"), batch.field("size")).supported
        outside = outside + (batch.present() & ~supported).sum(axis=1)
    return Screening(nobs, (nobs > 0) & (outside == 0))


def default_start(batch: Batch, flat: bool = False) -> Start:
    """Working parameters near the estimate, and whether the observations present determine them.

    A `flat` start gives every observation the same mean, which is inside the range under any link.
    """
    # Least squares under a power link could start a real mean on both sides of a pole.
    mean = batch.model.mean
    flat = flat or (batch.model.has_rows and mean.range == "real" and not mean.link._is_identity)
    theta, regular = batch.kernel.start(batch.rows, flat)
    return Start(_tabulated_start(batch, flat) if batch.model.tabulated else theta, regular > 0)


def scale_dispersion(batch: Batch, theta: Floats, factor: float | Floats) -> Floats:
    """θ with the dispersion of each row multiplied by `factor`, as nearly as its design allows."""
    dispersion = batch.model.dispersion
    values = factor * batch.link_values(dispersion, batch.rows, theta)[Row.VALUE]
    if dispersion.range.endswith("unit"):
        values = np.minimum(values, HIGHEST_CORRELATION)
    scaled = theta.copy()
    scaled[:, dispersion.parameters] = _regress(batch, dispersion, values)
    return scaled


def _regress(batch: Batch, predictor: Submodel, values: Floats) -> Floats:
    """The coefficients of the shared columns, which are orthogonal, by least squares of the linked values."""
    eta = predictor.link.link(values) - batch.field(predictor.offset)
    return core.multiply(eta, predictor.columns.T) / batch.model.n


def _tabulated_start(batch: Batch, flat: bool) -> Floats:
    """Least squares of the linked guesses, which come from the family's own start."""
    model, family, present = batch.model, batch.model.family, batch.present()
    if isinstance(family, BuiltinFamily):
        compiled = copy.copy(model)
        compiled.mean = model.mean._replace(link=BuiltinLink(family.default_link))
        compiled.dispersion = model.dispersion._replace(link=BuiltinLink(family.default_dispersion_link))
        compiled.tabulated = False
        plain = Batch(compiled, batch.count, {k: v for k, v in batch.fields.items() if "offset" not in k})
        start = default_start(plain, flat).theta
        guesses = [plain.link_values(predictor, plain.rows, start)[Row.VALUE] for predictor in compiled.predictors]
    else:
        assert isinstance(family, Family)
        guesses = list(family.start(np.where(present, batch.field("y"), np.nan), batch.field("size")))
    theta = np.zeros((batch.count, model.p))
    for predictor, guess in zip(model.predictors, guesses, strict=False):
        guess = np.where(present, guess, np.nan)
        average = np.nansum(guess, axis=1, keepdims=True) / present.sum(axis=1, keepdims=True)
        guess = np.where(present & (not flat), guess, average)
        theta[:, predictor.shared] = _regress(batch, predictor, guess)
    return theta
