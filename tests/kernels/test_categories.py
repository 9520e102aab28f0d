"""The kernels of categorical responses, against their definitions and against the binomial's."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import optimize, special, stats

import adjscore
from adjscore.backend import fit_model
from adjscore.inference.null.restriction import restrict
from adjscore.inference.scores.counts import null_parameters
from adjscore.model.method import ML
from adjscore.model.spec import ModelSpec
from dense_categories import MODELS, Dense, sample

pytestmark = pytest.mark.filterwarnings("ignore::adjscore.FitWarning")
FAMILIES = "cumulative", "multinomial"


@pytest.mark.parametrize(
    ("family", "link", "n"), [(*model, 61) for model in MODELS] + [(family, "logit", 403) for family in FAMILIES]
)
def test_every_method_and_kind_is_that_of_the_dense_definitions(family, link, n):
    (Y, X), rng = sample(family, n, 1), np.random.default_rng(1)
    weights, offset = rng.integers(1, 4, n), 0.3 * rng.normal(size=n)
    dense = Dense(family, link, Y[:, 0], X, 4, weights, offset)
    for method in "ml", "mean", "jeffreys", "correction", "median":
        fit = adjscore.fit(
            Y[:, 0], X[:, :-1], family, link, method, predictor=X[:, -1], freq_weights=weights, offset=offset
        )
        expected = fit_model(dense, fit.params + 0.01 * fit.bse, method)
        assert fit.converged
        assert_allclose([fit.params, fit.bse], [expected.params, expected.bse], rtol=1e-6, atol=1e-7)
        assert_allclose(fit.llf, expected.llf)
    for kind in "adjusted", "score", "median_score", "quantile", "lr", "penalized_lr":
        null, which = fit.params + 1.5 * fit.bse, [1, -1]
        assert_allclose(fit.test(kind, null, which).statistic, expected.test(kind, null, which).statistic, atol=2e-5)


@pytest.mark.parametrize(("family", "link"), MODELS)
def test_two_categories_give_the_binomials_numbers(family, link):
    """The cumulative family models the first category, with the slopes negated."""
    rng, is_ordered = np.random.default_rng(0), family == "cumulative"
    X = np.c_[np.ones(40), rng.normal(size=40), np.arange(40) < 6]
    Y = rng.random((40, 24)) < np.geomspace(0.03, 0.5, 24)
    Y[10], signs, offset = True, np.array([1, -1, -1]) if is_ordered else np.ones(3), 0.2 * rng.normal(size=40)
    for method in "ml", "median", "mean":
        ours = adjscore.fit_many(Y ^ is_ordered, X[:, is_ordered:], family, link, method, offset=signs[1] * offset)
        binomial = adjscore.fit_many(Y, X, link=link, method=method, offset=offset)
        plain = (binomial.status <= adjscore.Status.INFINITE) & ((link != "cauchit") | (Y.sum(axis=0) > 8))
        assert_array_equal(ours.status[plain], binomial.status[plain])
        assert_allclose(ours.bse[plain], binomial.bse[plain], rtol=1e-5)
        known = plain[:, None] & np.isfinite(binomial.bse)
        assert_allclose((signs * ours.params)[known], binomial.params[known], rtol=1e-5, atol=1e-6)
    for kind in "adjusted", "lr", "score", "auto":
        expected = binomial.test(kind, which=[1, 2]).statistic[plain]
        assert_allclose(signs[1:] * ours.test(kind, which=[1, 2]).statistic[plain], expected, atol=2e-4)
    assert_allclose(ours.predict()[plain, :, int(not is_ordered)], binomial.predict()[plain], atol=1e-7)


@pytest.mark.parametrize(("family", "categories"), [("cumulative", 5), ("multinomial", 5), ("cumulative", 41)])
def test_a_response_gets_the_same_bits_alone_and_in_a_batch(family, categories):
    Y, X = sample(family, 25 + 2 * categories, 11, categories, columns=1)
    Y[:, 3], Y[:9, 5] = Y[:, 3] > 1, np.nan
    Y[Y[:, 7] == 2, 7] = 1

    def numbers(Y):
        fits = adjscore.fit_many(Y, X, family, categories=range(categories), n_threads=1)
        return np.column_stack([fits.params, fits.bse, fits.test("auto", which=-1).statistic])

    assert_array_equal(numbers(Y)[[3, 5, 7, 10]], np.vstack([numbers(Y[:, [at]]) for at in (3, 5, 7, 10)]))


@pytest.mark.parametrize("link", ["logit", "probit", "cloglog", "loglog"])
def test_answers_far_in_a_tail_keep_their_score_and_likelihood(link):
    far = {"logit": 800.0, "probit": 45.0}.get(link, 7.0)
    y, offset = np.array([0.0, 1, 2, 0, 1, 2]), np.repeat([-far, far], 3)
    batch = ModelSpec(np.empty((6, 0)), {"offset": offset}, "cumulative", link).with_response(y).batch()
    distribution = {"logit": stats.logistic, "probit": stats.norm, "cloglog": stats.gumbel_l}.get(link, stats.gumbel_r)

    def log_likelihood(theta):
        low, high = (np.r_[-np.inf, theta, np.inf][y.astype(int) + side] - offset for side in (0, 1))
        tails = np.where(low > 0, distribution.logsf([low, high]), distribution.logcdf([high, low]))
        return (tails[0] + np.log(-np.expm1(tails[1] - tails[0]))).sum()

    theta = np.array([-0.1, 0.2])
    assert_allclose(batch.likelihood(batch.rows, theta[None]).log_likelihood, log_likelihood(theta))
    # The rows that give the step its information are beside the point.
    fields = {"y": np.r_[y, 0, 1, 2][None], "offset": np.r_[offset, 0, 0, 0][None], "weight": np.ones((1, 9))}
    wider = type(batch)(batch.model.with_rows(np.zeros(9, int)), 1, fields)
    step, near = wider.step(wider.rows, theta[None], ML), Dense("cumulative", link, y[:3], np.empty((3, 0)), 3)
    slope = [(log_likelihood(theta + h) - log_likelihood(theta - h)) / 2e-6 for h in 1e-6 * np.eye(2)]
    assert_allclose(step.information[0] @ step.direction[0] - near.score(theta), slope, rtol=1e-5)


def double_saddlepoint(pi, g, answers):
    """r + log(u/r)/r, from two multinomial regressions."""

    def maximum(features):
        def terms(tilt):
            p = special.softmax(np.log(pi) + features @ tilt, axis=1)
            centred = features - np.einsum("ic,icr->ir", p, features)[:, None]
            return np.log(p[answers]).sum(), centred[answers].sum(axis=0), np.einsum("ic,icr,ics", p, centred, centred)

        tilt = optimize.root(lambda at: terms(at)[1], np.zeros(features.shape[2]), jac=lambda at: -terms(at)[2]).x
        return tilt, terms(tilt)[0], np.linalg.det(terms(tilt)[2])

    intercepts = np.tile(np.eye(pi.shape[1])[:, 1:], (len(pi), 1, 1))
    (_, null, j), (tilt, full, J) = maximum(intercepts), maximum(np.dstack([intercepts, g]))
    r = np.sign(tilt[-1]) * np.sqrt(2 * (full - null))
    return r + np.log(tilt[-1] * np.sqrt(J / j) / r) / r


@pytest.mark.parametrize("n", [45, 420])
@pytest.mark.parametrize(("family", "link"), [MODELS[0], MODELS[2], MODELS[-1]])
def test_the_saddlepoint_is_that_of_its_definition(family, link, n):
    """With no other column there is no discount."""
    Y, X = sample(family, n, 6, columns=1)
    Y[:, 0] = np.random.default_rng(0).permutation(Y[:, 0])
    spec = ModelSpec(X, family=family, link=link).with_response(Y)
    batch, slopes = spec.batch(), spec.model().coefficients([X.shape[1] - 1])
    matrix = np.eye(6 if family == "multinomial" else 4)[slopes]
    restriction = restrict(batch.model, matrix)
    levels = restriction.model.user(null_parameters(restriction.null_batch(batch)))
    found = adjscore.fit_many(Y, X, family, link).contrast(matrix, kind="saddlepoint").statistic
    for y, level, statistic in zip(Y.T, levels, found, strict=True):
        dense = Dense(family, link, y, X, 4)
        theta = np.r_[level, 0] if family == "cumulative" else np.c_[level * restriction.rest[0], np.zeros(3)].ravel()
        (pi, s, _), V = dense.terms(theta), np.linalg.inv(dense.information(theta))
        direction = V[:, slopes] @ (
            np.linalg.solve(V[slopes][:, slopes], V[slopes] @ dense.score(theta)) if len(slopes) > 1 else [1]
        )
        z = double_saddlepoint(pi, s @ direction, dense.answers > 0)
        assert_allclose(statistic, z if len(slopes) == 1 else z**2, rtol=1e-4, atol=1e-4)


def test_the_most_extreme_sample_has_half_its_probability_as_its_tail():
    y, x = np.repeat([0, 1, 2], 4), np.arange(12.0)
    p = adjscore.fit(y, x, "cumulative").test("saddlepoint", which=-1, alternative="greater").pvalue
    assert_allclose(p, 0.5 * special.factorial(4) ** 3 / special.factorial(12), rtol=0.1)


def test_a_joint_test_of_many_columns_is_the_same_in_every_lane():
    rng = np.random.default_rng(0)
    X = np.c_[np.ones(360), rng.normal(size=(360, 43))]
    Y = rng.random((360, 9)) < special.expit(np.outer(X[:, 1], np.arange(9)) - 1)
    together = adjscore.fit_many(Y, X, method="mean").contrast(np.eye(44)[2:], kind="auto").statistic
    assert_allclose(
        together[-1], adjscore.fit(Y[:, -1], X, method="mean").contrast(np.eye(44)[2:], kind="auto").statistic
    )
