"""The kind that is best calibrated for each model and hypothesis."""

from collections.abc import Callable, Mapping
from dataclasses import replace

import numpy as np

from adjscore.base.arrays import Floats, Ints
from adjscore.inference.kinds.cochran import has_cochran
from adjscore.inference.kinds.kind import Kind, Outcome, Request
from adjscore.inference.scores.counts import models_counts
from adjscore.inference.scores.rows import has_saddlepoint
from adjscore.model.family import BuiltinFamily
from adjscore.model.model import Model
from adjscore.model.offers import Offer
from adjscore.solver.fitted import Fitted

# The values (rows, columns, ...) that a kind gives some of the responses, for some of the hypotheses.
Work = Callable[[Kind, Ints, Ints], Floats]


class Auto(Kind):
    """Each hypothesis has a first choice. Where that can lack a value, a kind that is calibrated there stands in."""

    name = "auto"
    description = "the best-calibrated test for each term"
    depends_on_method = False
    failure = "the response does not vary, or no fit behind the test has a solution"

    def __init__(self, kinds: Mapping[str, Kind]) -> None:
        self._kinds = kinds

    def choices(self, model: Model, matrix: Floats) -> tuple[str, ...]:
        if not model.has_design:
            return (_most_accurate(model, matrix),)
        if not model.has_rows:
            if has_saddlepoint(model, matrix):
                return ("saddlepoint",)
            # With many categories, the penalty pulls the outer thresholds further in than their error.
            return ("quantile", "penalized_lr") if len(matrix) == 1 else ("penalized_lr",)
        if model.has_prior:
            return ("lr",) if matrix[:, model.mean.size :].any() else ("lr_t",)
        higher_order = ("rstar",) if isinstance(model.family, BuiltinFamily) else ()
        if not matrix[:, : model.mean.size].any() and has_cochran(model) and model.dispersion.can_vanish:
            # Near no heterogeneity, a few precise studies decide the likelihood, and no expansion of it holds.
            return ("cochran",)
        if matrix[:, model.mean.size :].any():
            return (*higher_order, "quantile" if len(matrix) == 1 else "lr")
        if has_saddlepoint(model, matrix):
            # Where a finite η takes a mean to the end of its range, only the likelihood has a null fit there.
            return ("saddlepoint", "lr") if models_counts(model) and model.mean.has_finite_end else ("saddlepoint",)
        if model.dispersion.size > 1:
            # The degrees of freedom of `lr_t` are those of all the rows, though a few may decide the variance.
            return (*higher_order, "lr_t")
        return ("lr_t",) if model.dispersion.size else ("lr",)

    def statistic(self, fitted: Fitted, request: Request, null: Floats) -> Outcome:
        def statistic(kind: Kind, rows: Ints, columns: Ints) -> Floats:
            part = replace(request, which=request.which[columns])
            return kind.statistic(fitted.take(rows), part, null[np.ix_(rows, columns)]).values

        return self._in_turn(fitted, np.eye(fitted.batch.model.p)[request.which, None], (), statistic)

    def limits(self, fitted: Fitted, request: Request, z: Floats) -> Outcome:
        def limits(kind: Kind, rows: Ints, columns: Ints) -> Floats:
            return kind.limits(fitted.take(rows), replace(request, which=request.which[columns]), z).values

        return self._in_turn(fitted, np.eye(fitted.batch.model.p)[request.which, None], z.shape, limits)

    def joint(self, fitted: Fitted, matrix: Floats, null: Floats) -> Outcome:
        def joint(kind: Kind, rows: Ints, columns: Ints) -> Floats:
            return kind.joint(fitted.take(rows), matrix, null).values[:, None]

        found = self._in_turn(fitted, matrix[None], (), joint)
        return Outcome(found.values[:, 0], found.n_flagged, found.choice[:, 0])

    def _in_turn(self, fitted: Fitted, matrices: Floats, shape: tuple[int, ...], work: Work) -> Outcome:
        """(responses, hypotheses, *shape). Hypotheses with the same choices share their fits."""
        outcome = Outcome.of(np.full((fitted.batch.count, len(matrices), *shape), np.nan))
        values, plans = outcome.values, [self.choices(fitted.batch.model, matrix) for matrix in matrices]
        for plan in dict.fromkeys(plans):
            columns = np.flatnonzero([one == plan for one in plans])
            for number, name in enumerate(plan):
                missing = np.isnan(values[:, columns]).any(axis=tuple(range(1, values.ndim)))
                if len(rows := np.flatnonzero(fitted.testable & missing)):
                    places, found = np.ix_(rows, columns), work(self._kinds[name], rows, columns)
                    # Both ends of an interval come from one kind.
                    is_open = np.isnan(values[places]).any(axis=tuple(range(2, values.ndim)), keepdims=True)
                    filled = is_open & ~np.isnan(found)
                    values[places] = np.where(filled, found, values[places])
                    outcome.choice[places] = np.where(filled, number, outcome.choice[places])
        return outcome


def _most_accurate(model: Model, matrix: Floats) -> str:
    """Of the expansions that a model allows, where nothing else is known of it."""
    if model.n_means < model.p and not matrix[:, model.n_means :].any():
        return "lr_t"
    if len(matrix) == 1 and Offer.THIRD_CUMULANTS in model.offers:
        return "median_score"
    return "lr" if Offer.LIKELIHOOD in model.offers else "score"
