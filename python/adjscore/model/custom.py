"""Families written in Python."""

from abc import abstractmethod
from collections.abc import Mapping
from typing import NamedTuple, TypeAlias

import numpy as np

from adjscore.base.arrays import Bools, Floats, Ints
from adjscore.model.family import BaseFamily
from adjscore.model.link import Row
from adjscore.model.records import Classification
from adjscore.model.table import slot_numbers

Tensor: TypeAlias = Floats | float | Mapping[int, Floats | float] | Mapping[tuple[int, ...], Floats | float]


class Cumulants(NamedTuple):
    """The cumulants of one observation on the scale of (μ, φ), as `Family.cumulants` returns them.

    Each is a dict from indices, 0 for μ and 1 for φ, to an array. Give a symmetric element once, in any order, and
    leave out those that are 0. A family without a dispersion may give plain arrays.

    Attributes
    ----------
    u : dict or array
        The score at y.
    w, P, Q : dict or array
        E(u_a u_b), E(u_a u_b u_c) and E(u_a u_bc), where u_bc is a second derivative of the log density.
    R : dict or array, optional
        The fourth cumulant of u, which only quantile limits need.

    Examples
    --------
    Of a Poisson count y with mean mu:

    >>> from adjscore.families import Cumulants
    >>> y, mu = 3.0, 2.0
    >>> Cumulants(u=y / mu - 1, w=1 / mu, P=1 / mu**2, Q=-1 / mu**2)
    Cumulants(u=0.5, w=0.5, P=0.25, Q=-0.25, R=None)
    """

    u: Tensor
    w: Tensor
    P: Tensor
    Q: Tensor
    R: Tensor | None = None


class Family(BaseFamily):
    """Subclass this for a family of your own; it then has every method, and most kinds of test.

    Set `predictors = 2` if it has a dispersion. `mean_range` and `dispersion_range` are "real", "positive" or "unit",
    and the dispersion's may be "closed_positive" or "closed_unit" if 0 gives a limiting family. `size_option` names the
    keyword that supplies `size`: "trials", "var_weights" or "variances". Methods work elementwise on arrays of one
    shape, in which y is NaN where it is missing, mu is the mean parameter and phi the dispersion.

    Examples
    --------
    >>> import numpy as np
    >>> import adjscore
    >>> from adjscore.families import Cumulants, Family
    >>> class Waiting(Family):
    ...     name, mean_range, default_link = "waiting", "positive", "log"
    ...
    ...     def log_density(self, y, mu, phi, size):
    ...         return -y / mu - np.log(mu)
    ...
    ...     def cumulants(self, y, mu, phi, size):
    ...         return Cumulants(u=(y - mu) / mu**2, w=mu**-2, P=2 * mu**-3, Q=-2 * mu**-3)
    >>> adjscore.fit([1, 2, 6], np.ones(3), Waiting(), method="ml").predict().round(6).tolist()
    [3.0, 3.0, 3.0]
    """

    @abstractmethod
    def log_density(self, y: Floats, mu: Floats, phi: Floats, size: Floats) -> Floats:
        """The log of the density or probability, with its constants.

        Parameters
        ----------
        y, mu, phi, size : array

        Returns
        -------
        array
        """

    @abstractmethod
    def cumulants(self, y: Floats, mu: Floats, phi: Floats, size: Floats) -> Cumulants:
        """The score at y and its cumulants.

        Parameters
        ----------
        y, mu, phi, size : array

        Returns
        -------
        Cumulants
        """

    def start(self, y: Floats, size: Floats) -> tuple[Floats | float, Floats | float]:
        """Where the iteration begins.

        Parameters
        ----------
        y, size : array of shape (responses, n)

        Returns
        -------
        mu, phi : array or float
            Rough values inside their ranges, which broadcast against y.
        """
        rate = y / size if self.has_trials else y
        count = np.sum(~np.isnan(rate), axis=1, keepdims=True)
        total = np.nansum(rate, axis=1, keepdims=True)
        mean = (total + 0.5) / (count + 1) if self.discrete else total / count
        return mean, 0.1 if self.dispersion_range.endswith("unit") else 1.0

    def supports(self, y: Floats, size: Floats) -> Bools:
        """Whether each response is possible.

        Parameters
        ----------
        y, size : array

        Returns
        -------
        array of bool
        """
        return np.isfinite(y)

    def side(self, y: Floats, size: Floats) -> Floats:
        """How an infinite maximum likelihood estimate is recognized. The default suits counts.

        Parameters
        ----------
        y, size : array

        Returns
        -------
        array
            -1 or +1 where the density of y rises all the way to the lower or upper end of μ's range, and otherwise 0.
        """
        return np.asarray((self.has_trials & (y == size)) - 1.0 * (self.discrete & (y == 0)))

    def moments(self, mu: Floats, phi: Floats, size: Floats) -> tuple[Floats, Floats]:
        """The moments of y, for residuals.

        Parameters
        ----------
        mu, phi, size : array

        Returns
        -------
        mean, variance : array
        """
        raise ValueError(f"the {self.name} family needs a moments method for this")

    def sample(self, mu: Floats, phi: Floats, size: Floats, rng: np.random.Generator) -> Floats:
        """Draw responses, for simulation and the bootstrap.

        Parameters
        ----------
        mu, phi, size : array
        rng : numpy.random.Generator

        Returns
        -------
        array
            One draw for each element.
        """
        raise ValueError(f"the {self.name} family needs a sample method for this")

    def _tensors(self, y: Floats, mu: Floats, phi: Floats, size: Floats) -> Floats:
        """The user's cumulants, in the kernels' order."""
        numbers = slot_numbers(self.predictors)
        slots = np.zeros((numbers[-1].max() + 1, *y.shape))
        for name, places, given in zip(Cumulants._fields, numbers, self.cumulants(y, mu, phi, size), strict=True):
            if given is None:
                slots[places] = np.nan
            elif not isinstance(given, Mapping) and self.predictors == 1:
                slots[places] = given
            elif not isinstance(given, Mapping):
                raise ValueError(f"{name} of the {self.name} family must be a dict from indices to arrays")
            for index, values in given.items() if isinstance(given, Mapping) else ():
                if np.size(index) != places.ndim or not set(np.ravel(index)) <= set(range(self.predictors)):
                    raise ValueError(f"{name} of the {self.name} family cannot have the index {index}")
                slots[places[index]] = values
        return slots

    def _observe(self, y: Floats, size: Floats, mean: Floats, dispersion: Floats) -> Floats:
        mu, phi = mean[Row.VALUE], dispersion[Row.VALUE]
        slots, links = self._tensors(y, mu, phi, size), (mean, dispersion)
        numbers = slot_numbers(self.predictors)
        # The chain rule: every index gains a slope, and Q_a,bb also gains curvature_b w_ab.
        for places in numbers:
            for slot, index in {places[index]: index for index in np.ndindex(places.shape)}.items():
                for a in index:
                    slots[slot] *= links[a][Row.SLOPE]
        for a, b in np.ndindex(numbers[1].shape):
            slots[numbers[3][a, b, b]] += links[b][Row.CURVATURE] * slots[numbers[1][a, b]]
        return np.concatenate([slots, [self.log_density(y, mu, phi, size)]])

    def _classify(self, y: Floats, size: Floats) -> Classification:
        return Classification(self.supports(y, size), self.side(y, size))

    def _spread(self, size: Floats, mean: Floats, dispersion: Floats) -> Floats:
        return np.array(np.broadcast_arrays(*self.moments(mean[Row.VALUE], dispersion[Row.VALUE], size)))

    def _draw(self, size: Floats, mean: Floats, dispersion: Floats, seed: int, keys: Ints, replicates: range) -> Floats:
        draws = np.full((len(size), len(replicates), size.shape[1]), np.nan)
        # A NumPy generator serves one stream at a time, so this is the one place that loops over responses.
        for r, b in np.ndindex(draws.shape[:2]):
            rng, on = np.random.default_rng([seed, int(keys[r]), replicates[b]]), size[r] > 0
            draws[r, b, on] = self.sample(mean[Row.VALUE, r, on], dispersion[Row.VALUE, r, on], size[r, on], rng)
        return draws
