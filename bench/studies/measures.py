"""The papers' summaries of a batch of fits, each with its Monte Carlo error."""

import numpy as np
from scipy.special import ndtri

from adjscore import Status
from adjscore.inference.calibration import accuracy, percentage

LEVELS = {"90%": 0.90, "95%": 0.95, "99%": 0.99}


def finite(fits):
    """(samples, 1): the fits on which the papers condition bias, RMSE and coverage."""
    return np.isin(fits.status, [Status.OK, Status.BOUNDARY])[:, None]


def share(name, happened, counted=True):
    return percentage(name, *np.broadcast_arrays(happened, counted))


def coverage(name, statistic, counted=True, level=0.95):
    """From the statistic at the true value, since a test and its interval agree. A NaN counts as a miss."""
    return share(name, np.abs(statistic) <= ndtri((1 + level) / 2), counted)


def coverages(statistic, counted=True):
    return {k: v for name, level in LEVELS.items() for k, v in coverage(name, statistic, counted, level).items()}


def statistic_at(run, fits, kind, truth, which=None, **options):
    statistic = fits.test(kind, truth, which, **options).statistic
    return run.checked(f"{fits.method} {kind} statistics", statistic, finite(fits))


def point_measures(estimates, truth, counted=True):
    errors = estimates - truth
    with np.errstate(all="ignore"):
        return accuracy(errors, np.isfinite(errors) & counted)


def fit_measures(run, fits, truth, score_kind=None):
    """Those of the estimates, the share that is finite, and the coverage of Wald and of score intervals."""
    counted = finite(fits)
    measures = point_measures(fits.params, truth, counted) | share("finite", counted, np.ones(len(truth), bool))
    measures |= coverage("wald", statistic_at(run, fits, "wald", truth), counted)
    if score_kind:
        measures |= coverage("score", statistic_at(run, fits, score_kind, truth), counted)
    return measures


def rows(label, terms, measures):
    """A row for each parameter."""
    for j, term in enumerate(terms):
        yield f"{label} {term}".strip(), {name: values[j] for name, values in measures.items()}
