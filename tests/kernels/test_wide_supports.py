"""Counts whose support is too wide to sum term by term, against the full sum in extended precision."""

import numpy as np
import pytest
from scipy import stats

from adjscore.model.table import slot_numbers
from family_cases import BY_NAME, observe

if np.finfo(np.longdouble).eps > 1e-18:
    pytest.skip("the full sums need extended precision", allow_module_level=True)


def running(terms):
    return np.concatenate([[0], np.cumsum(terms)])


def betabinomial_terms(m, mu, phi):
    """The log probability up to a constant, the score and the Hessian in (mu, phi), from the product form."""
    mu, phi, j = np.longdouble(mu), np.longdouble(phi), np.arange(m, dtype=np.longdouble)
    log, u, hessian = running(np.log((m - j) / (j + 1))), 0, 0
    for mean, sign in (mu, 1), (1 - mu, -1):
        factor = (1 - phi) * mean + j * phi
        first = np.array([sign * (1 - phi) / factor, (j - mean) / factor])
        second = -first[:, None] * first - sign * np.array([[0, 1], [1, 0]])[..., None] / factor
        log = log + running(np.log(factor))[::sign]
        u = u + np.apply_along_axis(running, -1, first)[..., ::sign]
        hessian = hessian + np.apply_along_axis(running, -1, second)[..., ::sign]
    u[1] -= np.sum((j - 1) / (1 - phi + j * phi))
    return log, u, hessian


def negbinomial_terms(mu, phi):
    mu, phi = np.longdouble(mu), np.longdouble(phi)
    y = np.arange(int(30 + mu + 12 * np.sqrt(mu + phi * mu**2) + 50 * phi * mu), dtype=np.longdouble)
    j, D = y[:-1], 1 + phi * mu
    log = running(np.log((1 + phi * j) / (j + 1) * mu / D))
    u = [(y - mu) / (mu * D), running(j / (1 + phi * j)) + np.log(D) / phi**2 - (y + 1 / phi) * mu / D]
    cross = -(y - mu) / D**2
    hessian = [[-y / mu**2 + y * (phi / D) ** 2, cross], [cross, y * (mu / D) ** 2 - running((j / (1 + phi * j)) ** 2)]]
    return log, np.array(u), np.array(hessian)


def assert_matches(name, terms, mu, phi, size):
    log, u, hessian = terms
    p = np.exp(log - log.max())
    p /= p.sum()
    hessian = hessian - (hessian @ p)[..., None]
    w = (u[:, None] * u) @ p
    pairs = np.multiply.outer(w, w)
    fourth = np.array([(u[a] * u[:, None, None] * u[:, None] * u) @ p for a in (0, 1)])
    expected = [
        w,
        (u[:, None, None] * u[:, None] * u) @ p,
        (u[:, None, None] * hessian) @ p,
        fourth - pairs - pairs.swapaxes(1, 2) - pairs.swapaxes(1, 3),
    ]
    ys = np.searchsorted(np.cumsum(p), [0.01, 0.5, 0.99])
    slots, deviation = observe(BY_NAME[name].family, ys, mu, phi, size), np.sqrt(np.diag(w))
    for places, values in zip(slot_numbers(2)[1:], expected, strict=True):
        unit = np.maximum(np.prod(deviation[np.indices(values.shape)], axis=0), np.abs(values))
        assert (np.abs(slots[places, 0] - values) / unit).max() < 1e-8
    assert (np.abs(slots[:2] - u[:, ys]) / deviation[:, None]).max() < 1e-8
    assert np.abs(slots[-1] - np.log(p[ys])).max() < 1e-8


@pytest.mark.parametrize(
    ("m", "mu", "phi"),
    [(10**6, 0.3, 0.2), (10**6, 0.5, 1e-6), (10**6, 1e-4, 0.01)]
    + [(m, mu, phi) for m in (400, 401, 20000) for mu in (1e-5, 0.03, 0.5, 0.9) for phi in (0, 1e-4, 0.05, 0.9)],
)
def test_betabinomial(m, mu, phi):
    assert_matches("betabinomial", betabinomial_terms(m, mu, phi), mu, phi, m)


@pytest.mark.parametrize(
    ("mu", "phi"),
    [(1e6, 1e-3), (1e5, 0.3)] + [(mu, phi) for mu in (1e-3, 0.5, 20, 250, 3000) for phi in (1e-4, 0.1, 2, 8)],
)
def test_negbinomial(mu, phi):
    assert_matches("negbinomial", negbinomial_terms(mu, phi), mu, phi, 1)


@pytest.mark.parametrize("mu", [0.2, 30, 1e6])
def test_negbinomial_is_poisson_at_its_edge(mu):
    slots = observe(BY_NAME["negbinomial"].family, round(mu), mu, 0.0)[:, 0]
    np.testing.assert_allclose(slots[slot_numbers(2)[1]] / [[1 / mu, 1], [1, mu**2 / 2]], np.eye(2), atol=1e-8)
    assert slots[-1] == pytest.approx(stats.poisson(mu).logpmf(round(mu)), abs=1e-8)


@pytest.mark.parametrize("df", [0.5, 1, 3, 30, 1e4])
def test_student_constants_against_closed_forms(df):
    from adjscore.families import StudentT

    _, w, P, _, _ = slot_numbers(2)
    slots = observe(StudentT(df), 0.0, 0.0)[:, 0]
    third = 1 / ((df + 3) * (df + 5))
    expected = [(df + 1) / (df + 3), 2 * df / (df + 3), 2 * (df + 1) * (df - 1) * third, 8 * df * (df - 1) * third]
    np.testing.assert_allclose(slots[[w[0, 0], w[1, 1], P[0, 0, 1], P[1, 1, 1]]], expected, rtol=1e-11, atol=1e-13)
