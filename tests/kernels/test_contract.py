"""What every family and link must satisfy, just by being listed in family_cases.py."""

from itertools import product

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import adjscore
from adjscore.backend import check_family
from adjscore.model.family import CUMULATIVE, FAMILY_NAMES, MULTINOMIAL
from adjscore.model.link import BuiltinLink, Row, links_for
from adjscore.model.table import slot_numbers
from family_cases import CASES, observe

every_case = pytest.mark.parametrize("case", CASES, ids=lambda case: case.name)
every_link = pytest.mark.parametrize(
    ("case", "links"),
    [pytest.param(case, links, id="-".join([case.name, *links])) for case in CASES for links in case.links],
)


def draws(case, count):
    family, identity = case.family, BuiltinLink("identity")
    values = (identity._values(np.full((1, count), value), "real") for value in (case.mu, case.phi))
    return family._draw(np.full((1, count), float(case.size)), *values, 1, np.zeros(1, int), range(1))[0, 0]


def test_every_family_is_listed():
    assert sorted([*(case.name for case in CASES), CUMULATIVE, MULTINOMIAL]) == sorted(FAMILY_NAMES)


@every_link
def test_score_and_cumulants_follow_from_the_log_density(case, links):
    errors = check_family(case.family, case.mu, case.phi, case.size, *links, tol=2e-5)
    assert set(errors) == {"total probability", *"uwPQR"}


@every_link
def test_bartlett_identity_for_the_slope_of_the_information(case, links):
    family, K = case.family, case.family.predictors
    links, ranges = [BuiltinLink(name) for name in links], (family.mean_range, family.dispersion_range)
    eta = np.array([link.link(np.float64(value)) for link, value in zip(links, (case.mu, case.phi), strict=True)])

    def at(move):
        values = [links[a]._values((eta + move)[[a]], ranges[a]) for a in (0, 1)]
        return family._observe(draws(case, 1), np.array([float(case.size)]), *values)[:, 0]

    _, w, P, Q, _ = slot_numbers(K)
    here = at(np.zeros(2))
    for a, b, c in product(range(K), repeat=3):
        step = 1e-5 * np.eye(2)[c]
        slope = (at(step) - at(-step))[w[a, b]] / 2e-5
        assert here[P[a, b, c]] + here[Q[a, b, c]] + here[Q[b, a, c]] == pytest.approx(slope, rel=1e-6, abs=1e-7)


@every_case
def test_draws_have_a_score_with_mean_zero_and_the_stated_variance(case):
    slots, K = observe(case.family, draws(case, 40000), case.mu, case.phi, case.size), case.family.predictors
    for a in range(K):
        score, variance = slots[a], slots[slot_numbers(K)[1][a, a], 0]
        assert abs(score.mean()) < 4.5 * np.sqrt(variance / len(score))
        assert abs(np.mean(score**2) - variance) < 4.5 * np.std(score**2) / np.sqrt(len(score))


@pytest.mark.parametrize("case", [case for case in CASES if case.twin], ids=lambda case: case.name)
def test_density_moments_and_sampler_agree_with_scipy(case):
    twin, y, family = case.twin(case.mu, case.phi, case.size), draws(case, 5000), case.family
    expected = twin.logpmf(y) if family.discrete else twin.logpdf(y)
    assert_allclose(observe(family, y, case.mu, case.phi, case.size)[-1], expected, rtol=1e-11, atol=1e-12)
    jitter = np.random.default_rng(0).uniform(size=len(y)) * twin.pmf(y) if family.discrete else 0
    assert stats.kstest(twin.cdf(y) - jitter, "uniform").pvalue > 1e-3
    if not family.log_response:
        values = (BuiltinLink("identity")._values(np.array([value]), "real") for value in (case.mu, case.phi))
        assert_allclose(family._spread(np.array([float(case.size)]), *values)[:, 0], twin.stats(), rtol=1e-9)


@every_link
def test_a_weight_is_a_repeated_row_and_a_batch_is_its_single_fits(case, links):
    Y, X, options = case.simulate(60, 3, slope=0.1)
    options |= {"link": links[0]} | ({"dispersion_link": links[1]} if "Z" in options else {})
    if "Z" in options and case.family.dispersion_range == "positive" and links[1] != "log":
        del options["Z"]  # a straight line can take one dispersion to 0, where the likelihood is unbounded
    weights = np.arange(60) % 3
    repeated = {name: np.repeat(v, weights, axis=0) if isinstance(v, np.ndarray) else v for name, v in options.items()}
    batch = adjscore.fit_many(Y, X, freq_weights=weights, warn=False, **options)
    # Under 1/μ² the pole is so near that a noisy response can have no bias-reduced root.
    assert (batch.status <= adjscore.Status.BOUNDARY).sum() >= 3 - (links[0] == "inverse_squared")
    for r in np.flatnonzero(batch.status <= adjscore.Status.BOUNDARY):
        single = adjscore.fit(np.repeat(Y[:, r], weights), np.repeat(X, weights, axis=0), warn=False, **repeated)
        assert (single.status, single.nobs) == (batch.status[r], batch.nobs[r])
        assert_allclose(single.params, batch.params[r], rtol=1e-6, atol=1e-7)
        assert_allclose(single.llf, batch.llf[r], rtol=1e-8)
        assert_allclose(single.test("adjusted").statistic, batch.test("adjusted").statistic[r], rtol=1e-5, atol=1e-6)


@pytest.mark.parametrize("case", [case for case in CASES if case.family.predictors == 2], ids=lambda case: case.name)
def test_median_estimates_and_quantile_limits_are_equivariant_in_the_dispersion_link(case):
    Y, X, options = case.simulate(80, 4)
    del options["Z"]
    found = []
    for name in links_for(case.family.dispersion_range, of_mean=False):
        fits = adjscore.fit_many(Y, X, dispersion_link=name, **options)
        values = np.concatenate([fits.params[..., None], fits.conf_int(kind="quantile")], axis=-1)
        values[:, -1] = BuiltinLink(name)._values(np.clip(values[:, -1], -1e100, 1e100), "real")[Row.VALUE]
        found.append(np.sort(values, axis=-1))
        assert_allclose(found[-1], found[0], rtol=2e-6, atol=1e-6, equal_nan=False, err_msg=name)
