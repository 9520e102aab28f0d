"""`conditional_logit` and its result."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from adjscore._extension import core
from adjscore.base.arrays import Floats, Ints
from adjscore.base.checks import broadcast, finite, numeric, require
from adjscore.base.labels import require_aligned
from adjscore.base.status import Status
from adjscore.base.status import warn as warn_user
from adjscore.conditional.model import ConditionalModel, Strata
from adjscore.model.method import ML
from adjscore.model.responses import Responses
from adjscore.results.analysis import Analysis
from adjscore.results.base import Results
from adjscore.solver.estimates import Estimates, Workers
from adjscore.solver.fitted import Settings

if TYPE_CHECKING:
    import pandas as pd  # noqa: F401

# The recursion takes a step for each trial and each event of a stratum. This many take about ten seconds.
MOST_STEPS = 2e8
TOLERANCE = 1e-10
_WARNINGS = {
    Status.INFINITE: "the conditional estimate is infinite, as cases are separated from their controls; use kind lr",
    Status.NOT_CONVERGED: "the maximum of the conditional likelihood was not found",
}


class ConditionalFit(Results[float, int, "Floats | pd.Series", "Floats | pd.DataFrame"]):
    """The fit that `conditional_logit` makes.

    It has the estimates, tests, intervals and tables of `Fit`, with the kinds "wald", "score" and "lr".
    The kind "auto" is "lr".

    Attributes
    ----------
    status
        OK, or INFINITE under separation.
    converged
        Whether the status is OK.

    Examples
    --------
    >>> import adjscore
    >>> fit = adjscore.conditional_logit([1, 0, 1, 0, 1, 0], [1, 0, 1, 0, 0, 1], strata=[1, 1, 2, 2, 3, 3])
    >>> fit.conf_int(kind="lr", exponentiate=True).round(1)
    array([[ 0.2, 43. ]])
    """

    def __init__(self, analysis: Analysis, heading: str) -> None:
        super().__init__(analysis)
        self._formula_heading = heading
        self.status = Status(self._analysis.status()[0])
        self.converged = self.status == Status.OK

    @property
    def _single(self) -> bool:
        return True

    def _heading(self) -> str:
        return self._formula_heading

    def _labelled(self, values: object, index: object, *columns: list[str]) -> object:
        if not self._formula_heading:
            return values
        import pandas as pd

        return pd.DataFrame(values, index, columns[0]) if columns else pd.Series(values, index)


@dataclass(frozen=True)
class _Inputs:
    y: object
    X: object
    strata: object
    trials: object
    offset: object
    names: Sequence[str] | None = None
    terms: Mapping[str, list[int]] = field(default_factory=dict)
    heading: str = ""


def conditional_logit(
    y: ArrayLike | str,
    X: object = None,
    strata: ArrayLike | str | None = None,
    trials: ArrayLike | str | None = None,
    *,
    offset: ArrayLike | str | None = None,
    names: Sequence[str] | None = None,
    data: object = None,
    warn: bool = True,
) -> ConditionalFit:
    """Logistic regression given the number of events in each stratum, as for matched case-control sets.

    Conditioning removes the strata's own intercepts, which would otherwise bias the other estimates. The likelihood is
    the exact one, for any number of cases in a stratum.

    Parameters
    ----------
    y
        The events of each row, with NaN for a row to leave out. Or a formula, such as "case ~ exposure + age".
    X
        The covariates, (n, p), with no intercept. With a formula it is the frame, and the intercept is dropped.
    strata
        A label for each row. With a formula it may be the name of a column.
    trials, offset
        For each row, the number of trials (by default 1) and a known part of the log odds. With a formula they may be
        names of columns.
    names
        Of the columns of X.
    data
        The frame for a formula, in place of X.
    warn
        Whether to issue `FitWarning`.

    Returns
    -------
    ConditionalFit

    Examples
    --------
    >>> import adjscore
    >>> pairs = {"case": [1, 0] * 4, "exposed": [1, 0, 1, 0, 1, 0, 0, 1], "pair": [1, 1, 2, 2, 3, 3, 4, 4]}
    >>> fit = adjscore.conditional_logit("case ~ exposed", pairs, strata="pair")
    >>> print(fit.params["exposed"].round(4), fit.test("lr").pvalue["exposed"].round(3))
    1.0986 0.306
    """
    if (X is None) == (data is None) or strata is None or (X is None and not isinstance(y, str)):
        raise TypeError(
            "call conditional_logit(y, X, strata) with arrays, or conditional_logit(formula, frame, strata)"
        )
    inputs = _Inputs(y, data if X is None else X, strata, trials, offset, names)
    if isinstance(y, str):
        inputs = _from_formula(y, inputs, warn)
    model, terms = _model(inputs)
    estimates = Estimates(model, Responses(model, model.strata.events), Settings(ML, TOLERANCE), Workers())
    fit = ConditionalFit(Analysis(estimates, warn, terms), inputs.heading)
    if warn and not fit.converged:
        warn_user(_WARNINGS[fit.status])
    return fit


def _from_formula(formula: str, given: _Inputs, warn: bool) -> _Inputs:
    import pandas as pd

    from adjscore.formula.frames import Columns
    from adjscore.formula.reading import read_formula

    if given.names is not None:
        raise ValueError("names does not apply with a formula")
    columns, strata = Columns(given.X), given.strata
    labels = columns[strata] if isinstance(strata, str) else pd.Series(strata)
    numbers = pd.Series(pd.factorize(labels)[0], labels.index if isinstance(strata, pd.Series) else columns.index)
    # Without the column of strata, so that "." does not take it for a covariate.
    frame = pd.DataFrame({name: columns[name] for name in columns.names if name != _name(strata)})
    options = {"strata": numbers.where(numbers >= 0), "trials": given.trials, "offset": given.offset}
    read = read_formula(formula, frame.set_axis(columns.index), options)
    if read.response is None or read.dispersion is not None:
        raise ValueError(f"the formula must have the form 'case ~ terms', with the strata apart, not {formula!r}")
    if warn and (dropped := len(read.dropped)):
        warn_user(f"{dropped:,} of {dropped + len(read.kept):,} rows have missing values and were dropped")

    terms = {term: positions for term, positions in read.mean.terms.items() if term != "Intercept"}
    kept = sorted(position for positions in terms.values() for position in positions)
    return _Inputs(
        read.response,
        read.mean.matrix[:, kept],
        read.columns.get("strata"),
        read.columns.get("trials"),
        read.columns.get("offset"),
        [read.mean.names[position] for position in kept],
        {term: [kept.index(position) for position in positions] for term, positions in terms.items()},
        formula + (f"   (the event is {read.event!r})" if read.event else ""),
    )


def _name(strata: object) -> str | None:
    return strata if isinstance(strata, str) else None


def _model(inputs: _Inputs) -> tuple[ConditionalModel, dict[str, list[int]]]:
    """And the parameters of each term."""
    strata = _read_arrays(inputs).informative()
    p = strata.X.shape[1]
    given = inputs.names if inputs.names is not None else getattr(inputs.X, "columns", [f"x{j}" for j in range(p)])
    names = [str(name) for name in given]
    if len(names) != p or p == 0:
        raise ValueError(f"X has {p} columns and {len(names)} names, but needs at least one column and a name for each")
    if not len(strata.X):
        raise ValueError("no stratum has both an event and a failure, so the conditional likelihood is constant")
    events, trials = (np.add.reduceat(counts, strata.starts) for counts in (strata.events, strata.trials))
    if (np.minimum(events, trials - events) * trials).sum() > MOST_STEPS:
        raise ValueError(
            f"a stratum of {trials.max():,.0f} trials is too large for the exact conditional likelihood, and too large "
            "to need it: use fit, with a factor for the strata"
        )
    centred = strata.differences(strata.X)
    kept = _estimable(centred, names, inputs.terms)
    columns, _, to_user, _ = core.orthogonalize(centred[:, kept])
    model = ConditionalModel(replace(strata, X=np.ascontiguousarray(columns.T)), to_user, [names[j] for j in kept])
    return model, {term: [kept.index(j) for j in own if j in kept] for term, own in inputs.terms.items()}


def _read_arrays(inputs: _Inputs) -> Strata:
    require_aligned(y=inputs.y, X=inputs.X, strata=inputs.strata, trials=inputs.trials, offset=inputs.offset)
    y, X = numeric("y", inputs.y).astype(float), finite("X", inputs.X)
    X = X[:, None] if X.ndim == 1 else X
    if y.ndim != 1 or X.ndim != 2 or len(X) != len(y):
        raise ValueError(f"y must have shape (n,) and X (n, p), not {y.shape} and {X.shape}")
    trials = broadcast("trials", finite("trials", 1 if inputs.trials is None else inputs.trials), y.shape)
    offset = broadcast("offset", finite("offset", 0 if inputs.offset is None else inputs.offset), y.shape)
    require("trials", trials, (trials >= 0) & (trials == np.round(trials)), "whole numbers, none negative")
    require("y", y, np.isnan(y) | ((y >= 0) & (y <= trials) & (y == np.round(y))), "a count from 0 to the trials")
    stratum = _stratum_numbers(inputs.strata, len(y))
    order = np.argsort(stratum, kind="stable")
    return Strata(X[order], offset[order], y[order], trials[order], stratum[order]).rows(~np.isnan(y[order]))


def _stratum_numbers(strata: object, n: int) -> Ints:
    labels = np.asarray(strata)
    if labels.shape != (n,):
        raise ValueError(f"strata must have a label for each of the {n} rows, but has shape {labels.shape}")
    if labels.dtype == object:
        labels = labels.astype(str)
        missing = np.isin(labels, ["None", "nan", "<NA>", "NaT"])
    else:
        missing = labels != labels
    if missing.any():
        raise ValueError(f"strata[{missing.argmax()}] is missing; every row needs a stratum")
    return np.unique(labels, return_inverse=True)[1]


def _estimable(centred: Floats, names: list[str], terms: Mapping[str, list[int]]) -> list[int]:
    """The columns to keep. The strata can absorb a part of a term, as they do the `sex` within `smoker:sex`."""
    kept = list(range(len(names)))
    while (rank := core.orthogonalize(centred[:, kept])[-1]) < len(kept):
        j = kept.pop(rank)
        if not any(j in own and set(own) & set(kept) for own in terms.values()):
            cause = "a combination of the columns before it" if centred[:, j].any() else "constant"
            raise ValueError(
                f"{names[j]!r} (column {j}) is {cause} within each informative stratum, so it has no conditional "
                "estimate; drop it"
            )
    return kept
