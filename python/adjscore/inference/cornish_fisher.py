"""The Cornish-Fisher quantiles of a profile score, from the columns of `Batch.profile`."""

import numpy as np

from adjscore._types import Floats

SCORE, KAPPA1, KAPPA2, KAPPA3, KAPPA4, LOG_LIKELIHOOD, LOG_DETERMINANT = range(7)


def _cubic(terms: Floats) -> tuple[Floats, Floats, Floats, Floats]:
    """The m and c1, c2, c3 of (U + M(z))/√κ2 = m - c1 z - c2 z² - c3 z³."""
    root = np.sqrt(terms[:, KAPPA2])
    skewness, kurtosis = terms[:, KAPPA3] / root**3, terms[:, KAPPA4] / root**4
    median = (terms[:, SCORE] - terms[:, KAPPA1]) / root + skewness / 6
    return median, 1 - kurtosis / 8 + 5 * skewness**2 / 36, skewness / 6, kurtosis / 24 - skewness**2 / 18


def modified_score(terms: Floats, z: Floats | float) -> Floats:
    """(U + M(z))/√κ2: the score less its quantile at z, in standard deviations."""
    median, c1, c2, c3 = _cubic(terms)
    return median - z * (c1 + z * (c2 + z * c3))


def matching_deviate(terms: Floats) -> Floats:
    """The z nearest 0, on the side of the score, at which the modified score is 0.

    Where the expansion turns back before it reaches the score, every level rejects. The result is then the turning
    point or the median-modified score statistic, whichever is further out.
    """
    median, c1, c2, c3 = _cubic(terms)
    sign, size = np.sign(median), np.abs(median)
    c2 = sign * c2

    def quantile(z: Floats) -> Floats:
        return z * (c1 + z * (c2 + z * c3))

    # The quantile is monotone between its turning points, so the first piece that reaches the score holds the root.
    half = -(c2 + np.copysign(np.sqrt(c2**2 - 3 * c1 * c3), c2))
    turns, far = np.array([half / (3 * c3), c1 / half]), 1e3 * (1 + size)
    ends = np.sort([*np.where((turns > 0) & (turns < far), turns, 0), far], axis=0)
    heights = quantile(ends)
    low, high = np.zeros_like(size), np.where(heights >= size, ends, np.inf).min(axis=0)
    reached = high < np.inf
    for _ in range(60):
        middle = (low + high) / 2
        above = quantile(middle) >= size
        low, high = np.where(above, low, middle), np.where(above, middle, high)
    peak = np.take_along_axis(ends, heights.argmax(axis=0)[None], axis=0)[0]
    return sign * np.where(reached, high, np.maximum(peak, size))
