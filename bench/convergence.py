"""How the mean and median fits of every family end, on small simulated samples with covariates in both submodels."""

import argparse
import sys
from collections import Counter, defaultdict
from itertools import product
from pathlib import Path

import numpy as np

import adjscore
from adjscore import Status
from adjscore.model.link import DISTRIBUTION_LINKS

sys.path.append(str(Path(__file__).parents[1] / "tests"))
from family_cases import CASES


def uncentred(designs=100, n=50):
    """Median logit fits of a few events, with two standard normal covariates moved away from 0."""
    rng = np.random.default_rng(0)
    for shift in 0, 2, 7:
        for events in 1, 2, 3:
            Y = np.argsort(rng.random((designs, n, n)), axis=1) < events
            X = np.dstack([np.ones((designs, n)), rng.normal(shift, size=(designs, n, 2))])
            rate = np.mean([~adjscore.fit_many(y, x, warn=False).converged for y, x in zip(Y, X, strict=True)])
            print(f"covariates of mean {shift}, {events} of {n} events: {rate:6.2%} of median fits not converged")


def skewed(responses=1000, n=20):
    """Mean and median fits of responses so skewed that the adjustment can outweigh the score."""
    rng = np.random.default_rng(0)
    X = np.c_[np.ones(n), rng.normal(size=n), np.arange(n) % 2]
    samples = [("negbinomial", mu, 3, rng.poisson(mu * rng.gamma(1 / 3, 3, (n, responses)))) for mu in (0.5, 3)]
    samples += [("inverse_gaussian", 1, phi, rng.wald(1, 1 / phi, (n, responses))) for phi in (0.5, 2)]
    for family, mu, phi, Y in samples:
        for method in "mean", "median", "jeffreys":
            rate = (adjscore.fit_many(Y, X, family, method=method, warn=False).status > Status.BOUNDARY).mean()
            print(f"{family} of mean {mu} and dispersion {phi}, n = {n}: {rate:5.1%} of {method} fits not converged")


def categorical(designs=20, responses=100):
    """Raw age, a log-normal covariate and three carriers, with four categories of which the last is rare."""
    for (family, link), n in product(
        [*(("cumulative", link) for link in DISTRIBUTION_LINKS), ("multinomial", "logit")], (15, 30)
    ):
        rng, statuses = np.random.default_rng(n), defaultdict(Counter)
        for _ in range(designs):
            X = np.c_[np.ones(n), rng.normal(60, 10, n), rng.lognormal(size=n), np.arange(n) < 3]
            Y = np.digitize((X[:, [1]] - 60) / 10 + rng.logistic(size=(n, responses)), [0.5, 2, 3.5])
            X = X[:, 1:] if family == "cumulative" else X
            for method in "ml", "mean", "median", "jeffreys":
                fits = adjscore.fit_many(Y, X, family, link, method, categories=range(4), warn=False)
                statuses[method].update(Status(status).name for status in fits.status)
        for method, counts in statuses.items():
            print(f"{family}, {link}, n = {n}, {method}: {dict(counts)}")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--responses", type=int, default=10_000)
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    print(f"{'family':22} {'n':>3} {'method':7} OK or BOUNDARY, mean evaluations, statuses other than OK")
    for case in CASES:
        for n in 20, 50:
            Y, X, options = case.simulate(n, arguments.responses, arguments.seed, slope=0.5, dispersion_slope=0.5)
            for method in "mean", "median":
                fits = adjscore.fit_many(Y, X, method=method, warn=False, **options)
                rate = ((fits.status == Status.OK) | (fits.status == Status.BOUNDARY)).mean()
                others = Counter(Status(status).name for status in fits.status if status != Status.OK)
                print(f"{case.name:22} {n:3} {method:7} {rate:7.2%} {fits.n_iter.mean():6.1f}", dict(others) or "")
    uncentred()
    skewed()
    categorical()


if __name__ == "__main__":
    main()
