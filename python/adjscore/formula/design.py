"""A design matrix from terms. formulaic codes the levels and multiplies the factors, which it knows only by number."""

import math
import re
from collections import Counter
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
from formulaic import ModelSpec, SimpleFormula
from formulaic.parser import types as formulaic_types

from adjscore.base.arrays import Floats
from adjscore.formula.evaluation import FittedFactor, Values
from adjscore.formula.expressions import Factor, Term, explained, factors_of
from adjscore.formula.frames import Columns, Rows, listing
from adjscore.model.model import INTERCEPT, MAX_PARAMETERS

# A factor's number stands between two of Unicode's noncharacters, which no level has.
_KEY = re.compile("\ufdd0([0-9]+)\ufdd1")


@dataclass(frozen=True, eq=False)
class Design:
    """A design matrix, the names of its columns, and the columns of each term."""

    matrix: Floats
    names: list[str]
    terms: dict[str, list[int]]
    _spec: ModelSpec = field(repr=False)
    _factors: list[FittedFactor] = field(repr=False)
    _levels: dict[Factor, pd.Index] = field(repr=False)

    def kept_terms(self, kept: list[int]) -> dict[str, list[int]]:
        """The columns of each term, in a design that has these columns alone."""
        return {term: list(map(kept.index, own)) for term, own in self.terms.items() if set(own) <= set(kept)}

    def build(self, frame: object) -> Floats:
        """The same columns for new data, with the levels and transforms of the fit. An incomplete row is NaN."""
        source = Columns(frame)
        inputs = list(dict.fromkeys(column for factor in self._factors for column in factor.columns))
        complete = np.flatnonzero(source.complete_rows(inputs))
        matrix = np.full((len(source.index), len(self.names)), np.nan)
        if len(complete):
            rows = source.take(inputs, complete)
            values = [factor.predict(rows) for factor in self._factors]
            for fitted, new in zip(self._factors, values, strict=True):
                self._check_levels(fitted.factor, new, rows)
            with explained("build the design", " + ".join(self.terms)):
                matrix[complete] = _model_matrix(self._spec, values, rows)
        return matrix

    def _check_levels(self, factor: Factor, values: Values, rows: Rows) -> None:
        if factor not in self._levels:
            if values.levels is not None:
                shown = listing(values.levels.unique(), 3)
                raise ValueError(f"{factor.expr} was numeric in the fit, but here holds {shown}")
            return
        new = pd.Series(values.numbers) if values.levels is None else values.levels
        unseen = ~new.isin(self._levels[factor]).to_numpy()
        if unseen.any():
            row = int(unseen.argmax())
            raise ValueError(
                f"{factor.expr} has the level {listing([new[row]])} in {rows.name(row)}, "
                f"which the fit has not seen; its levels are {listing(self._levels[factor])}"
            )


def make_design(terms: list[Term], rows: Rows) -> Design:
    """The design of `terms` on complete rows."""
    factors = factors_of(terms)
    fitted = [FittedFactor(factor, rows) for factor in factors]
    values = [factor.fit() for factor in fitted]
    levels = {}
    for factor, value in zip(factors, values, strict=True):
        if value.levels is not None:
            levels[factor] = value.levels.cat.categories
            refuse_stray_words(factor, rows)
    for term in terms:
        cells = math.prod(len(levels[factor]) for factor in term.factors if factor in levels)
        if cells > MAX_PARAMETERS:
            raise ValueError(f"{term} has {cells:,} levels, and the limit is {MAX_PARAMETERS:,}; is it an identifier?")

    numbers = {factor: number for number, factor in enumerate(factors)}
    numbered = [_numbered(term, numbers) for term in terms]
    with explained("build the design", " + ".join(map(str, terms))):
        spec = ModelSpec(formula=SimpleFormula(numbered), output="numpy", na_action="ignore")
        built = _model_matrix(spec, values, rows)
        matrix = np.array(built, dtype=np.float64, order="C")
    spec = built.model_spec
    positions = [list(spec.term_indices[term]) for term in numbered]
    for term, columns in zip(terms, positions, strict=True):
        if not columns:
            _refuse_single_level(term, levels)
    by_term = dict(zip(_names([_term_label(term, numbers) for term in terms], factors), positions, strict=True))
    return Design(matrix, _names(list(spec.column_names), factors), by_term, spec, fitted, levels)


def refuse_stray_words(factor: Factor, rows: Rows) -> None:
    """pandas reads numbers with a word among them as text, which would make each number a level."""
    if factor.is_code or (column := rows.data[factor.expr]).dtype != object:
        return
    words = pd.to_numeric(column, errors="coerce").isna().to_numpy()
    if 0 < words.sum() < len(words) / 2:
        row = int(words.argmax())
        raise ValueError(
            f"{factor.expr} holds numbers, but {column[row]!r} in {rows.name(row)}; correct it or mark it as "
            f"missing, or write C({factor.expr}) if the values are categories"
        )


def _refuse_single_level(term: Term, levels: dict[Factor, pd.Index]) -> None:
    for factor in term.factors:
        if factor in levels and len(levels[factor]) == 1:
            raise ValueError(
                f"{factor.expr} has the one level {listing(levels[factor])} in the rows used, so it has no "
                "effect to estimate; take it out of the formula"
            )


def _key(number: int) -> str:
    return f"\ufdd0{number}\ufdd1"


def _numbered(term: Term, numbers: dict[Factor, int]) -> formulaic_types.Term:
    factors = [formulaic_types.Factor(_key(numbers[factor]), eval_method="lookup") for factor in term.factors]
    if not factors or term.multiplier != 1:
        factors.insert(0, formulaic_types.Factor(str(term.multiplier), eval_method="literal"))
    return formulaic_types.Term(factors)


def _term_label(term: Term, numbers: dict[Factor, int]) -> str:
    if not term.factors:
        return INTERCEPT
    # A name with a colon, which `Factor` puts between backticks, needs no more to tell it from another.
    keys = (Factor(str(f) if ":" in f.expr else _key(numbers[f]), is_code=True) for f in term.factors)
    return str(Term(tuple(keys), term.multiplier))


def _model_matrix(spec: ModelSpec, values: list[Values], rows: Rows) -> pd.DataFrame:
    context = {_key(number): value.for_design for number, value in enumerate(values)}
    return spec.get_model_matrix(pd.DataFrame(index=rows.data.index), context=context)


def _names(labels: list[str], factors: list[Factor]) -> list[str]:
    """Labels with the factors' own names. Where two would read alike, as with a column Intercept, in backticks."""

    def spelled(label: str, quote: str) -> str:
        def name(key: re.Match[str]) -> str:
            factor = factors[int(key[1])]
            return factor.expr if factor.is_code else f"{quote}{factor.expr}{quote}"

        return _KEY.sub(name, label)

    plain = [spelled(label, "") for label in labels]
    counts = Counter(plain)
    return [name if counts[name] == 1 else spelled(label, "`") for name, label in zip(plain, labels, strict=True)]
