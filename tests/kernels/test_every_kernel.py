"""The other builds of CI, such as that with sanitizers, run this folder. So it must reach every kernel."""

import inspect
import sys
import threading

import nibabel as nib
import numpy as np
import pytest
from numpy.testing import assert_allclose

import adjscore
from adjscore._extension import core
from adjscore.backend import adjustment
from adjscore.maps import fit_maps
from adjscore.maps.demo.surface import gifti, hemisphere

# The other files of this folder call these directly.
SPECIAL = {"polygamma", "polygamma_remainders", "inverse_stirling", "log_remainders", "normal_deviate", "families"}


def newton(rng):
    X, Y = np.c_[np.ones(2100), rng.normal(size=(2100, 2))], rng.random((2100, 3)) < 0.01
    X = np.c_[X, np.eye(9)[np.arange(2100) % 9, 1:]]
    for link in "logit", "probit":
        fast, slow = adjscore.fit_many(Y, X, link=link, n_threads=1), adjscore.fit_many(Y, X, link=link, offset=0)
        assert_allclose(fast.params, slow.params, atol=1e-6)
        assert_allclose(fast.test("auto", which=1).statistic, slow.test("auto", which=1).statistic, atol=1e-5)


def matched_sets(rng):
    fit = adjscore.conditional_logit([1, 0] * 4, [1, 0, 1, 0, 1, 0, 0, 1], np.arange(8) // 2)
    assert_allclose(fit.params, np.log(3))


def kinds(rng):
    X = np.c_[np.ones(23), rng.normal(size=23)]
    for family, Y in ("gamma", rng.gamma(3, size=(23, 5))), ("negbinomial", rng.poisson(rng.gamma(1, 9, (23, 5)))):
        fits = adjscore.fit_many(Y, X, family, n_threads=1)
        for kind in "auto", "adjusted", "quantile", "rstar":
            assert np.isfinite(fits.test(kind, which=1).statistic).all()
        assert np.isfinite([fits.leverage(), fits.residuals("pearson"), fits.simulate(1, 0)[..., 0]]).all()
    for n in 23, 403:
        Y = rng.poisson(rng.gamma(4, 9, (n, 13)))
        fits = adjscore.fit_many(Y, np.ones(n), "negbinomial", share_dispersion=True, n_threads=1)
        assert np.isfinite([fits.test(kind, which=0).statistic for kind in ("auto", "adjusted")]).all()
    assert np.isfinite(adjscore.fit(rng.poisson(2, 23), X, "poisson").conf_int(kind="lr")).all()
    assert_allclose(adjustment([[1.6]], [[[0.96]]], [[[0.0]]], "mean"), 0.3)


def categories(rng):
    X = np.c_[np.ones(23), rng.normal(size=23)]
    for family, design in ("cumulative", X[:, 1:]), ("multinomial", X):
        fits = adjscore.fit_many(rng.integers(4, size=(23, 5)), design, family, n_threads=1)
        assert np.isfinite([fits.anova().pvalue[:5], fits.leverage()[:, 0], fits.simulate(1, 0)[:, 0, 0]]).all()


def studies(rng):
    table, lesions = {"score": rng.normal(size=21), "age": rng.normal(size=21)}, rng.random((4, 3, 3, 21)) < 0.4
    for values, formula, family in [
        (lesions, "score + age", "binomial"),
        (lesions * rng.random(21), "score + age", "gaussian"),
        (lesions * rng.random(21), "score ~ voxel + age", "gaussian"),
    ]:
        image = nib.Nifti1Image(1.0 * values, np.eye(4))
        maps = fit_maps(table, image, formula, family=family, permutations=19, n_threads=1)
        assert all(np.isfinite(maps[name].get_fdata()).all() for name in maps if "p_fwe" in name)


def surfaces(rng):
    mesh, _ = hemisphere("left", 60)
    data, geometry = gifti("left", *rng.normal(size=(21, 60))), gifti("left", mesh.points, mesh.faces, is_mesh=True)
    maps = fit_maps({"age": rng.normal(size=21)}, data, "age", family="gaussian", mesh=geometry, permutations=19)
    assert all(np.isfinite(maps[name].agg_data()).all() for name in maps if "p_fwe" in name)


@pytest.mark.filterwarnings("ignore::adjscore.FitWarning")
def test_every_compiled_function_is_run():
    called = set()

    def note(frame, event, function):
        if event == "c_call":
            called.add(function.__name__)

    sys.setprofile(note)
    threading.setprofile(note)
    try:
        for work in newton, matched_sets, kinds, categories, studies, surfaces:
            work(np.random.default_rng(0))
    finally:
        sys.setprofile(None)
        threading.setprofile(None)
    owners = [core, *(member for member in vars(core).values() if inspect.isclass(member))]
    names = {name for owner in owners for name, member in vars(owner).items() if inspect.isroutine(member)}
    assert {name for name in names - called - SPECIAL if not name.startswith("_")} == set()
