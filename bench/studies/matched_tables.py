"""Example 6 of Kenne Pagui, Salvan and Sartori (2017): the common odds ratio of many sparse 2 × 2 tables.

Each table has one case, m controls and (m + 1)/2 exposed, so the estimates depend only on the share of exposed cases.
"""

import numpy as np
import pandas as pd
from scipy import optimize
from scipy.special import expit

import adjscore

TABLES = 300
SHARES = np.array([0.6, 0.7, 0.8, 0.9])


def modified_profile(share, m):
    """The log odds ratio that maximizes the modified profile likelihood, computed without the engine."""
    exposed = (m + 1) / 2

    def loss(psi):
        nuisance = optimize.brentq(lambda a: expit(a + psi) + m * expit(a) - exposed, -40, 40, xtol=1e-14)
        case, control = expit(nuisance + psi), expit(nuisance)
        profile = share * psi + exposed * nuisance + np.log1p(-case) + m * np.log1p(-control)
        return -profile - np.log(case * (1 - case) + m * control * (1 - control)) / 2

    return optimize.minimize_scalar(loss, bounds=(-10, 10), options={"xatol": 1e-9}).x


def odds_ratios(tables, threads=None):
    """A row for each number of controls and share of exposed cases. `tables` is a multiple of 10."""
    cases = np.arange(tables)[:, None] < np.round(SHARES * tables)
    X = np.column_stack([np.repeat([1, 0], tables), np.tile(np.eye(tables), (2, 1))])
    frames = {}
    for m in 1, 3, 5, 7:
        Y, trials = np.vstack([cases, (m + 1) // 2 - cases]), np.repeat([1, m], tables)
        ml, mean = (
            adjscore.fit_many(Y, X, method=method, trials=trials, n_threads=threads) for method in ("ml", "mean")
        )
        estimates = {
            "conditional": np.log(SHARES / (1 - SHARES)),
            "modified profile": [modified_profile(share, m) for share in SHARES],
            "profile median": ml.profile_median(0)[:, 0],
            "mean": mean.params[:, 0],
            "ml": ml.params[:, 0],
        }
        frames[m] = np.exp(pd.DataFrame(estimates, index=SHARES))
    return pd.concat(frames)
