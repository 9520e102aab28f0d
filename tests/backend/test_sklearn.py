import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import parametrize_with_checks

import adjscore
from adjscore.sklearn import BiasReducedClassifier, BiasReducedRegressor


@pytest.mark.filterwarnings("ignore:the fit is exact")
@parametrize_with_checks([BiasReducedClassifier(), BiasReducedRegressor()])
def test_conventions(estimator, check):
    check(estimator)


def test_the_classifier_is_the_library_fit_and_works_in_a_search():
    frame = adjscore.datasets.load_endometrial()
    X, y = frame[["NV", "PI", "EH"]], frame.HG.map({0: "a", 1: "b"})
    fit, classifier = (
        adjscore.fit("HG ~ NV + PI + EH", frame, method="mean"),
        BiasReducedClassifier().fit(X.assign(twice=2 * X.PI), y),
    )
    assert_allclose(np.r_[classifier.intercept_, classifier.coef_[0]], [*fit.params, 0])
    assert_allclose(classifier.predict_proba(X.assign(twice=0))[:, 1], fit.predict())
    grid = {"biasreducedclassifier__link": ["logit", "probit"], "biasreducedclassifier__method": ["mean", "median"]}
    search = GridSearchCV(make_pipeline(StandardScaler(), BiasReducedClassifier()), grid, error_score="raise")
    assert search.fit(X, y).best_score_ > 0.7
    with pytest.raises(ValueError, match="INFINITE"):
        BiasReducedClassifier(method="ml").fit(X, y)


def test_the_regressor_is_the_library_fit_and_works_in_a_search():
    frame = adjscore.datasets.load_clotting()
    X = np.c_[np.log(frame.u), frame.lot]
    fit = adjscore.fit("time ~ log(u) + lot", frame, family="gamma")
    assert_allclose(BiasReducedRegressor("gamma").fit(X, frame.time).predict(X), fit.predict())
    pipeline = make_pipeline(StandardScaler(), BiasReducedRegressor())
    search = GridSearchCV(pipeline, {"biasreducedregressor__family": ["gaussian", "gamma"]}, cv=3, error_score="raise")
    assert search.fit(X, frame.time).best_params_ == {"biasreducedregressor__family": "gamma"}
