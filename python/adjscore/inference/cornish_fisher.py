"""The Cornish-Fisher quantiles of a profile score, from the columns of `Batch.profile`.

The expansion is a cubic in z. With almost no information it stops describing any distribution, in two ways, and each
would give roots that are no limits:

- It turns back. The part that falls is then reflected about the peak, so that the quantile never falls as z rises.
  That keeps intervals nested, and lets one p-value agree with them at every level.
- It puts the median more than a standard deviation from the mean. A score within one standard deviation, which no
  distribution finds extreme, is then taken as normal.
"""

import numpy as np

from adjscore._types import Floats

SCORE, KAPPA1, KAPPA2, KAPPA3, KAPPA4, LOG_LIKELIHOOD, LOG_DETERMINANT = range(7)


class Expansion:
    """(U + M(z))/√κ2 = median - c1 z - c2 z² - c3 z³."""

    def __init__(self, terms: Floats) -> None:
        root = np.sqrt(terms[:, KAPPA2])
        skewness, kurtosis = terms[:, KAPPA3] / root**3, terms[:, KAPPA4] / root**4
        self.score = (terms[:, SCORE] - terms[:, KAPPA1]) / root
        self.median = self.score + skewness / 6
        self.c1, self.c2, self.c3 = (
            1 - kurtosis / 8 + 5 * skewness**2 / 36,
            skewness / 6,
            kurtosis / 24 - skewness**2 / 18,
        )
        half = -(self.c2 + np.copysign(np.sqrt(self.c2**2 - 3 * self.c1 * self.c3), self.c2))
        self._turns = np.array([half / (3 * self.c3), self.c1 / half])
        self.void = (np.abs(skewness) > 6) & (np.abs(self.score) < 1)

    def modified_score(self, z: Floats | float) -> Floats:
        """The score less its quantile at z, in standard deviations."""
        return np.where(self.void & (z != 0), self.score - z, self.median - self._quantile(z))

    def matching_deviate(self) -> Floats:
        """The z at which the modified score is 0, by bisection."""
        sign = np.sign(self.median)
        low, high = 0 * self.median, 1e3 * (sign + self.median)
        for _ in range(60):
            middle = (low + high) / 2
            reached = sign * (self._quantile(middle) - self.median) >= 0
            low, high = np.where(reached, low, middle), np.where(reached, middle, high)
        return np.where(self.void, self.score, high)

    def _quantile(self, z: Floats | float) -> Floats:
        """Measured from the median. The cubic is monotone between 0, its turning points and z."""
        shares = np.sort(np.where(self._turns / z > 0, np.minimum(self._turns / z, 1), 1), axis=0)
        t = z * np.vstack([0 * self.c1, shares, 1 + 0 * self.c1])
        heights = np.sign(z) * t * (self.c1 + t * (self.c2 + t * self.c3))
        return np.sign(z) * (2 * np.maximum.accumulate(heights) - heights).max(axis=0)
