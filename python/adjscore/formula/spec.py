"""From what a formula took from a frame to the model to fit. This is the one route, for every entry point."""

from dataclasses import replace

from adjscore.formula.reading import FormulaData
from adjscore.model.spec import ModelSpec


def with_formula(spec: ModelSpec, read: FormulaData, predictor: str | None = None) -> ModelSpec:
    """The family, links and method of `spec`, with the designs, response and option vectors of a formula.

    `predictor` names a column of the mean model that only stands in for one that differs between the fits. It leaves
    X, and its coefficient comes last among those of the mean.
    """
    mean, dispersion = read.mean, read.dispersion
    shared = [column for column in read.fitted_columns(spec.family) if mean.names[column] != predictor]
    order = shared + [column for column, name in enumerate(mean.names) if name == predictor]
    spec = replace(
        spec,
        X=mean.matrix[:, shared],
        data=dict(read.columns),
        Z=dispersion.matrix if dispersion else None,
        names=[mean.names[column] for column in order],
        dispersion_names=dispersion.names if dispersion else None,
        columns=mean.kept_terms(order),
    )
    return spec if read.response is None else spec.with_response(read.response, str(read.response_name))
