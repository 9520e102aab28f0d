"""A regression as its user describes it. Every entry point makes one of these, and nothing else reaches the solver."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np

from adjscore.base.arrays import Matrix
from adjscore.base.status import warn
from adjscore.model.batch import Batch
from adjscore.model.categorical import categorical_model
from adjscore.model.categories import categorized, with_categories, with_values_of
from adjscore.model.family import BaseFamily, CategoricalFamily, resolve_family
from adjscore.model.link import Link
from adjscore.model.model import Model, refuse_dispersion
from adjscore.model.records import PRIOR
from adjscore.model.responses import VECTOR_OPTIONS, Responses, make_batch

# Values by observation, under "Y" and the names of VECTOR_OPTIONS. Each is (n,) if shared, or else (n, responses).
# Under PRIOR are the `PriorValues` of a shared dispersion, (3, responses).
Data: TypeAlias = Mapping[str, Matrix]

__all__ = ["Data", "Matrix", "ModelSpec"]


@dataclass(frozen=True, eq=False)
class ModelSpec:
    """The arguments of `fit_many` that decide its results. `columns` has those of each term of a formula."""

    X: Matrix = None
    data: Data = field(default_factory=dict)
    family: str | BaseFamily = "binomial"
    link: str | Link | None = None
    method: str = "median"
    Z: Matrix | None = None
    dispersion_link: str | Link | None = None
    names: Sequence[str] | None = None
    dispersion_names: Sequence[str] | None = None
    tol: float = 1e-8
    max_iter: int = 400
    fallback: str | None = None
    columns: Mapping[str, list[int]] = field(default_factory=dict)

    @classmethod
    def from_keywords(cls, Y: Matrix, X: Matrix, **keywords: Any) -> "ModelSpec":
        """From arguments as `fit_many` takes them."""
        vectors = {name: keywords.pop(name, None) for name in VECTOR_OPTIONS}
        keywords["family"] = with_categories(keywords.get("family", cls.family), keywords.pop("categories", None))
        return cls(X, {"Y": Y} | {name: values for name, values in vectors.items() if values is not None}, **keywords)

    @property
    def has_predictor(self) -> bool:
        return "predictor" in self.data

    @cached_property
    def terms(self) -> dict[str, list[int]]:
        """The parameters of each term of a formula."""
        model = self.model()
        return {term: model.coefficients(columns) for term, columns in self.columns.items()}

    def with_data(self, data: Data) -> "ModelSpec":
        """The same model for other responses."""
        return replace(self, data={**self.data, **data})

    @property
    def lacks_categories(self) -> bool:
        """Whether the model needs some, which only the responses can tell."""
        return isinstance(family := resolve_family(self.family), CategoricalFamily) and not family.categories

    def with_response(self, Y: Matrix, name: str = "Y") -> "ModelSpec":
        """A categorical one may be in words, and has the say on categories that were not given."""
        family = resolve_family(self.family)
        if not isinstance(family, CategoricalFamily):
            return self.with_data({"Y": Y})
        family, Y = categorized(family, Y, name)
        return replace(self.with_data({"Y": Y}), family=family)

    def with_categories_of(self, blocks: Iterable[Matrix], name: str) -> "ModelSpec":
        """Those that the responses in these blocks have, with a warning if any is suspect."""
        family = with_values_of(CategoricalFamily(resolve_family(self.family).name), blocks, name)
        if family.caution:
            warn(family.caution)
        return replace(self, family=CategoricalFamily(family.name, family.categories))

    def model(self) -> Model:
        """The family, links and designs, checked."""
        if isinstance(family := resolve_family(self.family), CategoricalFamily):
            refuse_dispersion(family, self.Z, self.dispersion_link)
            return categorical_model(self.X, family, self.link, self.has_predictor, self.names)
        links = self.link, self.dispersion_link
        model = Model(self.X, self.Z, self.family, *links, self.has_predictor, self.names, self.dispersion_names)
        return model.with_prior() if PRIOR in self.data else model

    def batch(self) -> Batch:
        """All the responses as one block."""
        model = self.model()
        responses = Responses(model, **self.data)
        return make_batch(model, responses.shared, responses.read(np.arange(responses.count)), responses.count)
