"""Kenne Pagui, Salvan and Sartori: Median bias reduction (2017), and its efficient implementation."""

import numpy as np
import pytest

import adjscore
from adjscore import Status
from adjscore.datasets import load_endometrial, load_rats
from printed import assert_printed, with_errors

ENDOMETRIAL = "HG ~ NV + PI + EH"
TABLE_4 = {
    ("logit", "ml"): "4.305 (1.637)  inf (inf)  -0.042 (0.044)  -2.903 (0.846)",
    ("logit", "mean"): "3.775 (1.489)  2.929 (1.551)  -0.035 (0.040)  -2.604 (0.776)",
    ("logit", "median"): "3.969 (1.552)  3.869 (2.298)  -0.039 (0.042)  -2.708 (0.803)",
    ("probit", "ml"): "2.181 (0.857)  inf (inf)  -0.019 (0.024)  -1.526 (0.433)",
    ("probit", "mean"): "1.915 (0.789)  1.659 (0.747)  -0.015 (0.021)  -1.380 (0.403)",
    ("probit", "median"): "1.984 (0.812)  1.971 (0.919)  -0.017 (0.022)  -1.425 (0.414)",
}
TABLE_8 = {
    "median": "-6.077 -3.909 -2.900 -2.150 -1.520 -0.955 -0.421 0.103 0.640 1.217 1.885 2.778 4.966",
    "ml": "-inf -4.537 -3.239 -2.361 -1.654 -1.032 -0.453 0.114 0.695 1.325 2.068 3.103 inf",
}
RATS_TABLE_3 = {
    # The paper has (2.070). Maximizing SciPy's beta-binomial likelihood gives 2.07052.
    ("d1", "ml"): "0.866 (1.130) -4.144 (1.441) -5.413 (2.071) -6.079 (2.978) 0.172 (0.253) 0.226 (0.087)",
    ("d1", "mean"): "0.870 (1.128) -3.793 (1.428) -4.803 (1.998) -5.402 (2.921) 0.151 (0.251) 0.268 (0.090)",
    ("d1", "median"): "0.882 (1.141) -3.890 (1.449) -4.918 (2.028) -5.548 (2.963) 0.157 (0.254) 0.269 (0.092)",
    ("d2", "ml"): "2.129 (0.847) -2.440 (0.856) -2.837 (1.354) -2.287 (1.796) -0.169 (0.173) 0.236 (0.059)",
    ("d2", "mean"): "2.039 (0.853) -2.369 (0.867) -2.662 (1.343) -2.207 (1.809) -0.157 (0.174) 0.260 (0.060)",
    ("d2", "median"): "2.055 (0.858) -2.394 (0.872) -2.716 (1.354) -2.244 (1.819) -0.157 (0.175) 0.261 (0.061)",
}


@pytest.mark.parametrize(("link", "method"), TABLE_4)
def test_table_4_endometrial_estimates(link, method):
    fit = adjscore.fit(ENDOMETRIAL, load_endometrial(), link=link, method=method, warn=False)
    assert fit.status == (Status.INFINITE if method == "ml" else Status.OK)
    assert_printed(with_errors(fit), TABLE_4[link, method])


@pytest.mark.parametrize("method", ["ml", "mean", "median"])
def test_example_4_profile_median_is_finite_where_ml_is_not(method):
    fit = adjscore.fit(ENDOMETRIAL, load_endometrial(), method=method, warn=False)
    assert_printed(fit.profile_median("NV"), "3.883")


@pytest.mark.parametrize("method", TABLE_8)
def test_table_8_treatment_effect_for_every_value_of_its_statistic(method):
    # 12 of the 20 younger patients and 4 of the 10 older respond, t of them among the 9 and 6 on the first treatment.
    X, trials = [[1, 1, 1], [1, 1, 0], [1, 0, 1], [1, 0, 0]], [9, 11, 6, 4]
    t = np.arange(1, 14)
    younger = np.minimum(t, 9)
    Y = np.array([younger, 12 - younger, t - younger, 4 - (t - younger)])
    fits = adjscore.fit_many(Y, X, trials=trials, method=method, warn=False)
    assert_printed(fits.params[:, 2], TABLE_8[method])


@pytest.mark.parametrize(("subset", "method"), RATS_TABLE_3)
def test_table_3_of_the_implementation_paper_rat_litters(subset, method):
    rats = load_rats()
    rats = rats[rats.N <= 11] if subset == "d1" else rats
    options = {"family": "betabinomial", "trials": "N", "dispersion_link": "identity", "method": method}
    assert_printed(with_errors(adjscore.fit("R ~ C(grp) + hb", rats, **options)), RATS_TABLE_3[subset, method])
