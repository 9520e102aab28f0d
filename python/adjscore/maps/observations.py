"""The subjects' own values behind a result, for the plots of the data at a peak."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from adjscore.base.arrays import Floats
from adjscore.maps.domains.base import MapDomain
from adjscore.maps.domains.regions import Regions
from adjscore.maps.findings import Findings
from adjscore.maps.model import VOXEL, StudyFormula
from adjscore.model.family import CategoricalFamily
from adjscore.study.plan import Study
from adjscore.study.source import Source, dense

_MOST_LEVELS = 8
# With these, a larger coefficient is a larger mean.
_INCREASING_LINKS = ("logit", "probit", "cloglog", "loglog", "cauchit", "identity", "log", "sqrt")


@dataclass(frozen=True)
class Variable:
    """A value for each subject. With `levels`, the values are positions in that list."""

    name: str
    values: Floats
    levels: Sequence[str] = ()

    @classmethod
    def of(cls, name: str, column: "pd.Series | Floats", categorical: bool = False) -> "Variable | None":
        """Text, and numbers with only two values, have levels. None if there are too many levels to draw."""
        codes, levels = pd.factorize(pd.Series(column), sort=True)
        if pd.api.types.is_numeric_dtype(column) and not categorical and len(levels) > 2:
            return cls(name, np.asarray(column, dtype=np.float64))
        if len(levels) > _MOST_LEVELS:
            return None
        texts = [f"{level:g}" if isinstance(level, float) else str(level) for level in levels]
        return cls(name, np.where(codes < 0, np.nan, codes), texts)


@dataclass(frozen=True)
class Pair:
    predictor: Variable
    response: Variable


@dataclass(frozen=True, eq=False)
class Observations:
    """The data behind the `findings`, which only the run that made them has."""

    findings: Findings
    formula: StudyFormula
    study: Study
    source: Source

    @property
    def domain(self) -> MapDomain:
        return self.findings.domain

    @property
    def is_binary(self) -> bool:
        return self.findings.coverage.is_binary

    def at(self, term: str, site: int) -> Pair | None:
        """What a term relates at one site, or None if no single plot would show it."""
        image = self._image(site)
        predictor = image if self.is_voxel(term) else self._covariate(term)
        if self.formula.has_predictor:
            response = self._response()
        else:
            response = self._per_trial(image.name, image.values) or image
        return Pair(predictor, response) if predictor and response else None

    def meaning(self, term: str, is_positive: bool) -> str:
        """The sign of an effect in plain words, or nothing where that would take more than a few."""
        if (
            not self.is_binary
            or self.study.link not in _INCREASING_LINKS
            or self.study.spec.model().has_slopes_by_category
        ):
            return ""
        data = self.formula.data
        higher, more = ("higher", "more") if is_positive else ("lower", "less")
        if isinstance(family := self.study.spec.family, CategoricalFamily):
            end = family.labels[-1 if is_positive else 0]
            return f"with a lesion, {data.response_name} tends toward {end}" * self.is_voxel(term)
        if self.is_voxel(term) and data.event is not None:
            return f"with a lesion, {data.response_name} is {more} often {data.event}"
        if self.is_voxel(term):
            return f"with a lesion, {data.response_name} is {higher}"
        is_plain = term in self.study.spec.terms and self.formula.column_of(term) == term
        has_interaction = any(":" in name for name in self.study.spec.terms)
        if self.formula.has_predictor or not is_plain or has_interaction:
            return ""
        return f"lesions are {more} frequent in subjects with higher {term}"

    def is_voxel(self, term: str) -> bool:
        return self.formula.has_predictor and term == VOXEL

    def _image(self, site: int) -> Variable:
        response = int(self.domain.of_site[site])
        block = self.source.block(range(response, response + 1))[self.formula.role]
        values, noun = np.asarray(dense(block), dtype=np.float64)[:, 0], self.domain.noun
        if not self.is_binary:
            return Variable(f"the {noun}'s value", values)
        if isinstance(self.domain, Regions) and self.formula.has_predictor:
            return Variable("the share of the region lesioned", values)
        return Variable(f"the {noun}", values, ("spared", "lesioned"))

    def _response(self) -> Variable | None:
        data, values = self.formula.data, self.study.spec.data["Y"]
        name = str(data.response_name)
        if isinstance(family := self.study.spec.family, CategoricalFamily):
            if not family.is_ordered:
                return Variable(name, family._codes(values), family.labels)
            return Variable(f"{name} (0 is {family.labels[0]})" if family.has_words else name, values)
        if data.event is not None:
            return Variable(name, values, (f"not {data.event}", data.event))
        return self._per_trial(name, values) or Variable.of(name, values)

    def _per_trial(self, name: str, counts: Floats) -> Variable | None:
        trials = self.study.spec.data.get("trials", 1)
        if np.all(trials == 1):
            return None
        return Variable(f"{name} per trial", counts / np.where(trials > 0, trials, np.nan))

    def _covariate(self, name: str) -> Variable | None:
        """The table's own column if the term is made of just one, and else the term's part of the design."""
        spec = self.study.spec
        hypothesis = next(one for one in self.study.hypotheses if one.name == name)
        term = next((term for term, columns in spec.terms.items() if hypothesis.column in columns), name)
        column = self.formula.column_of(term) if term in spec.terms else None
        if column is not None:
            return Variable.of(column, self.formula.values(column), categorical=term.startswith("C("))
        shared = spec.model().coefficients(range(spec.X.shape[1]))
        if hypothesis.column not in shared:
            return None
        values = spec.X[:, shared.index(hypothesis.column) % spec.X.shape[1]]
        return Variable.of(name, values) if np.ptp(values) else Variable("the sample", 0 * values, ("all",))
