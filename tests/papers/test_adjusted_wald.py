"""Di Caterina and Kosmidis (2019), Location-adjusted Wald statistics for scalar parameters."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, special

import adjscore
from adjscore import Status
from adjscore.datasets import load_clotting
from printed import assert_printed, with_errors
from shared_data import shared_path

TABLE_3 = {
    "ml": "-1.019 -0.435  0.204 0.752  -0.845 -0.299  1.186 2.214  0.639 1.691",
    "mean": "-1.031 -0.446  0.165 0.719  -0.809 -0.257  1.134 2.169  0.513 1.574",
}
# The paper has (0.7341) and 1.9511 [0.0510]. R's glm gives those at its default tolerance, and these at 1e-14.
TABLE_5 = {
    "ml": ("1.4324 (0.7342)", {"wald": "1.9510 [0.0511]", "adjusted": "1.9257 [0.0541]", "lr": "2.1596 [0.0308]"}),
    "mean": ("1.1562 (0.6659)", {"wald": "1.7362 [0.0825]", "adjusted": "1.9064 [0.0566]"}),
}


def ml_closed_forms(mean, n, null):
    """t and t* of section 8."""
    root, distance = np.sqrt(n * mean * (1 - mean)), special.logit(mean) - null
    return root * distance, (root + 1 / (8 * root)) * distance


def reduced_bias_closed_forms(mean, n, null):
    """The same with the reduced-bias estimate."""
    a = 1 / (2 * n)
    up, down = mean + a, 1 - mean + a
    odds = up / down
    distance = np.log(odds) - null
    t = np.sqrt(n * up * down) / (1 + 2 * a) * distance
    braces = odds**2 * (distance - 4) - 6 * odds * distance + distance + 4
    return t, t - down**1.5 / (8 * np.sqrt(n * up) * (1 + 2 * a)) * braces


def bernoulli_fits(successes, n, method):
    return adjscore.fit_many(np.arange(n)[:, None] < successes, np.ones((n, 1)), method=method, warn=False)


@pytest.mark.parametrize("null", [-2, -1, 0])
@pytest.mark.parametrize("n", [8, 16, 32])
def test_section_8_closed_forms(n, null):
    for method, successes, closed_forms in (
        ("ml", np.arange(1, n), ml_closed_forms),
        ("mean", np.arange(n + 1), reduced_bias_closed_forms),
    ):
        fits = bernoulli_fits(successes, n, method)
        ours = [fits.test(kind, null).statistic[:, 0] for kind in ("wald", "adjusted")]
        assert_allclose(ours, closed_forms(successes / n, n, null), rtol=0, atol=1e-7)


@pytest.mark.parametrize(
    ("kind", "printed"), [("wald", "3.640 3.741 3.708 3.380"), ("adjusted", "3.770 3.913 3.955 3.816")]
)
def test_section_8_hauck_donner_figures(kind, printed):
    fits = bernoulli_fits(np.arange(28, 33), 32, "ml")
    statistics = fits.test(kind).statistic[:, 0]
    assert_printed(statistics[:-1], printed)
    # The paper sets the statistic of an infinite estimate to 0 by convention. Ours has none.
    assert fits.status[-1] == Status.INFINITE
    assert np.isnan(statistics[-1])


@pytest.mark.parametrize("alpha", [0.1, 0.05, 0.01])
@pytest.mark.parametrize("n", [1, 8, 32, 200])
def test_proportion_interval_inverts_the_closed_form(n, alpha):
    def limit(successes, z):
        return optimize.brentq(lambda null: reduced_bias_closed_forms(successes / n, n, null)[1] - z, -50, 50)

    z = special.ndtri(1 - alpha / 2)
    expected = special.expit([[limit(successes, z), limit(successes, -z)] for successes in range(n + 1)])
    assert_allclose(adjscore.proportion_interval(np.arange(n + 1), n, alpha), expected, rtol=1e-9)


@pytest.mark.parametrize("method", TABLE_3)
def test_table_3_adjusted_intervals_for_reading_skills(method):
    reading = pd.read_csv(shared_path("data/papers/reading.csv"))
    fit = adjscore.fit("accuracy ~ dyslexia * iq | dyslexia + iq", reading, family="beta", method=method)
    assert_printed(fit.conf_int(kind="adjusted", which=[1, 2, 3, 5, 6]), TABLE_3[method])


def test_table_4_clotting_times():
    options = {"family": "gamma", "dispersion_link": "identity", "method": "ml"}
    fit = adjscore.fit("time ~ log(u) * C(lot)", load_clotting(), **options)
    assert_printed(fit.params, "5.503 -0.602 -0.584 0.034 0.017")
    wald = fit.test("wald").statistic.iloc[:4]
    # The paper has 34.126, from a fit stopped short of convergence.
    assert_printed(wald, "34.124 -12.842 -2.563 0.520")
    assert_printed(fit.test("adjusted").statistic.iloc[:4], "28.953 -10.896 -2.173 0.441")

    moment_ratio = (fit.residuals("pearson") ** 2).sum() / (18 - 4)
    assert_printed(moment_ratio * fit.params.iloc[-1], "0.024")
    assert_printed(wald / np.sqrt(moment_ratio), "29.282 -11.020 -2.199 0.446")


@pytest.mark.parametrize("method", TABLE_5)
def test_table_5_lulling_babies(method):
    fit = adjscore.fit("y ~ 0 + C(day) + lull", pd.read_csv(shared_path("data/papers/babies.csv")), method=method)
    estimate, tests = TABLE_5[method]
    assert_printed(with_errors(fit)[-1], estimate)
    for kind, printed in tests.items():
        result = fit.test(kind, which="lull")
        assert_printed([result.statistic, result.pvalue], printed)
