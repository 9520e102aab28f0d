"""The designs that the papers simulate from. Samples are drawn with NumPy, so they owe nothing to the engine."""

import os
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.special import expit, polygamma

import adjscore

READING_TERMS = ("intercept", "dyslexia", "iq", "dyslexia:iq", "phi:intercept", "phi:dyslexia", "phi:iq")
SKEW_NORMAL_SETTINGS = [(shape, n) for shape in (5, 10) for n in (20, 50, 100)]


def read_data(name):
    folder = Path(os.environ.get("ADJSCORE_SHARED", Path(__file__).resolve().parents[3] / "shared"))
    path = folder / f"data/papers/{name}.csv"
    if not path.is_file():
        raise FileNotFoundError(f"{path} is absent; set ADJSCORE_SHARED to the folder of reference data")
    return pd.read_csv(path)


def design(*columns):
    """With an intercept first."""
    return np.column_stack([np.ones(len(columns[0])), *columns])


def skew_normal_samples(run, shape, n):
    """The samples, and the keywords that fit them."""
    folded, noise = run.rng.standard_normal((2, n, run.size))
    return (shape * np.abs(folded) + noise) / np.hypot(1, shape), {"X": np.ones((n, 1)), "family": "skewnormal"}


def beta_samples(run, mean, precision):
    return run.rng.beta((mean * precision)[:, None], ((1 - mean) * precision)[:, None], (len(mean), run.size))


def samples_of_beta_fit(run, y, **model):
    """Samples from the maximum likelihood fit, its parameters, and the keywords that fit them."""
    model["family"] = "beta"
    fit = adjscore.fit(y, method="ml", **model)
    return beta_samples(run, fit.predict(), fit.predict(which="dispersion")), fit.params, model


def reading_samples(run):
    data = read_data("reading")
    X = design(data.dyslexia, data.iq, data.dyslexia * data.iq)
    return samples_of_beta_fit(run, data.accuracy, X=X, Z=X[:, :3])


def beta_standard_errors(params, X, Z):
    """At any parameters (samples, p), under the logit and log links."""
    mean, precision = expit(params[:, : X.shape[1]] @ X.T), np.exp(params[:, X.shape[1] :] @ Z.T)
    a, b, slope = mean * precision, (1 - mean) * precision, precision * mean * (1 - mean)
    first, second = polygamma(1, a), polygamma(1, b)

    def block(weights, left, right):
        return np.tensordot(weights, left[:, :, None] * right[:, None, :], 1)

    means = block(slope**2 * (first + second), X, X)
    mixed = block(slope * (a * first - b * second), X, Z)
    precisions = block(a**2 * first + b**2 * second - precision**2 * polygamma(1, precision), Z, Z)
    information = np.block([[means, mixed], [mixed.swapaxes(1, 2), precisions]])
    return np.sqrt(np.diagonal(np.linalg.inv(information), axis1=1, axis2=2))
