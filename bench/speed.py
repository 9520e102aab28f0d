"""Speed against peers in the same run, one thread each. Name parts to run only those.

Covariates are as measured, and the method is the default, unless a row says otherwise.
"""

import argparse
import os
import subprocess
import sys
import time
import tracemalloc
from functools import cache, partial
from pathlib import Path

from timing import best, duration, report

import numpy as np
import pandas as pd

import adjscore
import peers
from adjscore._extension import available_isas, core
from adjscore.model.batch import Batch
from adjscore.model.method import MEDIAN
from adjscore.model.model import Model
from cohort import as_measured, simulate_cohort
from lesion_study import lesion_patterns, stroke_study, study_folder


def each(Y, X, then=lambda fits: None, repeats=5, **options):
    """Seconds a response."""
    return best(lambda: then(adjscore.fit_many(Y, X, warn=False, **options)), repeats) / Y.shape[1]


def kernel_share(work):
    """The share of the time of `work` that is spent inside the extension, from a profiler of C calls."""
    inside, entered = 0.0, 0.0

    def profiler(frame, event, function):
        nonlocal inside, entered
        if event.startswith("c_") and getattr(function, "__module__", None) == core.__name__:
            inside, entered = inside + (event == "c_return") * (time.perf_counter() - entered), time.perf_counter()

    times = []
    for _ in range(10):
        inside = 0.0
        sys.setprofile(profiler)
        work()
        sys.setprofile(None)
        times.append(inside)
    return min(times) / best(work, 10)


def lesions():
    Y, X = lesion_patterns()
    logit, probit = {"method": "mean"}, {"method": "mean", "link": "probit", "then": lambda fits: fits.test("adjusted")}
    report("lesions, mean, logit", each(Y, X, repeats=20, **logit), "firthmodels", peers.firthmodels(Y[:, ::5], X), 120)
    report(
        "lesions, mean, probit, adjusted",
        each(Y, X, repeats=20, **probit),
        "brglm2",
        peers.brglm2_probit(Y[:, ::15], X),
        800,
    )
    for link in "logit", "probit":

        def work(link=link):
            fits = adjscore.fit_many(Y, X, link=link, method="mean", warn=False)
            return fits.test("adjusted") if link == "probit" else fits

        evaluations = adjscore.fit_many(Y, X, link=link, method="mean", warn=False).n_iter.mean()
        print(
            f"  {link}: {kernel_share(work):.0%} in kernels (at least 70%), {evaluations:.1f} evaluations (at most 13)"
        )


def saddlepoint():
    """The test alone, null fit included, for the last column."""
    for name, (Y, X) in ("lesions", lesion_patterns()), ("biobank", biobank_voxels()):
        for link in "logit", "probit":
            fits, repeats = adjscore.fit_many(Y, X, link=link, method="mean", warn=False), 3 + 10 * (name == "lesions")
            test = best(partial(fits.test, "saddlepoint", which=-1), repeats) / Y.shape[1]
            plain = each(Y, X, repeats=repeats, link=link, method="mean")
            report(f"{name}, {link}, saddlepoint for one term", test, "a mean fit", plain, at_most=1.5)


def defaults():
    """What a map computes: the median fit, and the test `auto` of every column."""
    Y, X = lesion_patterns()
    ours = each(Y, X, lambda fits: fits.test("auto"), repeats=5, fallback="jeffreys")
    report("lesions, defaults, with seven tests", ours, "firthmodels", peers.firthmodels(Y[:, ::5], X), 1)


def uncentred():
    """The fit of a map. With uncentred covariates, a few sparse responses have no root and fall back."""
    rng = np.random.default_rng(0)
    sparse, covariates = rng.random((50, 4000)) < rng.uniform(0.02, 0.12, 4000), rng.normal(size=(50, 5))
    for name, (Y, X), raw in [
        ("lesions", lesion_patterns(centred=True), lesion_patterns()[1]),
        ("sparse simulation", (sparse, np.c_[np.ones(50), covariates]), np.c_[np.ones(50), covariates + 4]),
    ]:
        ours, centred = (each(Y, design, fallback="jeffreys") for design in (raw, X))
        report(f"{name}, uncentred", ours, "centred", centred, at_most=4)


def hardware():
    code = "import speed; print(speed.each(*speed.lesion_patterns(), repeats=15, link='probit', method='mean'))"
    times = {
        isa: float(
            subprocess.check_output(
                [sys.executable, "-c", code], cwd=Path(__file__).parent, env=os.environ | {"ADJSCORE_ISA": isa}
            )
        )
        for isa in available_isas()
    }
    for isa in available_isas()[1:]:
        report(f"lesions, mean, probit, {isa}", times[isa], "baseline", times["baseline"], 2)
    X = lesion_patterns()[1]
    Y = np.random.default_rng(0).random((50, 100_000)) < 0.2
    one, two = (each(Y, X, link="probit", method="mean", n_threads=threads) for threads in (1, 2))
    report("100,000 responses, mean, two threads", two, "one thread", one, 1.6)


def predictor():
    Y, X = lesion_patterns()
    rng = np.random.default_rng(0)
    voxels, outcomes = Y[:, 1:], rng.random(Y[:, 1:].shape) < 0.4
    own = best(lambda: adjscore.fit_many(outcomes[:, 0], X[:, :-1], predictor=voxels, warn=False)) / voxels.shape[1]
    report("a predictor for each response", own, "a shared design of 7 columns", each(outcomes, X), at_most=2)


def single():
    for n, p in (50, 7), (1000, 10), (1000, 50), (500_000, 8):
        rng = np.random.default_rng(n + p)
        X = np.column_stack([np.ones(n), rng.normal(size=(n, p - 1))])
        y, repeats = 1.0 * (rng.random(n) < 1 / (1 + np.exp(-X @ rng.normal(0, p**-0.5, p)))), 3 if n > 1000 else 500
        ours = best(lambda y=y, X=X: adjscore.fit(y, X, method="mean").bse, repeats)
        report(f"one mean fit, n = {n:,}, p = {p}", ours, "firthmodels", peers.firthmodels(y[:, None], X, repeats), 1)


@cache
def biobank_voxels():
    """Distinct voxels only, so that merging earns nothing."""
    X, Y = simulate_cohort()
    firsts = {Y.indices[Y.indptr[v] : Y.indptr[v + 1]].tobytes(): v for v in range(1000)}
    return Y[:, sorted(firsts.values())], as_measured(X)


def biobank():
    Y, X = biobank_voxels()
    sample = Y[:, :100].toarray()
    logit, probit = (each(Y, X, repeats=3, link=link, method="mean") for link in ("logit", "probit"))
    report("biobank, mean, logit", logit, "firthmodels", peers.firthmodels(sample, X, 2), 45)
    report("biobank, mean, probit", probit, "brglm2", peers.brglm2_probit(sample[:, :20], X), 400)
    for link, mean in ("logit", logit), ("probit", probit):
        report(f"biobank, {link}, median", each(Y, X, repeats=3, link=link), "mean", mean, at_most=1.5)


def biobank_defaults():
    """The fit of a map and the test of one term, against the peer's fit alone."""
    Y, _ = biobank_voxels()
    for sites, count, target in (0, Y.shape[1], 30), (20, 150, 10):
        X = as_measured(simulate_cohort(n_voxels=100)[0], sites)
        ours = each(Y[:, :count], X, lambda fits: fits.test("auto", which=5), repeats=3, fallback="jeffreys")
        theirs = peers.firthmodels(Y[:, : count // 8].toarray(), X, 2)
        report(f"biobank, {X.shape[1]} columns, fit and one test", ours, "firthmodels", theirs, target)


def lesion_symptom():
    """What `score ~ voxel + lesion_volume` computes, on a sample of the distinct patterns of the stroke study."""
    table, images = stroke_study()
    lesions = np.array([np.asanyarray(image.dataobj).ravel()[::11] > 0 for image in images])
    patterns, X = np.unique(lesions[:, lesions.any(axis=0)], axis=1), np.c_[np.ones(len(table)), table.volume]

    def work():
        fits = adjscore.fit_many(table.score, X, "gaussian", predictor=patterns, fallback="jeffreys", warn=False)
        return fits.test("lr_t", which=0), fits.test("auto", which=[1, 2]), fits.test("wald", which=3)

    ours, logistic = best(work, 3) / patterns.shape[1], each(patterns, np.c_[X, table.score], method="mean")
    report("stroke, Gaussian, fit and tests", ours, "a logistic mean fit", logistic, at_most=5)
    grades = pd.qcut(table.score, 7, labels=False)

    def ordinal():
        fits = adjscore.fit_many(grades, X[:, 1:], "cumulative", predictor=patterns, fallback="jeffreys", warn=False)
        return fits.test("wald", which=slice(6)), fits.test("auto", which=[6, 7])

    report("stroke, seven grades, fit and tests", best(ordinal, 3) / patterns.shape[1], "Gaussian", ours, at_most=10)


def categorical():
    """With 100 rows, 4 columns and 4 categories."""
    rng = np.random.default_rng(0)
    X = rng.normal(size=(100, 4))
    Y = np.digitize(0.5 * X[:, :1] + rng.logistic(size=(100, 10_000)), [-1, 0, 1])
    X = X * [10, 1, 3, 1] + [60, 0, 12, 4]
    clm = peers.ordinal_clm(Y[:, :300], X)
    report("cumulative", each(Y, X, family="cumulative"), "ordinal::clm by ML", clm, 100)
    ours, multinom = each(Y, np.c_[np.ones(100), X], family="multinomial"), peers.brglm2_multinomial(Y[:, :3], X)
    report("multinomial", ours, "ordinal::clm by ML", clm, 100)
    report("multinomial", ours, "brmultinom", multinom, 100)


def gaussian():
    rng = np.random.default_rng(0)
    for n, p, count in (50, 7, 100_000), (1000, 10, 10_000), (13_680, 6, 1000):
        X, Y = np.c_[np.ones(n), rng.normal(size=(n, p - 1))], rng.normal(size=(n, count))
        peer = best(partial(np.linalg.lstsq, X, Y, rcond=None), 3) / count
        report(f"Gaussian, n = {n:,}, p = {p}", each(Y, X, family="gaussian", repeats=3), "lstsq", peer, 1)


def soil():
    folder = study_folder().parent / "soil"
    samples = pd.read_csv(folder / "samples.csv")
    counts = pd.read_csv(folder / "counts.csv", index_col=0)[samples["sample"]].to_numpy().T
    X, rng = np.column_stack([np.ones(len(samples)), samples.g == "b"]), np.random.default_rng(0)
    ours = each(counts, X, family="betabinomial", trials=samples.depth.to_numpy(), repeats=3)
    thirty = each(rng.binomial(30, rng.beta(3, 7, (len(X), 2000))), X, family="betabinomial", trials=30, repeats=3)
    report("a soil taxon", ours, "30 trials", thirty, at_most=25)


def matched_sets():
    """10,000 sets of two cases and four controls, with three covariates."""
    rng, sets, size = np.random.default_rng(0), 10_000, 6
    X, strata = rng.normal(size=(sets * size, 3)), np.arange(sets).repeat(size)
    utility = (X @ [0.5, -0.3, 0] + rng.gumbel(size=len(X))).reshape(sets, size)
    y = 1.0 * (utility.argsort(axis=1).argsort(axis=1) >= size - 2).ravel()
    ours = best(lambda: adjscore.conditional_logit(y, X, strata).bse)
    report("10,000 matched sets", ours, "clogit", peers.survival_clogit(y, X, strata), 1)


def scaling():
    def measure(subjects, responses):
        rng = np.random.default_rng(0)
        X, Y = np.c_[np.ones(subjects), rng.normal(size=(subjects, 5))], rng.random((subjects, responses)) < 0.02
        seconds = each(Y, X, repeats=2, link="probit", method="mean") * responses
        tracemalloc.start()
        adjscore.fit_many(Y, X, link="probit", method="mean")
        kept, peak = tracemalloc.get_traced_memory()
        tracemalloc.stop()
        return seconds, (peak - kept) / 1e6

    small, long, wide = measure(1368, 2000), measure(13_680, 2000), measure(1368, 20_000)
    report("ten times the subjects", long[0], "1,368 by 2,000", small[0], at_most=12)
    report("ten times the responses", wide[0], "1,368 by 2,000", small[0], at_most=12)
    print(f"  working memory of arrays: {small[1]:.1f} MB, and {wide[1]:.1f} MB at ten times the responses")


def reading_model():
    frame = pd.read_csv(study_folder().parent / "papers/reading.csv")
    X = np.c_[np.ones(len(frame)), frame.dyslexia, frame.iq, frame.dyslexia * frame.iq]
    return frame.accuracy.to_numpy(), X, X[:, :3]


def families():
    y, X, Z = reading_model()
    Y = adjscore.fit(y, X, "beta", method="ml", Z=Z).simulate(10_000, seed=0)
    report(
        "beta, reading design",
        each(Y, X, family="beta", Z=Z),
        "statsmodels",
        peers.statsmodels_beta(Y[:, :50], X, Z),
        100,
    )

    rats = adjscore.datasets.load_rats()
    X, trials = (
        np.c_[np.ones(len(rats)), pd.get_dummies(rats.grp).iloc[:, 1:], rats.hb].astype(float),
        rats.N.to_numpy(),
    )
    Y = adjscore.fit(rats.R, X, "betabinomial", method="ml", trials=trials).simulate(10_000, seed=0)
    ours = each(Y, X, family="betabinomial", trials=trials, repeats=3)
    report("beta-binomial, rats design", ours, "VGAM", peers.vgam_betabinomial(Y[:, :40], X, trials[:, None]), 300)

    rng, sites = np.random.default_rng(0), 100_000
    X, coverage = (
        np.c_[np.ones(24), np.arange(24) % 2, rng.normal(size=24)],
        1 + rng.negative_binomial(15, 15 / 44, (24, sites)),
    )
    mu = 1 / (1 + np.exp(-X @ (rng.normal(size=(3, sites)) * np.array([[1.5], [0.3], [0.1]]))))
    precision = 1 / rng.uniform(0.01, 0.15, sites) - 1
    Y = rng.binomial(coverage, rng.beta(mu * precision, (1 - mu) * precision))
    ours = each(Y, X, family="betabinomial", trials=coverage, repeats=1)
    report("beta-binomial, 100,000 sites", ours, "VGAM", peers.vgam_betabinomial(Y[:, :60], X, coverage[:, :60]), 300)


def wide_supports():
    def observation(family, size, phi):
        y, mean = np.full((8, 40), 0.3 * size), 0.3 if family == "betabinomial" else size
        model = Model(np.ones(40), np.ones(40), family, dispersion_link="identity")
        batch = Batch(model, len(y), {"y": y} | ({"size": np.full((1, 40), size)} if mean < 1 else {}))
        theta = model.working(np.tile([model.mean.link.link(mean), phi], (len(y), 1)))
        return best(lambda: batch.step(batch.rows, theta, MEDIAN), 20) / y.size

    for family in "betabinomial", "negbinomial":
        for phi in 1e-4, 0.05, 0.5:
            large, small = (observation(family, size, phi) for size in (1e6, 1e3))
            report(f"{family} observation of size 1e6, phi = {phi:g}", large, "size 1e3", small, at_most=3)


def intervals():
    y, X, Z = reading_model()
    fit, peer = adjscore.fit(y, X, "beta", Z=Z), peers.statsmodels_beta(y[:, None], X, Z, 30)
    report(
        "14 quantile limits", best(lambda: fit.conf_int(kind="quantile"), 20), "one statsmodels fit", peer, at_most=3
    )
    report("14 rstar limits", best(lambda: fit.conf_int(kind="rstar"), 20), "one statsmodels fit", peer, at_most=5)
    report(
        "500 bootstrap replicates",
        best(lambda: fit.conf_int(kind="bootstrap", n_boot=500), 10),
        "one statsmodels fit",
        peer,
        at_most=15,
    )

    Y, X = lesion_patterns()
    fits = adjscore.fit_many(Y, X, method="mean", warn=False)
    seconds, limits = peers.firthmodels_profile(Y[:, 1::20], X)
    ours = best(lambda: fits.conf_int(kind="penalized_lr"), 3) / Y.shape[1]
    report("penalized_lr limits of a lesion pattern", ours, "firthmodels", seconds, 30)
    if limits is not None:
        gaps = (np.abs(fits.conf_int(kind="penalized_lr")[1::20] - limits) / fits.bse[1::20, :, None])[
            np.isfinite(limits)
        ]
        far, median = np.sum(~(gaps < 1e-2)), np.nanmedian(gaps)
        print(f"  of {len(gaps):,} limits that it gives, {far} differ by over 0.01 errors; the median by {median:.0e}")


BINARY = lesions, defaults, uncentred, saddlepoint, hardware, predictor, single, biobank, scaling, matched_sets
PARTS = {
    part.__name__: part
    for part in (
        *BINARY,
        biobank_defaults,
        lesion_symptom,
        gaussian,
        categorical,
        families,
        soil,
        wide_supports,
        intervals,
    )
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=", ".join(PARTS))
    names = parser.parse_args().parts or PARTS
    if unknown := set(names) - set(PARTS):
        parser.error(f"unknown part {unknown.pop()}")
    adjscore.show_config()
    start = time.perf_counter()
    for name in names:
        PARTS[name]()
    print(f"done in {duration(time.perf_counter() - start)}")
