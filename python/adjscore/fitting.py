"""`fit_many` and `fit`."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, overload

import numpy as np
from numpy.typing import ArrayLike

from adjscore.base.arrays import Floats, Matrix
from adjscore.base.checks import broadcast, finite, fraction, numeric, positive_integer, suggestion
from adjscore.base.labels import by_name, require_aligned
from adjscore.base.status import Status
from adjscore.base.status import warn as warn_user
from adjscore.base.workers import Executor, thread_count
from adjscore.inference.shared import find_prior
from adjscore.model.categories import with_categories
from adjscore.model.family import BaseFamily
from adjscore.model.link import Link
from adjscore.model.method import resolve_method
from adjscore.model.responses import VECTOR_OPTIONS, Responses
from adjscore.model.spec import ModelSpec
from adjscore.model.support import explain_invalid
from adjscore.results import Fit, Fits
from adjscore.solver.advice import describe_fits
from adjscore.solver.estimates import Estimates, Workers
from adjscore.solver.fitted import Settings

if TYPE_CHECKING:
    import pandas as pd

    from adjscore.formula.reading import FormulaData


def fit_many(
    Y: Matrix,
    X: Matrix,
    family: str | BaseFamily = "binomial",
    link: str | Link | None = None,
    method: str = "median",
    *,
    Z: Matrix | None = None,
    dispersion_link: str | Link | None = None,
    trials: Matrix | None = None,
    variances: Matrix | None = None,
    offset: Matrix | None = None,
    dispersion_offset: Matrix | None = None,
    freq_weights: Matrix | None = None,
    var_weights: Matrix | None = None,
    predictor: Matrix | None = None,
    names: Sequence[str] | None = None,
    dispersion_names: Sequence[str] | None = None,
    fallback: str | None = None,
    start: Matrix | None = None,
    tol: float = ModelSpec.tol,
    max_iter: int = ModelSpec.max_iter,
    n_threads: int | None = None,
    executor: Executor | None = None,
    progress: bool = False,
    warn: bool = True,
    share_dispersion: bool = False,
    categories: Sequence[object] | None = None,
) -> Fits:
    """Regress each column of Y (n, responses) on X (n, p). No intercept is added.

    A response that fails gets its status and NaN statistics, and stops no other.

    Parameters
    ----------
    Y : array of shape (n, responses)
        Of any numeric type; it may be a memory map or a SciPy sparse matrix. NaN leaves an observation out of that
        response.
    X : array of shape (n, p)
        The design of the mean.
    family, link : str, or objects of `adjscore.families`
        The link defaults to logit, log or identity.
    method : {"ml", "mean", "median", "mixed", "jeffreys", "correction"}
    Z, dispersion_link : array of shape (n, q), str
        The dispersion's design, a constant by default, and its link.
    trials, variances, offset, dispersion_offset, freq_weights, var_weights : array of shape (n,), or shaped as Y
    predictor : array of shape (n, responses)
        One more column of X for each response. Y may then have shape (n,).
    names, dispersion_names : sequence of str
        Of the columns of X and of Z.
    fallback : str, optional
        The method for the responses on which `method` has no acceptable root. They get the status `FALLBACK`.
        "jeffreys" is the one that fails least.
    start : array of shape (p,) or (responses, p)
        The first parameters to try.
    tol : float
        On the step, in standard errors.
    max_iter : int
        The most passes from one start.
    n_threads : int, optional
        By default, all usable cores.
    executor : `concurrent.futures` executor or Dask client, optional
    progress : bool
        Whether to show a bar on standard error.
    warn : bool
        False silences `FitWarning`, here and in the methods of the result.
    share_dispersion : bool
        Draw each response's dispersion toward a trend in the means of all, for the negbinomial and Gaussian families.
        It gives far more power with few rows, and is not for sparse counts. The log likelihood includes its penalty.
    categories : sequence, optional
        The values of a cumulative or multinomial response, in order. The default is the levels of a Categorical (an
        ordered one, for cumulative), or else the sorted values of all responses. A cumulative X has no constant.

    Returns
    -------
    Fits
        Responses run along the first axis of its arrays.

    Examples
    --------
    The median equations of the first of these counts have no root.

    >>> import adjscore
    >>> X = [[1, 0], [1, 0], [1, 0], [1, 1], [1, 1], [1, 1]]
    >>> Y = [[0, 1], [0, 3], [0, 2], [0, 5], [0, 2], [7, 9]]
    >>> fits = adjscore.fit_many(Y, X, "negbinomial", fallback="jeffreys", warn=False)
    >>> [adjscore.Status(status).name for status in fits.status]
    ['FALLBACK', 'OK']
    >>> fits.params.shape
    (2, 3)
    """
    values = trials, variances, offset, dispersion_offset, freq_weights, var_weights, predictor
    data = {name: given for name, given in zip(VECTOR_OPTIONS, values, strict=True) if given is not None}
    family = with_categories(family, categories)
    spec = ModelSpec(
        X, data, family, link, method, Z, dispersion_link, names, dispersion_names, tol, max_iter, fallback
    ).with_response(Y)
    if share_dispersion:
        sharing = find_prior(spec)
        spec = sharing.prior.applied(spec)
        if warn and sharing.caution:
            warn_user(sharing.caution)
    return fit_spec(spec, start, n_threads, executor, progress, warn)


def fit_spec(
    spec: ModelSpec,
    start: Matrix | None = None,
    n_threads: int | None = 1,
    executor: Executor | None = None,
    progress: bool = False,
    warn: bool = False,
) -> Fits:
    """`fit_many` for a model that is already specified. By default it is silent and stays on the calling thread."""
    estimates = estimate(spec, start, n_threads, executor, progress)
    if warn:
        _warn(estimates)
    return Fits(estimates, warn)


def estimate(
    spec: ModelSpec,
    start: Matrix | None = None,
    n_threads: int | None = None,
    executor: Executor | None = None,
    progress: bool = False,
) -> Estimates:
    model = spec.model()
    require_aligned(**{"Y": spec.data["Y"], "X": spec.X, "Z": spec.Z, **spec.data})
    responses = Responses(model, **spec.data)
    settings = Settings(
        resolve_method(spec.method),
        fraction("tol", spec.tol),
        positive_integer("max_iter", spec.max_iter),
        None if spec.fallback is None else resolve_method(spec.fallback, "fallback"),
    )
    workers = Workers(thread_count(n_threads), executor, progress)
    return Estimates(model, responses, settings, workers, _starts(start, responses.count, model.names))


_OPTIONS = set(fit_many.__kwdefaults__ or ()) - {"share_dispersion"}
_RUNNING_OPTIONS = ("start", "n_threads", "executor", "progress")


@overload
def fit(
    y: str,
    X: Matrix | None = None,
    family: str | BaseFamily = "binomial",
    link: str | Link | None = None,
    method: str = "median",
    *,
    data: Matrix | None = None,
    warn: bool = True,
    **options: Any,
) -> "Fit[pd.Series, pd.DataFrame]": ...


@overload
def fit(
    y: ArrayLike,
    X: Matrix | None = None,
    family: str | BaseFamily = "binomial",
    link: str | Link | None = None,
    method: str = "median",
    *,
    warn: bool = True,
    **options: Any,
) -> Fit[Floats, Floats]: ...


def fit(
    y: str | ArrayLike,
    X: Matrix | None = None,
    family: str | BaseFamily = "binomial",
    link: str | Link | None = None,
    method: str = "median",
    *,
    data: Matrix | None = None,
    warn: bool = True,
    **options: Any,
) -> "Fit[pd.Series, pd.DataFrame] | Fit[Floats, Floats]":
    """Fit one response: `fit(y, X)` with arrays, or `fit("y ~ a + b | c", frame)` with a pandas or polars frame.

    Where the equations may have several roots, it looks from other starts too, and warns if it finds a second.

    Parameters
    ----------
    y : array of shape (n,), or str
        The response, or a formula, which runs as Python code. Its terms after | model the dispersion, and rows with a
        missing value are dropped.
    X : array of shape (n, p), or frame
        The design, to which no intercept is added, or the frame of a formula.
    family, link, method, warn, **options
        As for `fit_many`. With a formula, an option that takes a vector also takes a column's name.
    data : frame
        The frame of a formula, in place of X.

    Returns
    -------
    Fit
        After a formula, its results are labelled with pandas.

    Examples
    --------
    >>> import adjscore
    >>> fit = adjscore.fit("y ~ x", {"y": [0, 0, 0, 1, 1, 1], "x": [0, 0, 0, 1, 1, 1]}, method="mean")
    >>> fit.params.round(3).to_dict()
    {'Intercept': -1.946, 'x': 3.892}
    """
    for unknown in options.keys() - _OPTIONS:
        raise TypeError(f"fit() has no option {unknown!r}{suggestion(unknown, _OPTIONS)}")
    if (X is None) == (data is None) or (X is None and not isinstance(y, str)):
        raise TypeError("call fit(y, X) with arrays, or fit(formula, data) with one frame")
    X = data if X is None else X
    running = {option: options.pop(option) for option in _RUNNING_OPTIONS if option in options}
    spec = ModelSpec.from_keywords(y, X, family=family, link=link, method=method, **options)
    formula = y if isinstance(y, str) else None
    read = None
    if formula is not None:
        from adjscore.formula.spec import with_formula

        read = _read(formula, spec, warn)
        spec = with_formula(spec, read)
    else:
        require_aligned(y=y, X=X)
        spec = spec.with_response(y, "y")

    spec = _one_response(spec)
    estimates, name = estimate(spec, **running), (read and read.response_name) or "y"
    if estimates.status[0] == Status.INVALID:
        raise ValueError(explain_invalid(spec.batch(), name, read.index if read else None))
    if warn:
        _warn(estimates, name)
    return Fit(estimates, warn, formula, read)


def _warn(estimates: Estimates, name: str | None = None) -> None:
    if message := describe_fits(estimates, name):
        warn_user(message)


def _read(formula: str, given: ModelSpec, warn: bool) -> "FormulaData":
    """Evaluate a formula on the frame that `given` holds in place of X."""
    from adjscore.formula.reading import read_formula

    for argument in ("Z", "names", "dispersion_names"):
        if getattr(given, argument) is not None:
            raise ValueError(f"{argument} does not apply with a formula, whose terms after | model the dispersion")
    options = {option: value for option, value in given.data.items() if option != "Y"}
    read = read_formula(formula, given.X, options, given.family)
    if read.response is None:
        raise ValueError(f"the formula {formula!r} has no response; write it as 'y ~ {formula}'")
    if (dropped := len(read.dropped)) and warn:
        warn_user(f"{dropped:,} of {dropped + len(read.kept):,} rows have missing values and were dropped")
    return read


def _one_response(spec: ModelSpec) -> ModelSpec:
    """With copies of the vectors, so that the result does not change with the caller's arrays."""
    vectors = dict(spec.data)
    y, rows = vectors.pop("Y"), np.shape(spec.X)[:1]
    require_aligned(y=y, X=spec.X, Z=spec.Z, **vectors)
    y = np.array(numeric("y", y), dtype=float)
    vectors |= {
        name: np.array(numeric(name, values)) for name, values in vectors.items() if not isinstance(values, str)
    }
    for argument, values in ("y", y), ("predictor", vectors.get("predictor", y)):
        if rows and np.shape(values) not in (rows, (*rows, 1)):
            hint = "; for many responses use fit_many" if np.ndim(values) == 2 else ""
            raise ValueError(f"{argument} has shape {np.shape(values)}, but X has {rows[0]} rows{hint}")
    return spec.with_data({"Y": y, **vectors})


def _starts(start: Matrix, count: int, names: list[str]) -> Floats | None:
    if start is None:
        return None
    values, p = finite("start", by_name("start", start, names)), len(names)
    if values.shape[-1:] != (p,):
        raise ValueError(f"start must have a value for each of the {p} parameters, but has shape {values.shape}")
    return broadcast("start", values, (count if values.ndim > 1 else 1, p))
