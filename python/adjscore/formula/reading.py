"""From a formula and a data frame to a response, design matrices and option vectors on the same rows."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from adjscore.base.arrays import Floats, Ints
from adjscore.formula.design import Design, make_design, refuse_stray_words
from adjscore.formula.evaluation import FittedFactor, Values
from adjscore.formula.expressions import Factor, columns_read, option_factor, parse
from adjscore.formula.frames import Columns, Rows, listing
from adjscore.model.family import BaseFamily, CategoricalFamily, resolve_family
from adjscore.model.model import INTERCEPT

# The event of each pair, then its opposite, in lower case.
YES_NO_PAIRS = (("yes", "no"), ("true", "false"), ("y", "n"), ("t", "f"))


@dataclass(frozen=True, eq=False)
class FormulaData:
    """What a formula takes from a frame. `kept` and `dropped` are row positions, and `index` labels the kept rows."""

    response: Floats | pd.Series | None
    response_name: str | None
    event: str | None
    mean: Design
    dispersion: Design | None
    columns: dict[str, Floats]
    kept: Ints
    dropped: Ints
    index: pd.Index
    _named: dict[str, FittedFactor] = field(repr=False)

    def fitted_columns(self, family: str | BaseFamily) -> list[int]:
        """Those of the mean's design that have coefficients. Thresholds take the place of an intercept."""
        has_thresholds = isinstance(family := resolve_family(family), CategoricalFamily) and family.is_ordered
        dropped = self.mean.terms.get(INTERCEPT, []) if has_thresholds else []
        return [column for column in range(len(self.mean.names)) if column not in dropped]

    def option_for(self, option: str, frame: object) -> Floats | None:
        """An option on new rows, NaN where they are incomplete, if the fit had it as a column's name or a call."""
        if option not in self._named:
            return None
        factor, source = self._named[option], Columns(frame)
        complete = np.flatnonzero(source.complete_rows(factor.columns))
        vector = np.full(len(source.index), np.nan)
        if len(complete):
            rows = source.take(factor.columns, complete)
            vector[complete] = _option(option, factor.factor, factor.predict(rows), rows)
        return vector


@dataclass(frozen=True)
class _Response:
    """The response as numbers, and the level coded 1 if it came as levels."""

    values: Floats | pd.Series | None = None
    event: str | None = None


def read_formula(
    formula: str,
    frame: object,
    columns: Mapping[str, str | ArrayLike | None] = {},
    family: str | BaseFamily = "binomial",
) -> FormulaData:
    """Evaluate "y ~ a | b", or the one-sided "a + b", on the rows that miss nothing it uses. Callers warn of the rest.

    `columns` maps options (trials, offset, ...) to a column's name, a call such as "log(t)", a scalar or a vector. A
    categorical `family` gets a response of levels as it is.
    """
    source = Columns(frame)
    given = {option: value for option, value in columns.items() if value is not None}
    named = {option: option_factor(value, source.names) for option, value in given.items() if isinstance(value, str)}
    vectors = {option: _vector(option, value, source.index) for option, value in given.items() if option not in named}
    option_inputs = columns_read(named.values(), source.names)
    parts = parse(formula, source.other_names(option_inputs))
    inputs = list(dict.fromkeys(columns_read(parts.factors, source.names) + option_inputs))
    kept = _complete_rows(source, inputs, vectors)
    rows = source.take(inputs, kept)

    response = (
        _Response() if parts.response is None else _response(parts.response, source, rows, resolve_family(family))
    )
    fitted = {option: FittedFactor(factor, rows) for option, factor in named.items()}
    resolved = {option: vector[kept] for option, vector in vectors.items()}
    resolved |= {option: _option(option, factor.factor, factor.fit(), rows) for option, factor in fitted.items()}
    return FormulaData(
        response=response.values,
        response_name=None if parts.response is None else parts.response.expr,
        event=response.event,
        mean=make_design(parts.mean, rows),
        dispersion=None if parts.dispersion is None else make_design(parts.dispersion, rows),
        columns=resolved,
        kept=kept,
        dropped=np.delete(np.arange(len(source.index)), kept),
        index=rows.index,
        _named=fitted,
    )


def _complete_rows(source: Columns, inputs: list[str], vectors: dict[str, Floats]) -> Ints:
    complete = source.complete_rows(inputs)
    for vector in vectors.values():
        complete &= ~np.isnan(vector)
    if not len(complete):
        raise ValueError("the data have no rows")
    if not complete.any():
        gaps = [name for name in inputs if source[name].isna().any()]
        gaps += [option for option, vector in vectors.items() if np.isnan(vector).any()]
        raise ValueError(f"no rows are left, since each has a missing value in {listing(gaps)}")
    return np.flatnonzero(complete)


def _response(factor: Factor, source: Columns, rows: Rows, family: BaseFamily) -> _Response:
    values = FittedFactor(factor, rows).fit()
    if values.levels is None:
        if values.numbers.ndim != 1:
            raise ValueError(f"the response {factor.expr} must be one column, not {values.numbers.shape[1]}")
        is_event = values.numbers.dtype == bool and not isinstance(family, CategoricalFamily)
        return _Response(values.numbers.astype(np.float64), "True" if is_event else None)
    if isinstance(family, CategoricalFamily):
        if not family.categories:
            refuse_stray_words(factor, rows)
        # A level that no row has is still a category.
        declared = None if factor.is_code else source[factor.expr].dtype
        is_declared = isinstance(declared, pd.CategoricalDtype)
        return _Response(values.levels.astype(object).astype(declared) if is_declared else values.levels)

    categories = values.levels.cat.remove_unused_categories().cat
    levels, codes = [str(level) for level in categories.categories], categories.codes.to_numpy()
    folded = [level.strip().lower() for level in levels]
    for yes, no in YES_NO_PAIRS:
        if set(folded) <= {yes, no}:
            event = levels[folded.index(yes)] if yes in folded else yes
            return _Response((np.array(folded) == yes)[codes].astype(np.float64), event)
    refuse_stray_words(factor, rows)
    if len(levels) == 2:
        return _Response(codes.astype(np.float64), levels[1])
    problem = f"the response {factor.expr} must be numeric or have two levels, but has {listing(levels)}"
    if len(levels) > 2:
        rarest = int(np.bincount(codes).argmin())
        problem += (
            f"; the rarest, {levels[rarest]!r}, is in {rows.name(int((codes == rarest).argmax()))}. Correct that "
            f"value, or use the cumulative or the multinomial family, or set one level against the rest with "
            f"I({factor.expr} == {listing(categories.categories[-1:])})"
        )
    raise ValueError(problem)


def _option(option: str, factor: Factor, values: Values, rows: Rows) -> Floats:
    if values.levels is not None:
        row = int(pd.to_numeric(values.levels.astype(object), errors="coerce").isna().to_numpy().argmax())
        raise ValueError(f"{option} must be numeric, but {factor.expr} is {values.levels[row]!r} in {rows.name(row)}")
    return values.numbers.astype(np.float64)


def _vector(option: str, value: ArrayLike, index: pd.Index) -> Floats:
    """One number for each row of the frame. A Series that has the frame's labels is aligned on them."""
    try:
        vector: Floats = _aligned(value, index) if isinstance(value, pd.Series) else np.asarray(value, np.float64)
    except (TypeError, ValueError) as error:
        raise ValueError(f"{option} must be a column's name, a number or a vector of numbers: {error}") from error
    if vector.shape not in {(), (len(index),)}:
        raise ValueError(f"{option} has shape {vector.shape}, but the data have {len(index)} rows")
    return np.broadcast_to(vector, len(index))


def _aligned(series: pd.Series, index: pd.Index) -> Floats:
    if series.index.is_unique and index.isin(series.index).all() and index.is_unique:
        series = series.reindex(index)
    return np.asarray(series.to_numpy(np.float64, na_value=np.nan))
