"""What the null fit of any family leaves of its response."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from adjscore.base.arrays import Floats
from adjscore.inference.null.restriction import Restriction, finite_parameters
from adjscore.model.batch import Batch
from adjscore.model.categorical import CategoricalModel
from adjscore.model.table import slot_numbers

_SHAPING = ("offset", "size", "dispersion_offset")


@dataclass(frozen=True)
class MeanScores:
    """Of each observation's linear predictor. Arrays are (responses or 1, n), and 0 where it is left out."""

    score: Floats
    information: Floats
    counts: Floats  # its frequency weight

    @classmethod
    def at(cls, batch: Batch, theta: Floats) -> list["MeanScores"]:
        """For each set of slopes. Only a multinomial response has several."""
        present = batch.present()
        of = _category_scores if isinstance(batch.model, CategoricalModel) else _family_scores
        arrays = ((score, information, batch.field("weight")) for score, information in of(batch, theta))
        return [cls(*(np.where(present, values, 0.0) for values in three)) for three in arrays]

    @property
    def working_residuals(self) -> Floats:
        return np.where(self.information > 0, self.score / self.information, 0.0 * self.score)


def _family_scores(batch: Batch, theta: Floats) -> Iterator[tuple[Floats, Floats]]:
    model = batch.model
    mean, dispersion = (batch.link_values(part, batch.rows, theta) for part in (model.mean, model.dispersion))
    cumulants = model.family._observe(batch.field("y"), batch.field("size"), mean, dispersion)
    u, w = slot_numbers(model.family.predictors)[:2]
    yield cumulants[u[0]], cumulants[w[0, 0]]


def _category_scores(batch: Batch, theta: Floats) -> Iterator[tuple[Floats, Floats]]:
    """Among several, a score is 0 if its category is empty, or stands in for an empty baseline."""
    model = batch.model
    assert isinstance(model, CategoricalModel)
    answers, is_occupied = model.answers(batch), model.totals(batch) > 0
    is_scored = (is_occupied & (is_occupied.cumsum(axis=1) > 1)).T[1:, :, None] | (model.slope_sets == 1)
    for direction, scored in zip(model.rises, is_scored, strict=False):
        probability, scores = model.category_terms(batch, batch.rows, theta, np.broadcast_to(direction, theta.shape))
        yield scored * (scores * answers).sum(axis=0), (probability * scores**2).sum(axis=0)


def null_score_sets(batch: Batch, restriction: Restriction, null: Floats | None = None) -> list[MeanScores]:
    """Of just one response, if they differ in nothing but the predictor that is tested."""
    outcome = restriction.null_batch(batch, null)
    if all(len(values) == 1 for values in outcome.fields.values()):
        outcome = replace(outcome, count=1)
    return MeanScores.at(outcome, restriction.fit(outcome))


def null_scores(batch: Batch, restriction: Restriction, null: Floats | None = None) -> MeanScores:
    """For a model with one set of slopes."""
    (scores,) = null_score_sets(batch, restriction, null)
    return scores


def steady_null_scores(batch: Batch, restriction: Restriction, null: Floats | None) -> MeanScores:
    """For a null value of the predictor's coefficient, with the information of a value between 0 and the estimate.

    A null value far from the data makes some rows look certain. Their standardized residuals would then swamp the
    others, and the evidence against that value would fade as it grows.
    """
    scores = null_scores(batch, restriction, null)
    if null is None:
        return scores
    estimate = np.nan_to_num(batch.model.user(finite_parameters(batch)) @ restriction.matrix.T)
    nearer = np.clip(null, np.minimum(estimate, 0), np.maximum(estimate, 0))
    return replace(scores, information=null_scores(batch, restriction, nearer).information)


def shaping_columns(batch: Batch) -> Floats:
    """(n, columns): what shapes the distribution of all the responses, besides the mean's design."""
    shared = [_shaping(batch, name)[0] for name in _SHAPING if name in batch.fields.keys() - batch.own_fields]
    columns = [*batch.model.dispersion.columns, *shared]
    return np.reshape(columns, (len(columns), batch.model.n)).T


def own_shaping_column(batch: Batch) -> Floats:
    """(responses or 1, n): the first such field that each response has for itself, or else zeros."""
    own = [name for name in _SHAPING if name in batch.own_fields]
    return _shaping(batch, own[0]) if own else np.zeros((1, batch.model.n))


def _shaping(batch: Batch, name: str) -> Floats:
    values = batch.fields[name]
    return np.log(np.where(values > 0, values, 1)) if name == "size" else values
