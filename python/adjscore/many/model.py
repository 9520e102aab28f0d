"""Fit and test one block of features. This is what runs on a worker."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

import adjscore
from adjscore._types import Floats
from adjscore.io.checkpoint import Arrays
from adjscore.many.blocks import Block
from adjscore.model.formula import FormulaData
from adjscore.status import Status


@dataclass(frozen=True)
class Model:
    """What all features share: the keywords of `fit_many`, the per-sample ones apart, and those of `test`."""

    keywords: dict[str, Any]
    columns: dict[str, Floats]
    test: dict[str, Any]
    terms: list[str]


def checked_model(data: FormulaData, paired: list[str], options: Mapping[str, Any], test: Mapping[str, Any]) -> Model:
    """The model, tried on no features so that what is wrong with it shows before the long work."""
    keywords = {"X": data.mean.matrix, "names": data.mean.names, "warn": False, **options}
    if data.dispersion is not None:
        keywords |= {"Z": data.dispersion.matrix, "dispersion_names": data.dispersion.names}
    nothing = np.empty((len(data.kept), 0))
    fits = adjscore.fit_many(nothing, **keywords, **data.columns, **dict.fromkeys(paired, nothing))
    fits.test(**test)
    return Model(keywords, data.columns, dict(test), list(fits.names))


def fit_block(model: Model, block: Block) -> Arrays:
    """Arrays with a row for each feature, and a `complaint` that says why the first INVALID one is so."""
    chosen = block.informative(model.columns)
    paired = {option: values[:, chosen] for option, values in block.paired.items()}
    fits = adjscore.fit_many(block.responses[:, chosen], **model.keywords, **model.columns, **paired)
    test = fits.test(**model.test)

    def spread(values: NDArray[Any], skipped: float = np.nan) -> NDArray[Any]:
        full = np.full((len(chosen), *values.shape[1:]), skipped)
        full[chosen] = values
        return full

    status = spread(fits.status, Status.SKIPPED)
    return {
        "feature": np.array(block.features),
        "estimate": spread(fits.params),
        "se": spread(fits.bse),
        "statistic": spread(test.statistic),
        "pvalue": spread(test.pvalue),
        "nobs": spread(fits.nobs),
        "status": status,
        "complaint": np.array(_complaint(model, block, status)),
    }


def _complaint(model: Model, block: Block, status: NDArray[Any]) -> str:
    """A single fit refuses, with its reason, the response that a batch only marks."""
    for at in np.flatnonzero(status == Status.INVALID)[:1]:
        paired = {option: values[:, at] for option, values in block.paired.items()}
        try:
            adjscore.fit(block.responses[:, at], **model.keywords, **model.columns, **paired)
        except ValueError as error:
            return f"for the feature {block.features[at]!r}, {error}"
    return ""
