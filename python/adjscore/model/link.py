"""Links: the built-in ones, and the base class for your own."""

from collections.abc import Callable
from enum import IntEnum
from functools import cache

import numpy as np

from adjscore._extension import core
from adjscore.base.arrays import Floats
from adjscore.base.checks import choose


class Row(IntEnum):
    """The rows of an array of link values, as the kernels lay them out. F is the inverse link."""

    VALUE = 0  # F
    COMPLEMENT = 1  # 1 - F
    SLOPE = 2  # F'
    CURVATURE = 3  # F''/F'
    RISE = 4  # F'/F
    FALL = 5  # F'/(1 - F)
    LOG_VALUE = 6
    LOG_COMPLEMENT = 7
    LENGTH_SCALE = 8  # the distance in eta over which cumulants change appreciably


def range_ends(range_: str) -> tuple[float, float]:
    """The ends of "real", "positive", "unit", "closed_positive" or "closed_unit"."""
    return (-np.inf if range_ == "real" else 0.0), (1.0 if range_.endswith("unit") else np.inf)


class Link:
    """Subclass this for a link of your own. Every method works elementwise on arrays.

    Examples
    --------
    >>> import numpy as np
    >>> import adjscore
    >>> class CubeRoot(adjscore.families.Link):
    ...     def link(self, value):
    ...         return np.cbrt(value)
    ...
    ...     def inverse(self, eta):
    ...         return eta**3
    ...
    ...     def inverse_deriv(self, eta):
    ...         return 3 * eta**2
    ...
    ...     def inverse_deriv2(self, eta):
    ...         return 6 * eta
    >>> adjscore.fit([7, 8, 9], np.ones(3), "poisson", CubeRoot(), "ml").params.round(6).tolist()
    [2.0]
    """

    name = "custom"
    _is_log = _is_identity = False

    def link(self, value: Floats) -> Floats:
        """The link function.

        Parameters
        ----------
        value : array
            Of the parameter, which may be at an end of its range.

        Returns
        -------
        array
            η, or its limit at such an end.
        """
        raise NotImplementedError

    def inverse(self, eta: Floats) -> Floats:
        """The parameter value at η.

        Parameters
        ----------
        eta : array

        Returns
        -------
        array
        """
        raise NotImplementedError

    def inverse_deriv(self, eta: Floats) -> Floats:
        """The first derivative of `inverse`.

        Parameters
        ----------
        eta : array

        Returns
        -------
        array
        """
        raise NotImplementedError

    def inverse_deriv2(self, eta: Floats) -> Floats:
        """The second derivative of `inverse`.

        Parameters
        ----------
        eta : array

        Returns
        -------
        array
        """
        raise NotImplementedError

    def complement(self, eta: Floats) -> Floats:
        """1 - inverse(η). Override it to keep the digits of an upper tail.

        Parameters
        ----------
        eta : array

        Returns
        -------
        array
        """
        return 1 - self.inverse(eta)

    def _values(self, eta: Floats, range_: str) -> Floats:
        """An array with the axis `Row` in front of those of `eta`; NaN outside the range."""
        low, high = range_ends(range_)
        with np.errstate(all="ignore"):
            value, complement = self.inverse(eta), self.complement(eta)
            slope = self.inverse_deriv(eta) + 0 * eta
            # Where a tail has underflowed, so has its share of every cumulant.
            curvature, rise, fall = (
                np.where(slope == 0, 0.0, above / below)
                for above, below in ((self.inverse_deriv2(eta), slope), (slope, value), (slope, complement))
            )
            rate = np.abs(slope) / np.maximum(np.abs(value), 1) if range_ == "real" else np.abs(rise)
            rate = np.maximum(np.maximum(rate, np.abs(curvature)), np.abs(fall) if high == 1 else 0)
            rows = [value, complement, slope, curvature, rise, fall, np.log(value), np.log(complement), 1 / rate]
        return np.where((value >= low) & (value <= high), rows, np.nan)

    def _ends(self, range_: str) -> tuple[float, float]:
        """η at the lower and at the upper end of the range."""
        with np.errstate(all="ignore"):
            low, high, zero = self.link(np.array([*range_ends(range_), 0.0]))
        ends = (zero if np.isnan(low) else low), high
        low, high = (float(end if abs(end) < 1e15 else np.copysign(np.inf, end)) for end in ends)
        return low, high


def _probit(value: Floats) -> Floats:
    from scipy.special import ndtri

    return np.asarray(ndtri(value))


_FOR_PROPORTIONS: dict[str, Callable[[Floats], Floats]] = {
    "logit": lambda value: np.log(value) - np.log1p(-value),
    "probit": _probit,
    "cloglog": lambda value: np.log(-np.log1p(-value)),
    "loglog": lambda value: -np.log(-np.log(value)),
    "cauchit": lambda value: np.tan(np.pi * (value - 0.5)),
}
DISTRIBUTION_LINKS = tuple(_FOR_PROPORTIONS)
LINKS: dict[str, Callable[[Floats], Floats]] = {
    **_FOR_PROPORTIONS,
    "log": np.log,
    "sqrt": np.sqrt,
    "inverse": lambda value: 1 / value,
    "inverse_squared": lambda value: 1 / value**2,
    "identity": lambda value: value,
}
_SPELLINGS_OF_R = {"1/mu^2": "inverse_squared"}


class BuiltinLink(Link):
    def __init__(self, name: str) -> None:
        self.name = name
        self._is_log, self._is_identity = name == "log", name == "identity"

    def link(self, value: Floats) -> Floats:
        return LINKS[self.name](value)

    def _values(self, eta: Floats, range_: str) -> Floats:
        return core.link_values(self.name, range_, eta.ravel()).reshape(len(Row), *eta.shape)

    def _ends(self, range_: str) -> tuple[float, float]:
        return (-np.inf, np.inf) if self.name in _FOR_PROPORTIONS else _power_ends(self.name, range_)


@cache
def _power_ends(name: str, range_: str) -> tuple[float, float]:
    return Link._ends(BuiltinLink(name), range_)


def links_for(range_: str, of_mean: bool = True) -> list[str]:
    """The built-in links that suit a parameter's range."""
    names = [name for name in LINKS if of_mean or name != "inverse_squared"]
    return [name for name in names if range_.endswith("unit") or name not in _FOR_PROPORTIONS]


def resolve_link(argument: str, link: str | Link, range_: str, family: str) -> Link:
    if isinstance(link, Link):
        return link
    link = _SPELLINGS_OF_R.get(link, link) if isinstance(link, str) else link
    suitable = links_for(range_, of_mean=argument != "dispersion_link")
    if choose(argument, link, LINKS) not in suitable:
        use = "proportions" if link in _FOR_PROPORTIONS else "a mean"
        raise ValueError(
            f"{argument} {link!r} is for {use}; with the {family} family choose from {', '.join(suitable)}"
        )
    return BuiltinLink(link)
