"""The choices that `maps` and `many` share."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, fields
from numbers import Integral, Real

import numpy as np

from adjscore.base.checks import choose
from adjscore.inference.kinds import KINDS
from adjscore.inference.sides import ALTERNATIVES, side_of
from adjscore.model.categories import with_categories
from adjscore.model.family import BaseFamily, BuiltinFamily, CategoricalFamily, resolve_family
from adjscore.model.link import Link
from adjscore.model.method import METHODS
from adjscore.model.spec import ModelSpec

MAX_PERMUTATIONS = 10_000_000
COLUMN_OPTIONS = ("trials", "variances", "offset", "dispersion_offset", "freq_weights", "var_weights")


class Default(str):
    """A value that the user did not choose. An unfinished run goes on with the one that it recorded instead."""


@dataclass(frozen=True)
class StudyOptions:
    """Each field is the flag with the same name, and a keyword of `fit_maps`."""

    family: str | BaseFamily = "binomial"
    link: str | Link | None = None
    dispersion_link: str | Link | None = None
    method: str = "median"
    fallback: str | None = Default("jeffreys")
    trials: str | float | None = None
    variances: str | float | None = None
    offset: str | float | None = None
    dispersion_offset: str | float | None = None
    freq_weights: str | float | None = None
    var_weights: str | float | None = None
    test: str = Default("auto")
    alternative: str = "two-sided"
    n_boot: int | None = None
    permutations: int = 0
    seed: int = 0
    terms: Sequence[str] = ()
    only_terms: bool = False
    blocks: str | None = None
    groups: str | None = None
    categories: Sequence[object] | None = None

    def __post_init__(self) -> None:
        self._set("family", family := resolve_family(with_categories(self.family, self.categories)))
        if isinstance(family, CategoricalFamily) and family.categories:
            self._set("categories", family.labels)
        self._set_list("terms")
        for name, value in self.columns.items():
            self._require(name, isinstance(value, str) or is_finite(value), "the name of a column, or a number")
        for name in ("blocks", "groups"):
            self._require(name, isinstance(getattr(self, name), str | None), "the name of a column")
        self._require("only_terms", isinstance(self.only_terms, bool), "True or False")
        self._set("alternative", ALTERNATIVES[side_of(self.alternative)])
        choose("test", self.test, KINDS)
        if self.fallback is None or choose("fallback", self.fallback, [*METHODS, "none"]) == "none":
            self._set("fallback", None)
        self._require("seed", isinstance(self.seed, int | np.integer) and self.seed >= 0, "an integer, 0 or more")
        check_count(self.permutations, least=0)
        if self.blocks and not self.permutations:
            raise ValueError("`blocks=` applies to the permutation test: give `permutations=N` too")
        if self.groups and not self.permutations:
            raise ValueError("with `groups=`, every p-value comes from permutations: give `permutations=N` too")

    @property
    def resolved_family(self) -> BaseFamily:
        return resolve_family(self.family)

    @property
    def columns(self) -> dict[str, str | float]:
        """The options given that have a value for each subject."""
        return {name: getattr(self, name) for name in COLUMN_OPTIONS if getattr(self, name) is not None}

    @property
    def label_columns(self) -> list[str]:
        """The columns that say which rows belong together. They are read as text."""
        return [name for name in (self.blocks, self.groups) if name is not None]

    @property
    def spec(self) -> ModelSpec:
        """The model, as yet without a design."""
        return ModelSpec(
            family=self.family,
            link=self.link,
            dispersion_link=self.dispersion_link,
            method=self.method,
            fallback=self.fallback,
        )

    def record(self) -> dict[str, object]:
        """The options as JSON values."""
        record, family = {field.name: getattr(self, field.name) for field in fields(self)}, self.resolved_family
        record["family"] = repr(family) if isinstance(family, BuiltinFamily) else family.name
        record |= {name: getattr(record[name], "name", record[name]) for name in ("link", "dispersion_link")}
        return {name: value.item() if hasattr(value, "item") else value for name, value in record.items()}

    def _set(self, name: str, value: object) -> None:
        object.__setattr__(self, name, value)

    def _set_list(self, name: str) -> None:
        """Turn one string, or several with repeats, into a list."""
        value = getattr(self, name) or ()
        self._set(name, [value] if isinstance(value, str) else list(dict.fromkeys(value)))

    def _require(self, name: str, holds: bool, expected: str) -> None:
        if not holds:
            raise ValueError(f"{name} must be {expected}, not {getattr(self, name)!r}")


def check_count(n_permutations: object, least: int = 1) -> None:
    if not isinstance(n_permutations, Integral) or not least <= int(n_permutations) <= MAX_PERMUTATIONS:
        raise ValueError(
            f"permutations must be a whole number from {least} to {MAX_PERMUTATIONS:,}, not {n_permutations!r}"
        )


def is_finite(value: object) -> bool:
    return isinstance(value, Real) and math.isfinite(value)
