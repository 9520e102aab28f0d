"""The exact test of a normal linear model's one dispersion: Cochran's Q, and the interval that inverts it."""

import numpy as np

from adjscore.base.arrays import Floats, Ints
from adjscore.inference.chi_square import upper_deviate
from adjscore.inference.kinds.profile import ProfileKind
from adjscore.inference.null.path import BatchPath
from adjscore.inference.null.search import Points
from adjscore.inference.scores.outcome import MeanScores
from adjscore.model.model import Model
from adjscore.model.offers import Offer


def has_cochran(model: Model) -> bool:
    return model.family._facts.normal and model.mean.link.name == "identity" and model.dispersion.size == 1


class Cochran(ProfileKind):
    """At the true dispersion, the weighted residual sum of squares is chi-square on the residual degrees of freedom."""

    name, description = "cochran", "Cochran's Q statistic"
    centred_on_estimate, needs = False, Offer.ROWS | Offer.DISTRIBUTIONS

    def objection(self, model: Model, which: Ints) -> str:
        if has_cochran(model) and (which >= model.mean.size).all():
            return ""
        return (
            "kind 'cochran' tests the dispersion of the meta and gaussian families, where it is one parameter and the "
            "mean has the identity link; use auto"
        )

    def value(self, path: BatchPath, rows: Ints, points: Points) -> Floats:
        (scores,) = MeanScores.at(path.batch.take(rows), points.theta)
        Q = (scores.counts * scores.score * scores.working_residuals).sum(axis=1)
        z = upper_deviate(Q, scores.counts.sum(axis=1) - path.model.mean.size)
        return np.where(np.isnan(points.error), np.nan, z)
