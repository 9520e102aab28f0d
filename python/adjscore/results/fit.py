"""The result of one fit."""

from collections.abc import Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Unpack, cast

import numpy as np
from numpy.typing import ArrayLike

from adjscore.base.arrays import Floats, Ints
from adjscore.base.status import Status
from adjscore.inference.prediction import NewRows
from adjscore.model.submodel import Submodel
from adjscore.results import tables
from adjscore.results.fits import Fits, RegressionResults
from adjscore.results.outcomes import Table, Vector
from adjscore.results.selection import Which
from adjscore.solver.estimates import Estimates

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from adjscore.formula.reading import FormulaData


class Fit(RegressionResults[float, int, Vector, Table]):
    """One regression, as `fit` makes it. It has the members of `Fits`, without the axis of responses.

    After a formula, its results are labelled with pandas.

    Attributes
    ----------
    formula
        As it was given, or None.
    event
        The level that was counted as 1, if the response was a factor.
    dropped
        The positions of the frame's rows that were left out for a missing value.

    Examples
    --------
    >>> import adjscore
    >>> fit = adjscore.fit("HG ~ NV + PI + EH", adjscore.datasets.load_endometrial())
    >>> print(fit.status.name, fit.params["NV"].round(3))
    OK 3.869
    """

    _single = True

    def __init__(
        self,
        estimates: Estimates,
        warns: bool = True,
        formula: str | None = None,
        data: "FormulaData | None" = None,
    ) -> None:
        model = estimates.model
        columns_of = data.mean.kept_terms(data.fitted_columns(model.family)) if data else {}
        terms = {term: model.coefficients(columns) for term, columns in columns_of.items()}
        for term, columns in data.dispersion.terms.items() if data and data.dispersion else ():
            terms[f"dispersion:{term}"] = [model.mean.size + column for column in columns]
        super().__init__(estimates, warns, terms)
        self._data = data
        self.formula: str | None = formula
        self.event: str | None = data.event if data else None
        self.dropped: Ints = data.dropped.copy() if data else np.empty(0, np.int64)

    @cached_property
    def status(self) -> Status:
        """How the fit ended."""
        return Status(self._analysis.status()[0])

    @property
    def converged(self) -> bool:
        """Whether the status is OK."""
        return self.status == Status.OK

    def plot_intervals(
        self,
        kinds: Sequence[str] = ("wald", "adjusted", "lr", "quantile"),
        alpha: float = 0.05,
        which: Which = None,
        **options: Unpack[tables.PlotOptions],
    ) -> "Figure":
        """Draw the intervals of several kinds side by side, with a panel for each parameter.

        Parameters
        ----------
        kinds
            The kinds to compare.
        alpha, which, **options
            As for `conf_int`.

        Returns
        -------
        matplotlib.figure.Figure

        Examples
        --------
        >>> import adjscore
        >>> fit = adjscore.fit("HG ~ NV + PI + EH", adjscore.datasets.load_endometrial())
        >>> len(fit.plot_intervals(["wald", "lr"], which=["NV", "EH"]).axes)
        2
        """
        from adjscore.results.plots import plot_intervals

        asked = tables.read_options(self._analysis, which=which, **options)
        return plot_intervals(self._analysis, [kinds] if isinstance(kinds, str) else list(kinds), alpha, asked)

    def plot_score(self, which: int | str, alpha: float = 0.05) -> "Figure":
        """Draw one parameter's modified scores, whose roots are its profile median and its quantile limits.

        Parameters
        ----------
        which
            The parameter's name or position.
        alpha
            One minus the confidence level.

        Returns
        -------
        matplotlib.figure.Figure

        Examples
        --------
        >>> import adjscore
        >>> fit = adjscore.fit("HG ~ NV + PI + EH", adjscore.datasets.load_endometrial())
        >>> fit.plot_score("EH").axes[0].get_xlabel()
        'EH'
        """
        from adjscore.results.plots import plot_score

        return plot_score(self._analysis, self._estimates, which, alpha)

    def _heading(self) -> str:
        return (self.formula or "") + (f"   (the event is {self.event!r})" if self.event else "")

    def _row_labels(self) -> object:
        return self._data.index if self._data else None

    def _labelled(self, values: object, index: object, *columns: list[str]) -> object:
        if self._data is None:
            return values
        import pandas as pd

        if len(columns) > 1:
            labels = pd.MultiIndex.from_product(columns)
            return pd.DataFrame(np.reshape(cast(Floats, values), (-1, len(labels))), index, labels)
        return pd.DataFrame(values, index, columns[0]) if columns else pd.Series(values, index)

    def _new_rows(self, part: Submodel, exog: object, offset: ArrayLike | None, predictor: ArrayLike | None) -> NewRows:
        """After a formula, `exog` is a frame, which also holds the options that the fit took by name."""
        if self._data is None:
            return super()._new_rows(part, exog, offset, predictor)
        from adjscore.formula.reading import read_formula

        design = self._data.dispersion if part is self._model.dispersion else self._data.mean
        given = read_formula("1", exog, {"offset": offset, "predictor": predictor})
        count = len(given.kept) + len(given.dropped)
        vectors = {"offset": self._data.option_for(part.offset, exog) if offset is None else None}
        vectors["predictor"] = (
            self._data.option_for("predictor", exog) if part.has_own_column and predictor is None else None
        )
        for name, values in given.columns.items():
            vectors[name] = vector = np.full(count, np.nan)
            vector[given.kept] = values
        matrix = design.build(exog) if design else np.ones((count, 1))
        if design is self._data.mean:
            matrix = matrix[:, self._data.fitted_columns(self.family)]
        return super()._new_rows(part, matrix, vectors["offset"], vectors["predictor"])


# The two differ in their types, but a program may ask whether a result is a `Fits` and mean either.
Fits.register(Fit)
