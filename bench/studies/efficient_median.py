"""Kenne Pagui, Salvan and Sartori, Efficient implementation of median bias reduction."""

import numpy as np
from scipy.special import expit

import adjscore
from adjscore.datasets import load_rats
from studies.measures import fit_measures, rows
from studies.models import beta_samples, design
from studies.study import Study

METHODS = ("ml", "mean", "median")
DESIGNS = 20


def double_index(run):
    truth = np.array([1.5, 0.5, 2, 1.7, 0.7, 3])
    terms = ["beta0", "beta1", "beta2", "gamma0", "gamma1", "gamma2"]
    for n in 20, 40, 60:
        X = design(run.rng.standard_normal(n), np.log(run.rng.uniform(1, 2, n)))
        Y = beta_samples(run, expit(X @ truth[:3]), np.exp(X @ truth[3:]))
        for method in METHODS:
            fits = run.fit(Y, method, X=X, Z=X, family="beta")
            yield from rows(f"n={n} {method}", terms, fit_measures(run, fits, truth))


def double_index_over_designs(run):
    """The paper's covariates are one unpublished draw, so its figures should lie within the spread of many draws."""
    tables = [dict(double_index(run)) for _ in range(DESIGNS)]
    for row in tables[0]:
        measures = {}
        for name in "underestimation", "bias", "rmse", "wald":
            values = [table[row][name] for table in tables]
            measures |= {name: np.mean(values), f"{name}_spread": np.std(values, ddof=1) * np.sqrt(1 + 1 / DESIGNS)}
        yield row, measures


def rats(run):
    litters = load_rats()
    for name, data in ("d1", litters[litters.N <= 11]), ("d2", litters):
        X, trials = design(*(data.grp == group for group in (2, 3, 4)), data.hb), data.N.to_numpy()
        model = {"X": X, "family": "betabinomial", "dispersion_link": "identity", "trials": trials}
        truth = adjscore.fit(data.R, method="ml", **model).params
        Y = run.rng.binomial(trials[:, None], beta_samples(run, expit(X @ truth[:-1]), 1 / truth[-1] - 1))
        for method in METHODS:
            measures = fit_measures(run, run.fit(Y, method, **model), truth)
            yield from rows(f"{name} {method}", ["intercept", "grp2", "grp3", "grp4", "hb", "phi"], measures)


TABLE_1 = """
                    underestimation   bias  rmse  wald
n=20 ml beta0                  45.9   0.07  0.51  82.9
n=20 ml beta1                  50.5  -0.01  0.22  82.4
n=20 ml beta2                  52.0  -0.07  0.94  83.3
n=20 ml gamma0                 31.7   0.54  1.15  80.5
n=20 ml gamma1                 46.9   0.03  0.52  79.8
n=20 ml gamma2                 54.8  -0.35  2.07  84.0
n=20 mean beta0                54.7  -0.04  0.50  90.3
n=20 mean beta1                49.9   0.00  0.21  88.8
n=20 mean beta2                47.2   0.05  0.93  90.7
n=20 mean gamma0               57.5  -0.08  0.95  86.7
n=20 mean gamma1               49.8  -0.01  0.45  85.0
n=20 mean gamma2               44.5   0.16  1.87  86.9
n=20 median beta0              51.3   0.01  0.50  89.5
n=20 median beta1              50.4  -0.01  0.21  88.5
n=20 median beta2              49.1   0.00  0.92  90.0
n=20 median gamma0             52.6   0.04  0.94  87.5
n=20 median gamma1             50.6  -0.02  0.45  85.1
n=20 median gamma2             47.5   0.02  1.85  87.3
n=40 ml beta0                  47.1   0.03  0.29  91.0
n=40 ml beta1                  50.8   0.00  0.12  88.8
n=40 ml beta2                  51.1  -0.01  0.64  90.0
n=40 ml gamma0                 38.9   0.17  0.55  89.3
n=40 ml gamma1                 44.3   0.03  0.25  86.9
n=40 ml gamma2                 49.5   0.01  1.28  89.7
n=40 mean beta0                51.7   0.00  0.29  93.4
n=40 mean beta1                50.2   0.00  0.12  91.6
n=40 mean beta2                49.4   0.01  0.63  92.7
n=40 mean gamma0               52.8  -0.01  0.51  91.3
n=40 mean gamma1               49.5   0.00  0.23  89.8
n=40 mean gamma2               48.8   0.03  1.24  91.0
n=40 median beta0              50.3   0.01  0.29  93.2
n=40 median beta1              50.2   0.00  0.12  91.3
n=40 median beta2              49.9   0.01  0.63  92.4
n=40 median gamma0             50.5   0.02  0.51  91.4
n=40 median gamma1             49.7   0.00  0.23  89.8
n=40 median gamma2             49.0   0.02  1.24  91.0
n=60 ml beta0                  47.5   0.02  0.27  92.4
n=60 ml beta1                  50.6  -0.01  0.12  91.4
n=60 ml beta2                  50.8  -0.01  0.53  92.3
n=60 ml gamma0                 41.0   0.11  0.45  91.7
n=60 ml gamma1                 51.9  -0.02  0.23  90.5
n=60 ml gamma2                 50.2  -0.01  0.96  92.1
n=60 mean beta0                50.6   0.00  0.26  93.6
n=60 mean beta1                48.4   0.00  0.12  93.0
n=60 mean beta2                50.1   0.00  0.53  93.5
n=60 mean gamma0               51.2   0.01  0.43  93.0
n=60 mean gamma1               47.2   0.01  0.22  91.2
n=60 mean gamma2               50.3  -0.01  0.94  92.6
n=60 median beta0              49.4   0.01  0.27  93.4
n=60 median beta1              49.0   0.00  0.12  92.7
n=60 median beta2              50.6  -0.01  0.53  93.3
n=60 median gamma0             49.5   0.03  0.43  92.8
n=60 median gamma1             48.5   0.00  0.22  91.3
n=60 median gamma2             50.9  -0.02  0.94  92.7
"""

TABLE_4 = """
                     underestimation   bias  rmse  wald
d1 ml intercept                 49.4   0.01  1.26  92.4
d1 ml grp2                      55.8  -0.32  1.67  92.8
d1 ml grp3                      63.4   0.13  2.34  93.3
d1 ml grp4                      63.5  -0.12  3.34  93.3
d1 ml hb                        49.3   0.02  0.28  92.6
d1 ml phi                       66.8  -0.04  0.10  81.6
d1 mean intercept               49.4   0.01  1.16  94.8
d1 mean grp2                    46.2   0.01  1.50  94.8
d1 mean grp3                    44.7   0.17  1.99  95.4
d1 mean grp4                    45.3   0.12  2.99  95.4
d1 mean hb                      52.3   0.00  0.26  95.0
d1 mean phi                     49.1   0.01  0.09  90.0
d1 median intercept             49.2   0.01  1.19  94.8
d1 median grp2                  49.5  -0.13  1.58  94.9
d1 median grp3                  50.1  -0.08  2.08  95.6
d1 median grp4                  48.1  -0.10  3.09  95.4
d1 median hb                    51.0   0.01  0.27  94.8
d1 median phi                   48.1   0.01  0.09  91.2
d2 ml intercept                 47.5   0.06  0.89  93.8
d2 ml grp2                      52.5  -0.09  0.92  93.7
d2 ml grp3                      55.2   0.04  1.31  95.2
d2 ml grp4                      53.4  -0.10  1.89  94.0
d2 ml hb                        51.5  -0.01  0.18  93.7
d2 ml phi                       64.3  -0.02  0.06  88.6
d2 mean intercept               50.7  -0.01  0.85  95.1
d2 mean grp2                    48.5   0.00  0.87  94.8
d2 mean grp3                    47.2   0.03  1.35  95.8
d2 mean grp4                    49.3  -0.01  1.83  95.1
d2 mean hb                      49.9   0.00  0.17  95.2
d2 mean phi                     50.5   0.00  0.06  92.3
d2 median intercept             50.0   0.01  0.86  95.1
d2 median grp2                  49.7  -0.03  0.89  94.7
d2 median grp3                  50.0  -0.12  1.48  96.0
d2 median grp4                  50.6  -0.06  1.87  95.0
d2 median hb                    49.9   0.00  0.18  95.1
d2 median phi                   49.7   0.00  0.06  93.2
"""

STUDIES = [
    Study("efficient-1", "double index beta regression, one draw of the covariates", 10_000, TABLE_1, double_index),
    Study("efficient-1-designs", f"the same over {DESIGNS} draws", 10_000, TABLE_1, double_index_over_designs, 5_000),
    Study("efficient-4", "beta-binomial regression, rat litters", 10_000, TABLE_4, rats),
]
