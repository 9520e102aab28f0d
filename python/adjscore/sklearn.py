"""scikit-learn estimators. They need the `sklearn` extra."""

import warnings
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

try:
    from sklearn.base import BaseEstimator, ClassifierMixin, RegressorMixin
    from sklearn.utils import check_array
    from sklearn.utils.multiclass import check_classification_targets
    from sklearn.utils.validation import check_is_fitted, validate_data
except ImportError as error:
    raise ImportError("adjscore.sklearn needs scikit-learn 1.6 or later: install adjscore's sklearn extra") from error

from adjscore._extension import core
from adjscore.base.arrays import Floats, Ints
from adjscore.base.status import FitWarning, Status, has_finite_estimate
from adjscore.fitting import fit, fit_many
from adjscore.model.family import BaseFamily, CategoricalFamily, resolve_family
from adjscore.model.link import Link, Row, resolve_link
from adjscore.results import Fit, Fits

__all__ = ["BiasReducedClassifier", "BiasReducedRegressor"]


# A fit is exact if no residual is above this share of the largest response.
EXACT = 1e-6


class _Design(NamedTuple):
    matrix: Floats  # the independent columns
    kept: Ints  # their positions in [1 X]
    weights: Floats | None


# scikit-learn has no type information, so that to a checker its base classes could be anything.
class _Linear(BaseEstimator):  # type: ignore[misc]
    """A column that depends on earlier ones gets the coefficient 0, as happens to a rare level in some folds."""

    fit_intercept: bool
    method: str
    tol: float
    max_iter: int

    def _design(self, X: Floats, sample_weight: ArrayLike | None) -> _Design:
        weights = np.ones(len(X))
        if sample_weight is not None:
            weights = check_array(sample_weight, ensure_2d=False, dtype=float, input_name="sample_weight")
            if weights.shape != (len(X),) or (weights < 0).any():
                raise ValueError(f"sample_weight must be {len(X)} values, none negative, but has shape {weights.shape}")
            if not weights.any():
                raise ValueError("sample_weight must contain at least one non-zero weight")
        design = np.column_stack([np.ones(len(X)), X])
        kept: Ints = np.arange(0 if self.fit_intercept else 1, design.shape[1])
        used = design[weights > 0]
        while (rank := core.orthogonalize(used[:, kept[: len(used)]])[3]) < min(len(kept), len(used)):
            kept = np.delete(kept, rank)
        return _Design(design[:, kept[:rank]], kept[:rank], None if sample_weight is None else weights)

    def _store(self, fits: "Fits | Fit[Floats, Floats]", kept: Ints) -> tuple[Floats, Floats]:
        """The intercepts and coefficients, with a row for each response."""
        for status in np.ravel(fits.status)[~np.ravel(has_finite_estimate(fits.status))]:
            remedy = "; try method='mean'" if self.method != "mean" else ""
            raise ValueError(f"the fit ended with status {Status(int(status)).name}{remedy}")
        params = np.zeros((np.size(fits.status), 1 + self.n_features_in_))
        params[:, kept] = np.atleast_2d(fits.params)[:, : len(kept)]
        self.n_iter_, self.result_ = fits.n_iter, fits
        family = fits.family
        self._link = resolve_link("link", self.link or family.default_link, family.mean_range, family.name)
        return params[:, 0], params[:, 1:]

    def _inverse_link(self, X: ArrayLike) -> Floats:
        """The link's values at the linear predictor of these rows."""
        check_is_fitted(self)
        eta = validate_data(self, X, dtype=float, reset=False) @ self.coef_.T + self.intercept_
        return self._link._values(eta, "real")


class BiasReducedClassifier(ClassifierMixin, _Linear):  # type: ignore[misc]
    """Binomial regression that stays finite under separation. Several classes are fitted one against the rest.

    A column that depends on earlier ones gets the coefficient 0, and a fit that fails raises `ValueError`.

    Parameters
    ----------
    link, tol, max_iter
        As for `adjscore.fit_many`.
    method
        The default is Firth's, "mean", which has a root even with as many columns as rows, as "median" may not.
    fit_intercept
        Whether to add a constant column.

    Attributes
    ----------
    classes_, coef_, intercept_, n_iter_
        As for scikit-learn's `LogisticRegression`.
    result_
        The `adjscore.Fits`, for standard errors, tests and intervals.

    Examples
    --------
    >>> from adjscore.sklearn import BiasReducedClassifier
    >>> BiasReducedClassifier().fit([[0], [1], [2], [3]], [0, 0, 1, 1]).predict([[0.5], [2.5]])
    array([0, 1])
    """

    def __init__(
        self,
        link: str | Link = "logit",
        method: str = "mean",
        fit_intercept: bool = True,
        tol: float = 1e-8,
        max_iter: int = 400,
    ) -> None:
        self.link, self.method, self.fit_intercept, self.tol, self.max_iter = link, method, fit_intercept, tol, max_iter

    def fit(self, X: ArrayLike, y: ArrayLike, sample_weight: ArrayLike | None = None) -> Self:
        """Fit the classes to the features.

        Parameters
        ----------
        X, y
            The features (rows, columns) and the classes (rows,).
        sample_weight
            How many times each row counts.

        Returns
        -------
        self
        """
        features, classes = validate_data(self, X, y, dtype=float)
        check_classification_targets(classes)
        self.classes_: NDArray[np.generic] = np.unique(classes)
        if len(self.classes_) < 2:
            raise ValueError(f"a classifier needs at least two classes, but y has one class, {self.classes_[0]}")
        matrix, kept, weights = self._design(features, sample_weight)
        Y = classes[:, None] == self.classes_[int(len(self.classes_) == 2) :]
        fits = fit_many(
            Y,
            matrix,
            "binomial",
            self.link,
            self.method,
            freq_weights=weights,
            tol=self.tol,
            max_iter=self.max_iter,
            warn=False,
        )
        self.intercept_, self.coef_ = self._store(fits, kept)
        return self

    def decision_function(self, X: ArrayLike) -> Floats:
        """The log odds, which for the logit link is the linear predictor.

        Parameters
        ----------
        X
            (rows, columns).

        Returns
        -------
        ndarray
            (rows,) for two classes, and otherwise (rows, classes).
        """
        values = self._inverse_link(X)
        log_odds: Floats = values[Row.LOG_VALUE] - values[Row.LOG_COMPLEMENT]
        return log_odds[:, 0] if len(self.classes_) == 2 else log_odds

    def predict_log_proba(self, X: ArrayLike) -> Floats:
        """The log of each class's probability.

        Parameters
        ----------
        X
            (rows, columns).

        Returns
        -------
        ndarray
            (rows, classes).
        """
        values = self._inverse_link(X)
        if len(self.classes_) == 2:
            return np.hstack([values[Row.LOG_COMPLEMENT], values[Row.LOG_VALUE]])
        return np.asarray(values[Row.LOG_VALUE] - np.logaddexp.reduce(values[Row.LOG_VALUE], axis=1, keepdims=True))

    def predict_proba(self, X: ArrayLike) -> Floats:
        """Each class's probability.

        Parameters
        ----------
        X
            (rows, columns).

        Returns
        -------
        ndarray
            (rows, classes).
        """
        return np.exp(self.predict_log_proba(X))

    def predict(self, X: ArrayLike) -> NDArray[np.generic]:
        """The likeliest class.

        Parameters
        ----------
        X
            (rows, columns).

        Returns
        -------
        ndarray
            (rows,).
        """
        scores = self.decision_function(X)
        return np.asarray(self.classes_[(scores > 0).astype(int) if scores.ndim == 1 else scores.argmax(axis=1)])


class BiasReducedRegressor(RegressorMixin, _Linear):  # type: ignore[misc]
    """Regression with any family of `adjscore.fit` that needs no trials or variances, and a constant dispersion.

    Parameters
    ----------
    family, link, method, tol, max_iter
        As for `adjscore.fit_many`.
    fit_intercept
        Whether to add a constant column.

    Attributes
    ----------
    coef_, intercept_, n_iter_
        As for scikit-learn's linear models.
    result_
        The `adjscore.Fit`, for standard errors, tests and intervals.

    Examples
    --------
    >>> from adjscore.sklearn import BiasReducedRegressor
    >>> BiasReducedRegressor().fit([[0], [1], [2], [3]], [0, 1, 1, 2]).coef_.round(2)
    array([0.6])
    """

    def __init__(
        self,
        family: str | BaseFamily = "gaussian",
        link: str | Link | None = None,
        method: str = "median",
        fit_intercept: bool = True,
        tol: float = 1e-8,
        max_iter: int = 400,
    ) -> None:
        self.family, self.link, self.method = family, link, method
        self.fit_intercept, self.tol, self.max_iter = fit_intercept, tol, max_iter

    def fit(self, X: ArrayLike, y: ArrayLike, sample_weight: ArrayLike | None = None) -> Self:
        """Fit the response to the features.

        Parameters
        ----------
        X, y
            The features (rows, columns) and the response (rows,).
        sample_weight
            How many times each row counts.

        Returns
        -------
        self
        """
        if isinstance(family := resolve_family(self.family), CategoricalFamily):
            raise ValueError(f"the {family.name} family has no mean to predict; use adjscore.fit")
        features, checked = validate_data(self, X, y, dtype=float, y_numeric=True)
        response: Floats = np.asarray(checked)
        matrix, kept, weights = self._design(features, sample_weight)

        def fit_by(method: str, Z: Floats | None = None) -> "Fit[Floats, Floats]":
            return fit(
                response,
                matrix,
                self.family,
                self.link,
                method,
                Z=Z,
                freq_weights=weights,
                tol=self.tol,
                max_iter=self.max_iter,
                warn=False,
            )

        result = fit_by(self.method)
        if result.status == Status.NOT_CONVERGED and result.family.predictors == 2:
            # An exact fit leaves nothing from which to estimate a dispersion, but its mean still predicts.
            exact = fit_by("ml", Z=np.empty((len(response), 0)))
            counted = slice(None) if weights is None else weights > 0
            if np.abs(exact.residuals()[counted]).max() <= EXACT * np.abs(response).max():
                warnings.warn("the fit is exact, so result_ has its dispersion fixed at 1", FitWarning, stacklevel=2)
                result = exact
        (self.intercept_,), (self.coef_,) = self._store(result, kept)
        return self

    def predict(self, X: ArrayLike) -> Floats:
        """The fitted mean, or for a log-symmetric family the median.

        Parameters
        ----------
        X
            (rows, columns).

        Returns
        -------
        ndarray
            (rows,).
        """
        mean: Floats = self._inverse_link(X)[Row.VALUE]
        return np.exp(mean) if self.result_.family.log_response else mean
