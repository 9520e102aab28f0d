"""What the engine asks of a family, and the compiled families."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, NoReturn

import numpy as np

from adjscore._extension import core
from adjscore.base.arrays import Floats, Ints
from adjscore.base.checks import choose, finite
from adjscore.model.link import Row
from adjscore.model.records import Classification

_TRAITS = {traits["name"]: traits for traits in core.families()}
CUMULATIVE, MULTINOMIAL = "cumulative", "multinomial"
FAMILY_NAMES = (*_TRAITS, CUMULATIVE, MULTINOMIAL)
MOST_CATEGORIES = 50


@dataclass(frozen=True)
class Facts:
    """What may be assumed of a family, as `contract.hpp` explains. Of one written in Python, nothing is."""

    concave_links: tuple[str, ...] = ()
    stabilizing_link: str = ""
    canonical_link: str = ""
    normal: bool = False
    symmetric: bool = False
    takes_fractions: bool = False
    has_cusp: bool = False
    has_working_information: bool = False


class BaseFamily(ABC):
    """`mean` and `dispersion` are arrays of link values, and the other arguments are shaped as one of their rows."""

    name = "custom"
    predictors = 1  # 2 with a dispersion
    mean_range = "real"
    dispersion_range = "positive"
    default_link = "identity"
    default_dispersion_link = "log"
    size_option = ""  # trials, var_weights or variances, if an observation has a size
    support = "in the support of the family"
    discrete = False
    log_response = False
    _facts = Facts()

    @property
    def has_trials(self) -> bool:
        """Whether the response counts successes out of `size` trials."""
        return self.size_option == "trials"

    @property
    def _is_proportion(self) -> bool:
        """Whether the response is continuous between 0 and 1."""
        return self.mean_range == "unit" and not self.discrete

    @property
    def _is_binomial(self) -> bool:
        """Whether the response counts successes in trials, with no overdispersion."""
        return self.has_trials and self.predictors == 1

    def _codes(self, y: Floats) -> Floats:
        """The responses as the kernels take them."""
        return y

    def _values_of(self, codes: Floats) -> Floats:
        """The inverse of `_codes`."""
        return codes

    @abstractmethod
    def _observe(self, y: Floats, size: Floats, mean: Floats, dispersion: Floats) -> Floats:
        """The cumulants on the scale of η, in the kernels' order, and then the log density."""

    @abstractmethod
    def _classify(self, y: Floats, size: Floats) -> Classification:
        """Whether y is in the support, and toward which end of the mean's range (±1, or 0) its density always rises."""

    @abstractmethod
    def _spread(self, size: Floats, mean: Floats, dispersion: Floats) -> Floats:
        """The centre and the variance of the response."""

    @abstractmethod
    def _draw(self, size: Floats, mean: Floats, dispersion: Floats, seed: int, keys: Ints, replicates: range) -> Floats:
        """(responses, replicates, observations), from streams named by the seed, the key and the replicate."""


class BuiltinFamily(BaseFamily):
    shape_name: str
    _is_working = False  # whether its information is the working one

    def __init__(self, name: str, shape: float = np.nan) -> None:
        vars(self).update(_TRAITS[name])
        self._shape = float(finite(self.shape_name, shape)) if self.shape_name else 0.0
        self._facts = Facts(**_TRAITS[name]["_facts"])
        _compiled(name, self._shape, False)

    def __repr__(self) -> str:
        return f"{self.name}({self.shape_name}={self._shape:g})" if self.shape_name else self.name

    @property
    def _kernel(self) -> core.Family:
        return _compiled(self.name, self._shape, self._is_working)

    def _observe(self, y: Floats, size: Floats, mean: Floats, dispersion: Floats) -> Floats:
        values = self._kernel.observe(y.ravel(), size.ravel(), _flat(mean), _flat(dispersion))
        return values.reshape(len(values), *y.shape)

    def _classify(self, y: Floats, size: Floats) -> Classification:
        supported, side = self._kernel.classify(y.ravel(), size.ravel()).reshape(2, *y.shape)
        return Classification(supported > 0, side)

    def _spread(self, size: Floats, mean: Floats, dispersion: Floats) -> Floats:
        return self._kernel.spread(size.ravel(), _flat(mean), _flat(dispersion)).reshape(2, *size.shape)

    def _draw(self, size: Floats, mean: Floats, dispersion: Floats, seed: int, keys: Ints, replicates: range) -> Floats:
        return self._kernel.draw(size, mean, dispersion, seed, keys, replicates.start, len(replicates))


class OpaqueFamily(BaseFamily):
    """Of a model whose observations have no mean and dispersion. One that is fitted perfectly adds nothing to the
    likelihood.
    """

    discrete = True

    def _observe(self, *arguments: Any, **keywords: Any) -> NoReturn:
        raise TypeError("the observations of this model have no mean")

    _classify = _spread = _draw = _observe


class CategoricalFamily(OpaqueFamily):
    """`categories` are numbers or words, and are empty until they are known. Among the data, a word is its position."""

    default_link = "logit"
    caution = ""  # about categories that were found in the data

    def __init__(self, name: str, categories: tuple[float, ...] | tuple[str, ...] = ()) -> None:
        self.name, self.is_ordered, self.categories = name, name == CUMULATIVE, categories
        is_canonical = not self.is_ordered or len(categories) == 2
        self._facts = Facts(("logit", "probit", "cloglog", "loglog"), canonical_link="logit" * is_canonical)
        self.has_words = any(isinstance(one, str) for one in categories)
        self.labels = [one if isinstance(one, str) else f"{one:.15g}" for one in categories]
        self.support = f"one of the categories {', '.join(self.labels)}"
        self._values = np.arange(len(categories), dtype=float) if self.has_words else np.array(categories, float)

    def __repr__(self) -> str:
        return f"{self.name}(categories={self.labels})" if self.categories else self.name

    def _codes(self, y: Floats) -> Floats:
        """The position of each value's category. It is infinite if there is none, and NaN stays."""
        codes = np.zeros(y.shape, np.int8)
        for position, value in enumerate(self._values):
            codes += (y == value) * np.int8(position + 1)
        if not codes.all():
            # Values that were stored in single precision.
            for position, value in enumerate(self._values.astype(np.float32).tolist()):
                if not value.is_integer():
                    codes[(y == value) & (codes == 0)] = position + 1
        return np.asarray(codes - 1.0 if codes.all() else np.where(codes, codes - 1.0, np.abs(y) + np.inf))

    def _values_of(self, codes: Floats) -> Floats:
        return np.where(np.isnan(codes), np.nan, self._values[np.nan_to_num(codes).astype(np.intp)])


@lru_cache(maxsize=64)
def _compiled(name: str, shape: float, is_working: bool) -> core.Family:
    return core.Family(name, shape, is_working)


def _flat(values: Floats) -> Floats:
    return values.reshape(len(Row), values[0].size)


def resolve_family(family: str | BaseFamily, **shape: float | None) -> BaseFamily:
    """The family of this name, with the shape parameter that it needs (`df`, `nu`), or the family itself."""
    if isinstance(family, type):
        raise ValueError(f"family must be a name or an object, not a class: write {family.__name__}(...)")
    given = {name: value for name, value in shape.items() if value is not None}
    if not isinstance(family, BaseFamily) and choose("family", family, FAMILY_NAMES) not in _TRAITS:
        family = CategoricalFamily(family)
    wanted = "" if isinstance(family, BaseFamily) else _TRAITS[family]["shape_name"]
    for name in given.keys() - {wanted}:
        raise ValueError(f"{name} does not apply to the {getattr(family, 'name', family)} family")
    if isinstance(family, BaseFamily):
        return family
    if wanted and not given:
        raise ValueError(
            f"the {family} family needs its shape {wanted}: `{wanted}=` (in Python, see adjscore.families)"
        )
    return BuiltinFamily(family, given.get(wanted, np.nan))
