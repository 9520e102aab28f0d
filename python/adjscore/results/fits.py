"""The results of regressions: what they have beyond any model's, and those of a batch."""

from collections.abc import Mapping
from functools import cached_property
from typing import TYPE_CHECKING, Literal, Unpack, cast, overload

import numpy as np
from numpy.typing import ArrayLike, NDArray

from adjscore.base.arrays import Bools, Floats, Ints
from adjscore.base.checks import broadcast, choose, numeric, positive_integer, random_seed
from adjscore.base.labels import by_name
from adjscore.base.status import Status
from adjscore.inference import categories, diagnostics, prediction
from adjscore.inference.prediction import NewRows
from adjscore.inference.sides import deviates
from adjscore.inference.simulation import simulate
from adjscore.model.categorical import CategoricalModel
from adjscore.model.family import BaseFamily, CategoricalFamily
from adjscore.model.submodel import Submodel
from adjscore.results import tables
from adjscore.results.analysis import Analysis, Seed
from adjscore.results.base import Results
from adjscore.results.outcomes import Count, Number, Table, Vector
from adjscore.solver.estimates import Estimates

if TYPE_CHECKING:
    import pandas as pd

INTERVAL = ["estimate", "lower", "upper"]


class RegressionResults(Results[Number, Count, Vector, Table]):
    """What `Fit` and `Fits` share. Shapes are given for m responses and n observations.

    Attributes
    ----------
    family
        The response's distribution.
    link, dispersion_link
        The names of the links. The second is None if the family has no dispersion.
    categories
        The values of a cumulative or multinomial response, in order, or else None.
    """

    def __init__(self, estimates: Estimates, warns: bool = True, terms: Mapping[str, list[int]] | None = None) -> None:
        self._model = estimates.model
        super().__init__(Analysis(estimates, warns, terms or self._model.terms))
        self.family: BaseFamily = self._model.family
        self.link: str = self._model.mean.link.name
        self.dispersion_link: str | None = self._model.dispersion.link.name if self.family.predictors == 2 else None
        self.categories: list[float | str] | None = None
        if isinstance(self.family, CategoricalFamily):
            self.categories = list(self.family.categories)

    @cached_property
    def nobs(self) -> Count | Number:
        """The observations that took part, (m,), counted by their frequency weights."""
        return self._whole_if_possible(self._analysis.nobs())

    @property
    def df_resid(self) -> Count | Number:
        """The residual degrees of freedom, (m,): `nobs` less the number of coefficients of the mean."""
        return self._whole_if_possible(self._analysis.nobs() - self._model.mean.size)

    @property
    def bic(self) -> Number:
        """The Bayesian information criterion, (m,): p log `nobs` − 2 `llf`."""
        nobs = np.maximum(self._analysis.nobs(), 1)
        return self._number(np.log(nobs) * len(self.names) - 2 * self._log_likelihood)

    @overload
    def predict(
        self,
        exog: object = None,
        which: str = "mean",
        *,
        offset: ArrayLike | None = None,
        predictor: ArrayLike | None = None,
        interval: Literal[False] = False,
        alpha: float = 0.05,
    ) -> Vector: ...

    @overload
    def predict(
        self,
        exog: object = None,
        which: str = "mean",
        *,
        offset: ArrayLike | None = None,
        predictor: ArrayLike | None = None,
        interval: bool,
        alpha: float = 0.05,
    ) -> Vector | Table: ...

    def predict(
        self,
        exog: object = None,
        which: str = "mean",
        *,
        offset: ArrayLike | None = None,
        predictor: ArrayLike | None = None,
        interval: bool = False,
        alpha: float = 0.05,
    ) -> Vector | Table:
        """Fitted values, at the data or at new rows.

        Parameters
        ----------
        exog
            New rows of X, or of Z for the dispersion, or a frame for a formula. The default is the data.
        which
            "mean" (a probability, if there are trials), its "linear" predictor, or "dispersion". A categorical
            response has a probability for each category, and a linear predictor for each threshold or logit.
        offset, predictor
            Those of the new rows, if the fit had them.
        interval, alpha
            Whether to add Wald limits, which are taken through the link, and one minus their confidence level.

        Returns
        -------
        ndarray, Series or DataFrame
            (m, rows), or (m, rows, categories). With `interval`, a last axis holds the estimate and its two limits.

        Examples
        --------
        >>> import adjscore
        >>> fit = adjscore.fit("HG ~ NV + PI + EH", adjscore.datasets.load_endometrial())
        >>> fit.predict({"NV": [0, 1], "PI": [15, 15], "EH": [1.5, 1.5]}).round(2).tolist()
        [0.34, 0.96]
        """
        choose("which", which, ["mean", "linear", "dispersion"][: self.family.predictors + 1])
        z = deviates(alpha, 0) if interval else np.empty(0)
        if exog is None and (offset is not None or predictor is not None):
            raise ValueError("offset and predictor describe new rows, so they need exog")
        part = self._model.dispersion if which == "dispersion" else self._model.regression.mean
        new = None if exog is None else self._new_rows(part, exog, offset, predictor)
        index = self._row_labels() if exog is None else getattr(exog, "index", None)
        if isinstance(model := self._model, CategoricalModel):
            values = self._estimates.map(categories.predict, which, z, new)[0]
            columns = model.predictor_names if which == "linear" else model.family.labels
            if interval:
                return self._table(values, index, columns, INTERVAL)
            return self._table(values[..., 0], index, columns)
        values = self._estimates.map(prediction.predict, which, z, new)[0]
        return self._table(values, index, INTERVAL) if interval else self._vector(values[..., 0], index)

    def residuals(self, kind: str = "response", *, seed: Seed = 0) -> Vector:
        """How far each observation is from its fit.

        Parameters
        ----------
        kind
            - "response": y less its fitted mean.
            - "pearson": that over its fitted standard deviation.
            - "deviance": the signed root of twice the log density that the observation would gain from a mean of its
              own. For the Gaussian, gamma and inverse Gaussian families it is at unit dispersion, as in statsmodels.
            - "quantile": the normal deviate of y's probability under its fit. If the model holds, these are close to
              standard normal in every family.
        seed
            For the quantile residuals of counts, each of which takes a random point within its own probability.

        Returns
        -------
        ndarray or Series
            (m, n), and NaN where an observation was left out. For a categorical response, the first two kinds have a
            last axis for the categories.

        Examples
        --------
        >>> import adjscore
        >>> fit = adjscore.fit("R ~ hb", adjscore.datasets.load_rats(), trials="N", method="ml")
        >>> print((fit.residuals("deviance") ** 2).sum().round(1))
        205.7
        """
        function = diagnostics.RESIDUALS[choose("kind", kind, diagnostics.RESIDUALS)]
        uniform = None
        if function is diagnostics.quantile_residuals:
            shape = self._analysis.count if self.family.discrete else 1, self._model.n
            uniform = np.random.default_rng(random_seed(seed)).random(shape)
        if not isinstance(model := self._model, CategoricalModel):
            return self._vector(self._estimates.map(function, each=uniform)[0], self._row_labels())
        if uniform is not None and model.slope_sets > 1:
            raise ValueError("quantile residuals need an order, which the multinomial family lacks; use pearson")
        values = self._estimates.map(categories.residuals, kind, each=uniform)[0]
        columns = [model.family.labels] if kind in categories.BY_CATEGORY else []
        return cast(Vector, self._table(values, self._row_labels(), *columns))

    def leverage(self) -> Vector:
        """How much each observation can pull its own fitted mean: the diagonal of the mean model's hat matrix.

        Returns
        -------
        ndarray or Series
            (m, n). They lie between 0 and 1, and sum to the number of coefficients of the mean. They are NaN where an
            observation was left out, or is fitted perfectly by an infinite estimate. That of a categorical response
            is a sum over its linear predictors.

        Examples
        --------
        >>> import adjscore
        >>> fit = adjscore.fit("HG ~ NV + PI + EH", adjscore.datasets.load_endometrial())
        >>> print(fit.leverage().sum().round(6))
        4.0
        """
        return self._vector(self._estimates.map(diagnostics.leverages)[0], self._row_labels())

    def cooks_distance(self) -> Vector:
        """How far the mean's coefficients would move without each observation, by a one-step approximation.

        Returns
        -------
        ndarray or Series
            (m, n): r²h / {k(1 − h)²}, with Pearson residual r, leverage h and k coefficients. For the Gaussian, gamma
            and inverse Gaussian families, r is scaled by the Pearson estimate of the dispersion, as in statsmodels.

        Examples
        --------
        >>> import adjscore
        >>> fit = adjscore.fit("time ~ log(u) * C(lot)", adjscore.datasets.load_clotting(), "gamma")
        >>> print(fit.cooks_distance().idxmax())
        0
        """
        if not self._model.has_rows:
            raise ValueError(f"Cook's distance does not apply to the {self.family.name} family; see `leverage`")
        return self._vector(self._estimates.map(diagnostics.cooks_distances)[0], self._row_labels())

    def simulate(self, n_sim: int = 1, seed: Seed = None) -> Floats:
        """Draw new responses from the fit.

        Parameters
        ----------
        n_sim
            The number of samples.
        seed
            A whole number or a NumPy generator. The default draws afresh each time.

        Returns
        -------
        ndarray
            (m, n, n_sim). One response's draws have the shape that `fit_many` takes. Categories that are words are
            drawn as words, with None in a row that was left out.

        Examples
        --------
        >>> import adjscore
        >>> fit = adjscore.fit("HG ~ NV + PI + EH", adjscore.datasets.load_endometrial())
        >>> fit.simulate(5, seed=1).shape
        (79, 5)
        """
        n_sim, keys = positive_integer("n_sim", n_sim), np.arange(self._analysis.count) + 1
        draws = self._estimates.map(simulate, n_sim, random_seed(seed), each=keys, tasks=n_sim)[0]
        if isinstance(self.family, CategoricalFamily) and self.family.has_words:
            draws = np.array([*self.family.labels, None])[np.nan_to_num(draws, nan=-1).astype(np.intp)]
        return cast(Floats, self._by_response(draws))

    def calibration(
        self, n_sim: int = 1000, seed: Seed = None, **options: Unpack[tables.CalibrationOptions]
    ) -> "pd.DataFrame":
        """Simulate from one response's fit, refit, and tabulate how each method, test and interval behaves.

        Parameters
        ----------
        n_sim, seed
            As for `simulate`.
        **options
            `methods` and `kinds`, the lists to compare; `alpha` and `n_boot`, as for `conf_int`; and `response`, the
            position of the response if there are many.

        Returns
        -------
        DataFrame
            A row for each method and parameter. `coverage_KIND` is the percentage of intervals that hold the true
            value, and `rejection_KIND` that of tests that reject it. A column ending in `_se` is a Monte Carlo error.

        Examples
        --------
        >>> import adjscore
        >>> fit = adjscore.fit("HG ~ EH", adjscore.datasets.load_endometrial())
        >>> table = fit.calibration(200, seed=1, methods=["median"], kinds=["lr"])
        >>> print(table.loc[("median", "EH"), "rejection_lr"] < 10)
        True
        """
        return tables.calibration(self._estimates, n_sim, seed, **options)

    def _whole_if_possible(self, values: Floats) -> Count | Number:
        whole = (values == np.round(values)).all()
        return cast("Count | Number", self._by_response(values.astype(np.int64) if whole else values))

    def _new_rows(self, part: Submodel, exog: object, offset: ArrayLike | None, predictor: ArrayLike | None) -> NewRows:
        """From a matrix with the columns of one design."""
        model, names = self._model, self._model.column_names[: self._model.n_columns]
        if part is model.dispersion:
            names = [name.removeprefix("dispersion:") for name in self.names[part.shared]]
        given = numeric("exog", by_name("exog", exog, names))
        design = np.atleast_2d(given).astype(float)
        if design.ndim != 2 or design.shape[1] != len(names):
            raise ValueError(f"exog must have the {len(names)} columns of {part.argument}, but has shape {given.shape}")

        def vector(argument: str, field: str, values: ArrayLike | None) -> Floats | None:
            if values is not None:
                return broadcast(argument, numeric(argument, values).astype(float), (1, len(design)))
            if field in (*self._estimates.responses.shared, *self._estimates.responses.varying):
                raise ValueError(f"the fit has {field} values, so the new rows need {argument} too")
            return None

        return NewRows(
            (model.whole_design(design) @ model.regression.to_user[part.shared, part.shared]).T,
            vector("offset", part.offset, offset),
            vector("predictor", "predictor" if part.has_own_column else "", predictor),
        )

    def _row_labels(self) -> object:
        return None


class Fits(RegressionResults[Floats, Ints, Floats, Floats]):
    """The fits of many responses, which run along the first axis of every array. `fit_many` makes it.

    The parameters are those of the mean, and then those of the dispersion. It keeps a reference to Y, not a copy, and
    reads it again for whatever needs more than the estimates.

    Examples
    --------
    >>> import adjscore
    >>> fits = adjscore.fit_many([[0, 3], [1, 5], [4, 2]], [[1, 0], [1, 1], [1, 2]], "poisson")
    >>> fits.params.shape, fits.conf_int(kind="lr").shape
    ((2, 2), (2, 2, 2))
    """

    _single = False

    @cached_property
    def status(self) -> NDArray[np.int8]:
        """How each fit ended, (m,): the numbers of `Status`."""
        return self._analysis.status().astype(np.int8)

    @property
    def converged(self) -> Bools:
        """Where the status is OK, (m,)."""
        return np.equal(self.status, Status.OK)
