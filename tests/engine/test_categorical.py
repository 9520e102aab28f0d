"""Cumulative and multinomial models, as their users meet them."""

import json

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import optimize, sparse, stats

import adjscore
from adjscore import Status
from dense_categories import Dense, sample
from shared_data import shared_path

pytestmark = pytest.mark.filterwarnings("ignore::adjscore.FitWarning")
both = pytest.mark.parametrize("family", ["cumulative", "multinomial"])
WORDS = ["none", "mild", "severe"]


def frame(n=45):
    (Y, X), rng = sample("cumulative", n, 1, 3), np.random.default_rng(0)
    return pd.DataFrame(
        {"y": Y[:, 0], "word": np.take(WORDS, Y[:, 0].astype(int)), "x": X[:, 0], "g": rng.choice(list("abc"), n)}
    )


@pytest.mark.parametrize("number", range(4))
def test_the_reference_values(number):
    model = json.loads(shared_path("reference/categorical.json").read_text())[number]
    options = {name.replace("weights", "freq_weights"): value for name, value in model["options"].items()}
    for method, expected in model["fits"].items():
        fit = adjscore.fit(model["formula"], model["data"], method=method, **options)
        assert fit.names == model["names"]
        assert_allclose(fit.params, np.array(expected["params"], float), rtol=1e-6)
        assert_allclose(fit.bse, np.nan_to_num(np.array(expected["bse"], float), nan=np.inf), rtol=1e-6)


@pytest.mark.parametrize(("method", "added"), [("mean", 1 / 2), ("median", 1 / 6)])
def test_thresholds_alone_have_a_closed_form(method, added):
    fit = adjscore.fit("y ~ 1", {"y": [1, 1, 2, 3, 3, 3, 4]}, "cumulative", method=method)
    assert_allclose(fit.params, stats.logistic.ppf((np.array([2, 3, 6]) + added) / (7 + 2 * added)), atol=1e-7)


@pytest.mark.parametrize("method", ["ml", "mean", "median", "jeffreys"])
def test_an_empty_interior_category_is_dropped_and_its_threshold_given_twice(method):
    Y, X = sample("cumulative", 40, 9, 3)
    kept = [0, 0, 0, 1, 2, 3]
    fits = adjscore.fit_many(np.choose(Y.astype(int), [0, 3, 4]), X, "cumulative", method=method, categories=range(5))
    without = adjscore.fit_many(Y, X, "cumulative", method=method)
    assert fits.converged.all()
    assert_allclose([fits.params, fits.bse], [without.params[:, kept], without.bse[:, kept]], atol=1e-6)
    assert_array_equal(fits.params[:, 0], fits.params[:, 2])
    assert_array_equal(fits.predict()[..., 1:3], 0)
    for kind in "auto", "adjusted", "lr", "quantile":
        assert_allclose(fits.test(kind).statistic, without.test(kind).statistic[:, kept], atol=2e-4)
    assert_allclose(fits.conf_int(kind="penalized_lr"), without.conf_int(kind="penalized_lr")[:, kept], atol=1e-4)
    assert_allclose(fits.contrast("x0, x1", kind="lr").pvalue, without.contrast("x0, x1", kind="lr").pvalue, rtol=1e-5)


def test_a_start_that_does_not_tie_those_thresholds_is_passed_over():
    y, x = [0, 0, 2, 0, 2, 2, 0, 2], np.arange(8)
    fits = [adjscore.fit(y, x, "cumulative", categories=range(3), start=start) for start in (None, [0, 1, 0])]
    assert_allclose(fits[1].params, fits[0].params)


def test_an_empty_end_category_is_kept():
    Y, X = sample("cumulative", 40, 1, 3)
    ml, mean = (adjscore.fit(Y[:, 0], X, "cumulative", method=one, categories=range(-1, 5)) for one in ("ml", "mean"))
    without = adjscore.fit(Y[:, 0], X, "cumulative", method="ml")
    assert ml.status == Status.INFINITE
    assert_allclose(ml.params, [-np.inf, *without.params[:2], np.inf, np.inf, *without.params[2:]], atol=1e-7)
    assert_allclose(
        [ml.llf, *ml.test("lr", which=[-2, -1]).statistic], [without.llf, *without.test("lr").statistic[2:]]
    )
    assert_allclose(ml.predict()[:, 1:4], without.predict(), atol=1e-7)
    assert mean.converged
    assert mean.params[3] == mean.params[4]


def test_an_empty_multinomial_category_is_separation_and_gives_no_evidence():
    Y, X = sample("multinomial", 40, 1, 3)
    ml = adjscore.fit(Y[:, 0], X, "multinomial", method="ml", categories=range(4))
    without = adjscore.fit(Y[:, 0], X, "multinomial", method="ml")
    assert ml.status == Status.INFINITE
    assert_allclose([ml.params[:6], ml.bse[:6]], [without.params, without.bse], atol=1e-7)
    assert_allclose(ml.predict(X + 0.1), np.c_[without.predict(X + 0.1), np.zeros(40)], atol=1e-7)
    p = ml.test("auto", which=["2:x1", "3:x1"]).pvalue
    assert p[0] < p[1] == 1
    assert_array_equal(ml.conf_int(kind="auto", which="3:x1"), [[-np.inf, np.inf]])
    assert adjscore.fit(Y[:, 0], X, "multinomial", categories=range(4)).converged


def is_separated(dense, y):
    """By linear programming."""
    n, K = len(y), dense.K
    if dense.family == "multinomial":
        D = np.einsum("ck,is->icks", np.eye(K + 1)[:, 1:], dense.X).reshape(n, K + 1, -1)
        rows = D[np.arange(n), y][:, None] - D
    else:
        D = np.concatenate([np.tile(np.eye(K), (n, 1, 1)), -dense.X[:, None].repeat(K, axis=1)], axis=2)
        rows = np.where((np.arange(K) >= y[:, None])[..., None], D, -D)
    rows = rows.reshape(-1, D.shape[2])
    return -optimize.linprog(-rows.sum(axis=0), -rows, np.zeros(len(rows)), bounds=(-1, 1)).fun > 1e-7


@both
def test_separation_is_that_of_a_linear_program_and_the_likelihood_is_its_supremum(family):
    Y, X = sample(family, 14, 60, 3)
    X[:, -1] = np.arange(14) < 3
    Y = Y[:, [len(set(y)) == 3 for y in Y.T]].astype(int)
    fits, models = adjscore.fit_many(Y, X, family, method="ml"), [Dense(family, "logit", y, X, 3) for y in Y.T]
    separated = [is_separated(dense, y) for dense, y in zip(models, Y.T, strict=True)]
    assert 0 < sum(separated) < len(separated)
    assert_array_equal(fits.status, np.where(separated, Status.INFINITE, Status.OK))
    starts = adjscore.fit_many(Y, X, family, method="mean").params
    for at in np.flatnonzero(separated)[:4]:
        with np.errstate(all="ignore"):
            best = optimize.minimize(
                lambda theta, dense=models[at]: -dense.loglike(theta),
                starts[at],
                method="Nelder-Mead",
                options={"maxfev": 1500},
            )
        assert fits.llf[at] - 0.05 < -best.fun < fits.llf[at] + 1e-7


@both
def test_odd_responses_stop_no_other(family):
    Y, X = sample(family, 70, 6, 3)
    expected = adjscore.fit_many(Y[:, 4:], X, family)
    Y[:, 0], Y[:, 1], Y[:, 2], Y[0, 3] = np.linspace(5, 6, 70), np.nan, 1, np.inf
    for responses in Y, sparse.csr_array(Y):
        with pytest.warns(adjscore.FitWarning, match="3 INVALID.* 1 of 6 responses has answers in just one category"):
            fits = adjscore.fit_many(responses, X, family)
        assert fits.categories == [0, 1, 2]
        assert_array_equal(fits.status, [Status.INVALID, Status.INVALID, 0, Status.INVALID, 0, 0])
        assert_array_equal(fits.params[4:], expected.params)
        assert np.isnan(fits.test("auto", which=-1).pvalue[:, 0]).tolist() == [True] * 4 + [False] * 2


@pytest.mark.parametrize(
    ("y", "options", "message"),
    [
        (WORDS * 20, {}, "words, which have no order: mild, none, severe. Give `categories=`"),
        (pd.Categorical(WORDS * 20), {}, "words, which have no order"),
        ([3] * 60, {}, "the one category 3"),
        (["a"] * 60, {"family": "multinomial"}, "from 2 to 50 categories, but has 1"),
        (range(60), {}, "over 50 different values"),
        ([f"w{at}" for at in range(60)], {"family": "multinomial"}, "from 2 to 50 categories, but has 60"),
        (WORDS * 20, {"categories": ["none", "mild"]}, "one of the categories none, mild, but is severe in 20"),
        ([0, 1, 2] * 20, {"categories": [0, 1, 1]}, "must all be different"),
        ([0, 1, 2] * 20, {"link": "log"}, "takes the link logit, probit"),
        ([0, 1, 2] * 20, {"family": "multinomial", "link": "probit"}, "takes the link logit, and not 'probit'"),
        ([0, 1, 2] * 20, {"trials": 2}, "trials does not apply"),
        ([0, 1, 2] * 20, {"dispersion_link": "log"}, "has no dispersion"),
        ([0, 1, 2] * 20, {"family": "poisson", "categories": [0, 1, 2]}, "is for the cumulative and multinomial"),
    ],
)
def test_what_cannot_be_fitted_is_refused_with_its_cause(y, options, message):
    y, options = y if isinstance(y, pd.Categorical) else list(y), {"family": "cumulative", **options}
    for arguments in ("y ~ x", {"y": y, "x": np.arange(60)}), (y, np.arange(60)):
        with pytest.raises(ValueError, match=message):
            adjscore.fit(*arguments, **options)


def test_a_constant_beside_thresholds_is_refused():
    for X, message in (np.c_[np.ones(6), range(6)], "'x0' .* is constant"), (np.eye(2)[[0, 1] * 3], "the thresholds"):
        with pytest.raises(ValueError, match=message):
            adjscore.fit([0, 1, 2] * 2, X, "cumulative")


@both
def test_every_way_to_give_the_order_gives_the_same_fit(family):
    data = frame()
    expected = adjscore.fit("y ~ x", data, family)
    X = data[["x"]] if family == "cumulative" else np.c_[np.ones(45), data.x]
    ordered = pd.Categorical(data.word, WORDS, ordered=True)
    fits = [
        adjscore.fit("word ~ x", data, family, categories=WORDS),
        adjscore.fit("word ~ x", data.assign(word=ordered), family),
        adjscore.fit(
            "word ~ x",
            pl.DataFrame({"word": pl.Series(list(data.word), dtype=pl.Enum(WORDS)), "x": list(data.x)}),
            family,
        ),
        adjscore.fit(ordered, X, family),
        adjscore.fit(list(data.word), X, family, categories="none,mild,severe"),
        adjscore.fit("I(7 - y) ~ x", data, family, categories=[7, 6, 5]),
        adjscore.fit("C(y) ~ x", data, family),
    ]
    assert_allclose([fit.params for fit in fits], [expected.params] * len(fits))
    assert fits[0].names[0] == ("none|mild" if family == "cumulative" else "mild:Intercept")
    words = np.c_[data.word, [None, *data.word[1:]]]
    assert_array_equal(adjscore.fit_many(words, X, family, categories=WORDS).nobs, [45, 44])
    unused = data.assign(word=ordered.add_categories("dead"))
    assert adjscore.fit("word ~ x", unused, family).categories == [*WORDS, "dead"]


@both
def test_predictions_residuals_and_draws(family):
    data = frame().assign(shift=np.linspace(-1, 1, 45))
    fit = adjscore.fit("word ~ x + g", data, family, categories=WORDS, offset="shift")
    X = np.c_[np.ones(45), data.x, data.g == "b", data.g == "c"][:, int(family == "cumulative") :]
    pi, s, _ = Dense(family, "logit", data.y, X, 3, offset=data["shift"]).terms(fit.params.to_numpy())
    assert list(fit.predict()) == WORDS
    assert_allclose([fit.predict(), fit.predict(data)], [pi, pi])
    linear = stats.logistic.ppf(pi.cumsum(axis=1)[:, :2]) if family == "cumulative" else np.log(pi[:, 1:] / pi[:, :1])
    assert_allclose(fit.predict(data, "linear"), linear)
    variance = np.einsum("icr,rs,ics->ic", s, fit.cov_params(), s)
    lower = stats.logistic.cdf(stats.logistic.ppf(pi) - stats.norm.ppf(0.975) * np.sqrt(variance) / (1 - pi))
    assert_allclose(fit.predict(data, interval=True).xs("lower", axis=1, level=1), lower)
    assert np.isnan(fit.predict(data.assign(x=np.nan))).all(axis=None)

    assert_allclose(fit.leverage(), (pi * variance).sum(axis=1))
    assert_allclose(fit.residuals(), np.eye(3)[data.y.astype(int)] - pi)
    assert_allclose((fit.residuals("deviance") ** 2).sum(), -2 * fit.llf)
    draws = fit.simulate(4000, seed=0)
    assert_allclose(np.transpose([(draws == word).mean(axis=1) for word in WORDS]), pi, atol=0.035)


def test_quantile_residuals_are_normal_and_need_an_order():
    Y, X = sample("cumulative", 3000, 1)
    assert stats.kstest(adjscore.fit(Y[:, 0], X, "cumulative").residuals("quantile"), "norm").pvalue > 0.05
    with pytest.raises(ValueError, match="need an order"):
        adjscore.fit("y ~ x", frame(), "multinomial").residuals("quantile")


@both
def test_anova_tests_each_term_in_all_its_categories(family):
    data, sets = frame(), 1 if family == "cumulative" else 2
    full, without = (adjscore.fit(f"y ~ {terms}", data, family, method="ml") for terms in ("x + g", "x"))
    table = full.anova("lr")
    assert table.df.to_dict() == {"x": sets, "g": 2 * sets}
    assert_allclose(table.statistic["g"], 2 * (full.llf - without.llf))
    assert_allclose(full.anova().statistic, table.statistic, rtol=0.25)


@both
def test_tests_and_limits_agree(family):
    fit = adjscore.fit("y ~ x + g", frame(), family)
    for kind in "auto", "adjusted", "score", "lr", "penalized_lr", "quantile":
        limits = fit.conf_int(kind=kind)
        assert_allclose([fit.test(kind, limits[side]).pvalue for side in limits], 0.05, atol=1e-4)
    row = np.eye(len(fit.names))[-1] - np.eye(len(fit.names))[-2 if family == "cumulative" else 3]
    for sign in 1, -1:
        difference = fit.contrast(sign * row, kind="auto")
        assert np.sign(difference.statistic) == np.sign(difference.estimate)
        assert_allclose([fit.contrast(sign * row, at, "auto").pvalue for at in difference.conf_int()], 0.05, atol=1e-4)
    for kind in "rstar", "modified_profile", "lr_t", "cochran":
        with pytest.raises(ValueError, match=family):
            fit.test(kind)


@both
def test_the_bootstrap_and_calibration_refit_draws(family):
    fit = adjscore.fit("I(10 * y) ~ x", frame(), family)
    assert_allclose(fit.conf_int(kind="bootstrap").iloc[-1], fit.conf_int(kind="lr").iloc[-1], atol=0.3)
    table = fit.calibration(200, seed=0, methods=["median"], kinds=["lr"])
    assert table.coverage_lr.between(88, 99).all()


def test_reversing_the_categories_turns_cloglog_into_loglog():
    Y, X = sample("cumulative", 40, 3)
    one, other = adjscore.fit_many(Y, X, "cumulative", "cloglog"), adjscore.fit_many(-Y, X, "cumulative", "loglog")
    assert_allclose(one.params, -other.params[:, [2, 1, 0, 3, 4]], atol=1e-6)
    assert_allclose(one.test("auto").statistic, -other.test("auto").statistic[:, [2, 1, 0, 3, 4]], atol=1e-4)


@both
@pytest.mark.parametrize("method", ["ml", "mean", "median", "jeffreys"])
def test_small_sparse_and_uncentred_fits_have_a_root_or_say_so(family, method):
    rng = np.random.default_rng(0)
    X = np.c_[np.ones(30), rng.normal(60, 10, 30), np.arange(30) < 3, rng.lognormal(size=30)][
        :, int(family == "cumulative") :
    ]
    Y = rng.choice(4, (30, 150), p=[0.7, 0.15, 0.1, 0.05])
    fits = adjscore.fit_many(Y, X, family, method=method, fallback="jeffreys")
    assert np.isin(fits.status, [Status.OK, Status.INFINITE, Status.FALLBACK]).all()
    assert np.mean(fits.status == Status.FALLBACK) < 0.05
    full = np.flatnonzero(fits.converged & [len(set(y)) == 4 for y in Y.T])
    for at in full[:20]:
        dense, theta = Dense(family, "logit", Y[:, at], X, 4), fits.params[at]
        information = dense.information(theta)
        score = dense.score(theta) + adjscore.backend.adjustment(information, dense.P(theta), dense.Q(theta), method)
        assert score @ np.linalg.solve(information, score) < 1e-10


@both
def test_every_response_that_varies_has_a_test_however_separated(family):
    rng = np.random.default_rng(0)
    for n in [10, 16, 24] * 4:
        X = np.c_[np.ones(n), rng.normal(60, 10, n), np.arange(n) < 2]
        latent = (X[:, 1:] - [60, 0]) @ rng.uniform(0, [[0.5], [8]], (2, 200)) + rng.logistic(size=(n, 200))
        Y = np.digitize(latent, [1, 2.5, 4])
        fits = adjscore.fit_many(
            Y[:, np.ptp(Y, axis=0) > 0], X[:, int(family == "cumulative") :], family, method="mean"
        )
        assert np.isfinite(fits.anova().statistic.drop("x0", level="term")).all()


@pytest.mark.parametrize("family", ["cumulative", "binomial"])
def test_a_rare_binary_predictor_is_calibrated_at_its_true_slope(family):
    rng, carriers = np.random.default_rng(0), 1.0 * (np.arange(60) < 4)[:, None]
    x = rng.normal(size=(60, 1))
    Y = np.digitize(1.5 * x + carriers + rng.logistic(size=(60, 6000)), [1, 2.5, 4] if family == "cumulative" else [2])
    Y, X = Y[:, Y.any(axis=0)], x if family == "cumulative" else np.c_[np.ones(60), x]
    fits = adjscore.fit_many(Y, X, family, method="mean", predictor=np.tile(carriers, Y.shape[1]))
    p = fits.test("auto", null=1, which=-1).pvalue
    assert np.mean(p < 0.05) < 0.06
    assert np.mean(p < 0.001) < 0.002


@pytest.mark.parametrize(("level", "unit"), [(170, 8), (2000, 10), (0, 1e4), (0, 1e-4)])
def test_the_units_of_a_predictor_do_not_change_an_infinite_fit(level, unit):
    rng = np.random.default_rng(1)
    Y, Z = rng.choice(4, (15, 200), p=[0.5, 0.4, 0.07, 0.03]), rng.normal(size=(15, 200))
    X = np.c_[np.ones(15), np.arange(15) < 3]
    plain, raw = (adjscore.fit_many(Y, X, "multinomial", method="ml", predictor=one) for one in (Z, level + unit * Z))
    assert_allclose(raw.llf, plain.llf, atol=1e-6)
    assert_allclose(raw.predict(), plain.predict(), atol=1e-5)


def test_a_hypothesis_on_the_gap_of_tied_thresholds_has_no_test_and_stops_no_other():
    rng = np.random.default_rng(0)
    x, Y = rng.normal(size=40), rng.integers(0, 4, (40, 3))
    Y[Y[:, 0] == 2, 0] = 3
    fits = adjscore.fit_many(Y, x, "cumulative")
    for kind in "wald", "auto", "lr", "score":
        for matrix, null in ([0, -1, 1, 0], 0.5), (np.eye(4)[1:3], [0, 1]):
            assert np.isnan(fits.contrast(matrix, null, kind).pvalue).tolist() == [True, False, False]


def test_one_multinomial_coefficient_has_a_null_fit_far_out_and_beside_an_offset():
    y = np.r_[np.repeat(range(4), [44, 24, 12, 0]), np.repeat(range(4), [11, 3, 4, 2])]
    fit = adjscore.fit(y, np.c_[np.ones(100), np.arange(100) >= 80], "multinomial")
    assert fit.conf_int(kind="auto", which=-1)[0, 1] == np.inf
    rng = np.random.default_rng(0)
    Y, Z, offset = rng.integers(0, 3, (60, 50)), rng.normal(size=(60, 50)), rng.normal(size=60)
    raw, plain = (
        adjscore.fit_many(Y, np.ones(60), "multinomial", predictor=one, offset=offset) for one in (2000 + 2 * Z, Z)
    )
    assert_allclose(raw.test("auto", which=1).pvalue, plain.test("auto", which=1).pvalue, atol=1e-4, equal_nan=False)
