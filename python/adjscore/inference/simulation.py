"""New responses drawn from fits."""

from dataclasses import replace

import numpy as np

from adjscore._extension import core
from adjscore.base.arrays import Floats, Ints
from adjscore.model.categorical import CategoricalModel
from adjscore.model.records import PRIOR
from adjscore.solver.fitted import Fitted


def draw(fitted: Fitted, rows: Ints, seed: int, keys: Ints, replicates: range) -> Floats:
    """(rows, replicates, n). An observation that was left out of a fit is missing from its draws too."""
    batch = fitted.limit
    size = np.where(batch.present()[rows], batch.field("size", rows), 0.0)
    model, theta = batch.model, fitted.theta[rows]
    if isinstance(model, CategoricalModel):
        probabilities = model.category_terms(batch, rows, theta).probability * size
        return core.draw_categories(probabilities, seed, keys, replicates.start, len(replicates))
    mean, dispersion = (batch.link_values(predictor, rows, theta) for predictor in (model.mean, model.dispersion))
    return model.family._draw(size, mean, dispersion, seed, keys, replicates)


def simulate(fitted: Fitted, n_sim: int, seed: int, keys: Ints) -> tuple[Floats]:
    """(responses, n, n_sim); NaN for a response without a finite estimate."""
    rows = fitted.regular
    draws = np.full((fitted.batch.count, fitted.batch.model.n, n_sim), np.nan)
    draws[rows] = draw(fitted, rows, seed, keys[rows], range(n_sim)).swapaxes(1, 2)
    return (fitted.batch.model.family._values_of(draws),)


def with_rows_repeated(fitted: Fitted) -> Fitted:
    """The same fits with frequency weights written out as rows, since each repeat needs a draw of its own."""
    batch = fitted.batch
    weights = batch.fields.get("weight")
    if weights is None:
        return fitted
    if len(weights) > 1 or (weights != np.round(weights)).any() or weights.sum() > 1e7:
        raise ValueError(
            "to simulate, freq_weights must be whole numbers, shared by all responses, that sum to at most 10,000,000"
        )
    rows = np.repeat(np.arange(batch.model.n), weights[0].astype(int))
    fields = {name: values if name == PRIOR else values[:, rows] for name, values in batch.fields.items()}
    del fields["weight"]
    return replace(fitted, batch=replace(batch, model=batch.model.with_rows(rows), fields=fields))
