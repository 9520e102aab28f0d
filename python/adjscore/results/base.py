"""The one class of results, for regressions and for the backend's models."""

from abc import ABC, abstractmethod
from functools import cached_property, partial
from typing import TYPE_CHECKING, Generic, Unpack, cast

import numpy as np
from numpy.typing import ArrayLike

from adjscore.base.arrays import Array, Floats
from adjscore.base.checks import broadcast, finite
from adjscore.inference import prediction
from adjscore.inference.contrast import Combination, Constraint, read_contrast
from adjscore.model.offers import Offer
from adjscore.results import tables
from adjscore.results.analysis import Analysis, Null, Seed, exponentiated
from adjscore.results.outcomes import Contrast, Count, Names, Number, Table, TestResult, Vector
from adjscore.results.selection import Which

if TYPE_CHECKING:
    import pandas as pd


class Results(ABC, Generic[Number, Count, Vector, Table]):
    """Estimates, tests and intervals. Shapes are given for m responses and p parameters; one fit has no axis for m.

    Attributes
    ----------
    names
        Of the parameters.
    method
        The name of the method of estimation.
    """

    def __init__(self, analysis: Analysis) -> None:
        self._analysis, self._estimates = analysis, analysis.estimates
        self.names: list[str] = list(analysis.model.names)
        self.method: str = self._estimates.settings.method.name

    def __repr__(self) -> str:
        return f"<{type(self).__name__}: {tables.describe(self._analysis, self._single)}>"

    @cached_property
    def params(self) -> Vector:
        """The estimates, (m, p)."""
        return self._vector(self._analysis.params(), self.names)

    @cached_property
    def bse(self) -> Vector:
        """The standard errors, (m, p), from the expected information at the estimate."""
        return self._vector(self._analysis.bse(), self.names)

    @property
    def tvalues(self) -> Vector:
        """The Wald statistics, (m, p): each estimate over its standard error."""
        return self.test().statistic

    @property
    def pvalues(self) -> Vector:
        """The two-sided normal p-values of `tvalues`. In small samples those of ``test("auto")`` are more accurate."""
        return self.test().pvalue

    @cached_property
    def n_iter(self) -> Count:
        """The solver's steps, (m,)."""
        return cast(Count, self._by_response(self._analysis.n_iter()))

    @cached_property
    def llf(self) -> Number:
        """The log likelihood at the estimate, (m,), with all its constants and no penalty."""
        return self._number(self._log_likelihood)

    @property
    def aic(self) -> Number:
        """Akaike's criterion, (m,): 2p − 2 `llf`."""
        return self._number(2 * len(self.names) - 2 * self._log_likelihood)

    @cached_property
    def _log_likelihood(self) -> Floats:
        if Offer.LIKELIHOOD not in self._analysis.model.offers:
            raise AttributeError("the model has no method loglike(theta), so the fit has no log likelihood")
        return self._analysis.log_likelihood()

    def cov_params(self) -> Table:
        """The covariance matrix of the estimates: the inverse of the expected information.

        Returns
        -------
        ndarray or DataFrame
            (m, p, p).

        Examples
        --------
        >>> import adjscore
        >>> fit = adjscore.fit("HG ~ NV + PI + EH", adjscore.datasets.load_endometrial())
        >>> print(fit.cov_params().loc["EH", "EH"].round(3))
        0.645
        """
        return self._table(self._estimates.map(prediction.covariance)[0], self.names, self.names)

    def test(
        self,
        kind: str = "wald",
        null: Null = 0,
        which: Which = None,
        alternative: str = "two-sided",
        *,
        n_boot: int = 999,
        seed: Seed = 0,
    ) -> TestResult[Vector, Count]:
        """Test each parameter on its own.

        Parameters
        ----------
        kind
            The statistic. From "saddlepoint" on, the kinds do not depend on the method of the fit.

            - "auto": the best calibrated kind for the model and the parameter.
            - "wald": the estimate over its standard error.
            - "adjusted": the Wald statistic less its own bias.
            - "scaled": the adjusted statistic over its bootstrap standard deviation.
            - "bootstrap": the adjusted statistic against its bootstrap distribution.
            - "saddlepoint": the score against its saddlepoint distribution, for counts or a predictor.
            - "lr_t": the likelihood ratio against Student's t, for the mean of a family with a dispersion.
            - "lr": the signed root of the likelihood ratio.
            - "penalized_lr": the same with the Jeffreys penalty, as is usual with Firth's method.
            - "rstar": the signed root with Skovgaard's correction.
            - "modified_profile": the signed root of the modified profile likelihood.
            - "cochran": the exact test of a normal model's dispersion, such as the heterogeneity of a meta-analysis.
            - "score": the score statistic.
            - "median_score": the score statistic, centred on its median.
            - "quantile": the score against its estimated quantiles.
        null
            The value under test: a number, one for each parameter, or a row of those for each response.
        which
            The parameters, by position, name or slice, or a term of the formula. The default is all.
        alternative
            "two-sided", "greater" or "less".
        n_boot, seed
            The number of replicates and their seed, for "scaled" and "bootstrap".

        Returns
        -------
        TestResult
            Its `statistic` and `pvalue` are (m, parameters), and NaN where there is no test.

        Examples
        --------
        >>> import adjscore
        >>> fit = adjscore.fit("HG ~ NV + PI + EH", adjscore.datasets.load_endometrial())
        >>> fit.test("penalized_lr", which=["NV", "PI"]).pvalue.round(3).tolist()
        [0.009, 0.387]
        """
        request = self._analysis.request(which, n_boot, seed)
        tests, names = self._analysis.tests(kind, request, null, alternative), self._analysis.names(request.which)
        listed = tests.used.by_hypothesis()
        return TestResult(
            self._vector(tests.statistic, names),
            self._vector(tests.pvalue, names),
            kind if set(listed) <= {kind} else cast(Names, self._labelled(np.array(listed), names)),
            alternative,
            cast(Count, self._by_response(tests.n_failed)),
            cast(Names, self._labelled(self._by_response(tests.used.by_value()), names)),
        )

    def conf_int(
        self,
        alpha: float = 0.05,
        kind: str = "wald",
        which: Which = None,
        alternative: str = "two-sided",
        *,
        n_boot: int = 999,
        seed: Seed = 0,
        exponentiate: bool = False,
    ) -> Table:
        """Confidence intervals: the values that `test` does not reject.

        Parameters
        ----------
        alpha
            One minus the confidence level.
        kind, which, alternative, n_boot, seed
            As for `test`.
        exponentiate
            Whether to give the exponentials of the limits: odds, rate or median ratios.

        Returns
        -------
        ndarray or DataFrame
            (m, parameters, 2): the lower and the upper limits. A limit that does not exist is the edge of the
            parameter's range, and one that could not be found is NaN.

        Examples
        --------
        >>> import adjscore
        >>> fit = adjscore.fit("HG ~ NV + PI + EH", adjscore.datasets.load_endometrial())
        >>> fit.conf_int(kind="lr").loc["NV"].round(2).tolist()
        [1.28, inf]
        """
        request = self._analysis.request(which, n_boot, seed)
        limits = exponentiated(self._analysis.intervals(kind, request, alpha, alternative), exponentiate)
        return self._table(limits, self._analysis.names(request.which), ["lower", "upper"])

    def profile_estimate(self, which: Which = None, kind: str = "modified_profile") -> Vector:
        """Estimate each parameter on its own, allowing for the estimation of the others.

        Parameters
        ----------
        which
            As for `test`.
        kind
            "modified_profile" for the maximum of the modified profile likelihood, or "median" for `profile_median`.

        Returns
        -------
        ndarray or Series
            (m, parameters).

        Examples
        --------
        >>> import adjscore
        >>> fit = adjscore.fit("HG ~ NV + PI + EH", adjscore.datasets.load_endometrial())
        >>> fit.profile_estimate("NV", kind="median").round(3).tolist()
        [3.883]
        """
        request = self._analysis.request(which)
        return self._vector(self._analysis.profile_estimates(kind, request), self._analysis.names(request.which))

    def profile_median(self, which: Which = None) -> Vector:
        """For each parameter, the root of its median-modified profile score.

        Parameters
        ----------
        which
            As for `test`.

        Returns
        -------
        ndarray or Series
            (m, parameters). They do not depend on the method of the fit.

        Examples
        --------
        >>> import adjscore
        >>> fit = adjscore.fit("HG ~ NV + PI + EH", adjscore.datasets.load_endometrial())
        >>> fit.profile_median("NV").round(3).tolist()
        [3.883]
        """
        return self.profile_estimate(which, "median")

    def contrast(self, L: Combination, null: ArrayLike | None = None, kind: str = "wald") -> Contrast[Number]:
        """Test that linear combinations of the parameters have given values, all at once.

        Parameters
        ----------
        L
            A vector, a matrix with a row for each combination, a term of the formula, or text like "a - b, c = 1".
        null
            The value of each combination. The default is 0, or what the text says.
        kind
            "wald", "score", "lr", "penalized_lr", "lr_t" or "auto". Under separation, use any but "wald".

        Returns
        -------
        Contrast

        Examples
        --------
        >>> import adjscore
        >>> fit = adjscore.fit("R ~ C(grp) + hb", adjscore.datasets.load_rats(), "betabinomial", trials="N")
        >>> groups = fit.contrast("C(grp)", kind="lr")
        >>> print(groups.df, round(groups.pvalue, 3))
        3 0.007
        """
        matrix, values = read_contrast(L, self.names, self._analysis.terms)
        if null is not None:
            values = broadcast("null", finite("null", null), values.shape)
        hypothesis, df = Constraint(matrix, values), len(matrix)
        wald = self._analysis.combinations(hypothesis)
        statistic, pvalue, used = self._analysis.joint_test(kind, hypothesis, wald)
        estimate, se = (self._number(each[:, 0] if df == 1 else each) for each in (wald.estimate, wald.se))
        limits = None if kind == "wald" else partial(self._analysis.combination_intervals, kind, matrix)
        (listed,), by_value = used.by_hypothesis(), cast(Names, self._by_response(used.by_value()[:, 0]))
        return Contrast(estimate, se, self._number(statistic), self._number(pvalue), df, listed, limits, by_value)

    def anova(self, kind: str = "auto") -> "pd.DataFrame":
        """Test each term of the formula, with all the others in the model. Without a formula, a column is a term.

        A main effect that is part of an interaction is tested where the other variables are 0 or at their baselines.

        Parameters
        ----------
        kind
            As for `contrast`.

        Returns
        -------
        DataFrame
            A row for each term but the intercepts, and for each response if there are many. The columns are `df`,
            `statistic`, `pvalue` and the `kind` that was used. The statistic is the chi-square that has that p-value.

        Examples
        --------
        >>> import adjscore
        >>> fit = adjscore.fit("R ~ C(grp) + hb", adjscore.datasets.load_rats(), "betabinomial", trials="N")
        >>> fit.anova("lr").df.to_dict()
        {'C(grp)': 3, 'hb': 1}
        """
        return tables.anova(self._analysis, self._single, kind)

    def summary(self, alpha: float = 0.05, kind: str = "auto", **options: Unpack[tables.IntervalOptions]) -> str:
        """A table to print: the estimates, one test, and the intervals that invert it, for at most three responses.

        Parameters
        ----------
        alpha, kind, **options
            As for `conf_int`. The Wald and adjusted tests follow, for comparison.

        Returns
        -------
        str

        Examples
        --------
        >>> import adjscore
        >>> fit = adjscore.fit("HG ~ NV + PI + EH", adjscore.datasets.load_endometrial())
        >>> fit.summary().splitlines()[1]
        'binomial family, logit link; median bias reduction; OK'
        """
        asked = tables.read_options(self._analysis, **options)
        return tables.summary(self._analysis, self._single, self._heading(), alpha, kind, asked)

    def to_frame(
        self, alpha: float = 0.05, kind: str = "wald", **options: Unpack[tables.IntervalOptions]
    ) -> "pd.DataFrame":
        """The estimates, tests and limits as one table.

        Parameters
        ----------
        alpha, kind, **options
            As for `conf_int`. `exponentiate` applies to the estimate and the limits, and not to `se`.

        Returns
        -------
        DataFrame
            A row for each response and parameter.

        Examples
        --------
        >>> import adjscore
        >>> fit = adjscore.fit("HG ~ NV + PI + EH", adjscore.datasets.load_endometrial())
        >>> list(fit.to_frame(kind="lr"))
        ['term', 'estimate', 'se', 'statistic', 'pvalue', 'lower', 'upper', 'status']
        """
        return tables.to_frame(
            self._analysis, self._single, alpha, kind, tables.read_options(self._analysis, **options)
        )

    # A subclass says whether the axis of responses is dropped, and may add labels. Its type arguments say the same.

    @property
    @abstractmethod
    def _single(self) -> bool: ...

    def _labelled(self, values: object, index: object, *columns: list[str]) -> object:
        """With a list of labels for each axis after the first."""
        return values

    def _heading(self) -> str:
        return ""

    def _by_response(self, values: Array) -> object:
        if not self._single:
            return values
        return values[0].item() if values.ndim == 1 else values[0]

    def _number(self, values: Floats) -> Number:
        return cast(Number, self._by_response(values))

    def _vector(self, values: Floats, index: object) -> Vector:
        return cast(Vector, self._labelled(self._by_response(values), index))

    def _table(self, values: Floats, index: object, *columns: list[str]) -> Table:
        return cast(Table, self._labelled(self._by_response(values), index, *columns))
