"""Match the columns of a features-by-samples table to the rows of the design, by name."""

import warnings
from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from adjscore.base.status import FitWarning
from adjscore.formula.expressions import parse
from adjscore.formula.frames import listing
from adjscore.formula.reading import FormulaData, read_formula
from adjscore.io.cells import is_missing
from adjscore.io.features import FeatureTable
from adjscore.io.files import StrPath
from adjscore.io.tables import RawTable, Usage, column_of, read_raw, typed_frame
from adjscore.io.transposed import Table, TransposedTable
from adjscore.many.options import ManyOptions
from adjscore.model.family import CategoricalFamily

_LISTED = 50


@dataclass(frozen=True)
class Tables:
    """The files of a run. `paired` holds trials, variances or offsets that are laid out like the responses."""

    responses: StrPath
    design: StrPath
    paired: Mapping[str, StrPath]
    sample_column: str | None = None
    feature_column: str | None = None
    samples_as_rows: bool = False

    def open(
        self,
        path: StrPath,
        samples: Collection[str],
        covariates: Collection[str],
        scratch: Path,
        words: Sequence[str] = (),
    ) -> Table:
        """The responses, or a table like them. `words` are the values that it holds, if they are no numbers."""
        if not self.samples_as_rows:
            return FeatureTable(path, samples, self.feature_column, words)
        if self.feature_column is not None:
            raise ValueError(
                "with `samples_as_rows=True` the header names the features, so leave out `feature_column=`"
            )
        return TransposedTable(path, samples, covariates, scratch if scratch.is_dir() else None, words)


@dataclass(frozen=True)
class Matched:
    """The responses, and the design on `samples`: those in both tables that miss no covariate."""

    responses: Table
    samples: list[str]
    sample_column: str
    data: FormulaData
    design: RawTable
    rows: list[int]

    def labels(self, name: str, meaning: str) -> list[str]:
        """A column of the design as it is written, for each sample. `meaning` names it where a value is missing."""
        labels = self.design.text(column_of(self.design.path, name, self.design.names))
        for row in self.rows:
            if is_missing(labels[row]):
                raise ValueError(f"{self.design.place(row)} has no {name!r}, its {meaning}")
        return [labels[row] for row in self.rows]


def match_samples(tables: Tables, formula: str, options: ManyOptions, scratch: Path) -> Matched:
    """Read the design and the header of the responses. Every sample left out is named in a warning."""
    if (response := parse(formula, []).response) is not None:
        raise ValueError(f"each feature is a response, so take '{response.expr} ~' out of the formula")
    design, sample_column, columns = tables.design, tables.sample_column, options.columns
    usage = Usage(formula, [value for value in columns.values() if isinstance(value, str)])
    raw = read_raw(design, usage, [] if sample_column is None else [sample_column])
    candidates = _name_columns(raw, usage, sample_column)
    known, family = {name for names in candidates.values() for name in names}, options.family
    words = family.labels if isinstance(family, CategoricalFamily) and family.has_words else ()
    table = tables.open(tables.responses, known, raw.names, scratch, words)
    position = _best_column(raw, candidates, table)
    names = candidates[position]
    rows = _shared_rows(raw, names, table)

    # Without its names, so that "." in a formula does not take them for a factor.
    covariates = replace(raw, names=["" if at == position else name for at, name in enumerate(raw.names)])
    data = read_formula(formula, typed_frame(covariates, usage).iloc[rows], columns)
    samples = np.array(names, dtype=object)[rows]
    _left_out(list(samples[data.dropped]), f"with a missing value in {design}")
    return Matched(table, list(samples[data.kept]), raw.names[position], data, raw, [rows[row] for row in data.kept])


def _name_columns(raw: RawTable, usage: Usage, sample_column: str | None) -> dict[int, list[str]]:
    """The columns that could hold the sample names."""
    if sample_column is not None:
        position = column_of(raw.path, sample_column, raw.names)
        return {position: raw.text(position)}
    used = usage.roles([])
    columns = {at: raw.text(at) for at, name in enumerate(raw.names) if name not in used}
    distinct = {at: names for at, names in columns.items() if len(set(names)) > len(names) / 2}
    if not distinct:
        raise ValueError(f"{raw.path} has no column of sample names; samples are matched by name, never by position")
    return distinct


def _best_column(raw: RawTable, candidates: dict[int, list[str]], table: Table) -> int:
    shared = {at: len(set(names).intersection(table.samples)) for at, names in candidates.items()}
    best = max(shared, key=shared.__getitem__)
    if not shared[best] and any(set(names).intersection(table.first_features) for names in candidates.values()):
        remedy = "leave out" if isinstance(table, TransposedTable) else "give"
        raise ValueError(
            f"{table.path} seems to be the wrong way round: the samples of {raw.path} are where its features should "
            f"be; {remedy} `samples_as_rows=True`"
        )
    if not shared[best]:
        raise ValueError(
            f"no sample is in both tables: the header of {table.path} has {listing(table.samples, 3)}, and "
            f"{raw.path} has {listing(candidates[best], 3)}. The responses need a row for each feature and a column "
            "for each sample, named as in the design"
        )
    for at, count in shared.items():
        # With numbers for names, one typing error would be enough to let row numbers win.
        if 2 * count >= shared[best] and candidates[at] != candidates[best]:
            raise ValueError(
                f"{raw.path}: the columns {raw.names[best]!r} and {raw.names[at]!r} could both hold the sample "
                "names; choose one with `sample_column=`"
            )
    return best


def _shared_rows(raw: RawTable, names: list[str], table: Table) -> list[int]:
    """The rows of the design that have a column of responses."""
    in_design, in_responses = Counter(names), set(table.samples)
    if table.feature_column and table.feature_column in in_design:
        raise ValueError(
            f"{table.path}: the column that should name the features is the sample {table.feature_column!r}; "
            "put feature names first, or give their column with `feature_column=`"
        )
    rows = [row for row, name in enumerate(names) if name in in_responses]
    for row in reversed(rows):
        if in_design[names[row]] > 1:
            raise ValueError(f"{raw.place(row)}: the sample {names[row]!r} already has a row")

    design_only = [name for name in names if name not in in_responses]
    responses_only = [name for name in table.samples if name not in in_design]
    if responses_only and not all(map(is_missing, design_only)):
        raise ValueError(
            f"the sample names differ: only {table.path} has {listing(responses_only)}, and only {raw.path} has "
            f"{listing(design_only)}. Spell them alike or, if they are other samples, remove them from the design"
        )
    _left_out(design_only, f"with no column in {table.path}")
    _left_out(responses_only, f"with no row in {raw.path}")
    return rows


def _left_out(samples: list[str], reason: str) -> None:
    if samples:
        count = "1 sample" if len(samples) == 1 else f"{len(samples)} samples"
        warnings.warn(f"dropped {count} {reason}: {listing(samples, _LISTED)}", FitWarning, stacklevel=2)
