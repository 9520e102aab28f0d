"""Stream a features-by-samples table in blocks, under the same rules as other tables."""

import os
import re
from collections import Counter
from collections.abc import Collection, Generator, Iterator, Sequence
from dataclasses import dataclass
from itertools import islice

import numpy as np
import pandas as pd

from adjscore.base.arrays import Floats
from adjscore.base.status import warn
from adjscore.io import cells as text
from adjscore.io import parquet
from adjscore.io.decoding import file_format
from adjscore.io.files import StrPath
from adjscore.io.layout import read_sheet
from adjscore.io.tables import as_text, column_of, place

# As text, a cell takes some hundred bytes on its way to a number.
BLOCK_CELLS = 1 << 18

_ANSWERS = {"yes": "1", "no": "0", "true": "1", "false": "0"}
_IF_CATEGORIES = "; words must all be listed in `categories=`, with `family=cumulative` or `family=multinomial`"
# The names of the features are looked for in this many rows.
_HEAD_ROWS = 20
# What pandas and R's readr call a column of row numbers.
_ROW_NUMBERS = re.compile(r"|Unnamed: 0|\.\.\.1")
_IDENTIFIER = re.compile(r"(?i:gene|entrez|feature|probe|taxon|taxid|otu|asv|name|(^|[\W_])id$)|[a-z]I[Dd]$")
# What HTSeq and STAR count besides the genes.
COUNTER = re.compile(
    r"__(no_feature|ambiguous|too_low_aQual|not_aligned|alignment_not_unique)|N_(unmapped|multimapping|noFeature|ambiguous)"
)
# featureCounts describes each gene in these columns, and names a sample by the path of its alignments.
_ANNOTATIONS = frozenset({"Chr", "Start", "End", "Strand", "Length"})
_ALIGNMENTS = re.compile(r"(?:.*?[/\\])??([^/\\]+?)(?:[._/]?Aligned\..*|\.sorted)?\.[bs]am")


@dataclass(frozen=True)
class Rows:
    """Consecutive features, and their values as (features, samples), with NaN for the missing."""

    features: list[str]
    values: Floats


class FeatureTable:
    """A file with a column of feature names and a column for each sample. It can be read any number of times."""

    def __init__(
        self,
        path: StrPath,
        known_samples: Collection[str],
        feature_column: str | None = None,
        words: Sequence[str] = (),
    ) -> None:
        """Read the header, which `known_samples` help to find. Features are named by the first column by default.

        If the values are `words`, each is read as its position, and any other as infinite.
        """
        if os.path.exists(path) and not os.path.isfile(path):
            raise ValueError(f"{path} must be a file, not a pipe or a folder")
        self.path, self.positions = path, {word: float(at) for at, word in enumerate(words)}
        self.event: str | None = None  # set once yes/no or true/false values have been read
        self.counters: dict[str, None] = {}  # the rows so far that were left out, since they are no features
        self._known = known_samples = frozenset(known_samples)
        with open(path, "rb") as file:
            self._is_parquet = file_format(file) == "parquet"
            if self._is_parquet:
                head = parquet.read_head(path, _HEAD_ROWS)
            else:
                sheet = read_sheet(file, path, known_samples)
                head = parquet.Head(sheet.names, [row.cells for row in islice(sheet.rows, _HEAD_ROWS)], 0)
        if not head.rows:
            raise ValueError(f"{path} has a header but no features")
        self.names = [name if name in known_samples else _sample_of(name, known_samples) for name in head.names]
        is_label = [_is_word(cell) and cell not in self.positions for cell in head.rows[0]]
        labels = [at for at, name in enumerate(self.names) if name not in known_samples and is_label[at]]
        if feature_column is None:
            self._feature_at = self._find_names(head, labels)
        else:
            self._feature_at = column_of(path, feature_column, self.names)
        self.feature_column = self.names[self._feature_at]
        self.first_rows, self.first_features = head.rows, [row[self._feature_at] for row in head.rows]
        self.word_columns = [self.names[at] for at in labels if at != self._feature_at]
        others = {self._feature_at, *labels}
        if _ANNOTATIONS.issubset(self.names):
            others |= {at for at, name in enumerate(self.names) if name in _ANNOTATIONS - known_samples}
        self.samples = [
            name for at, name in enumerate(self.names) if at not in others and not _ROW_NUMBERS.fullmatch(name)
        ]

    def read(self, samples: list[str], size: int) -> Generator[Rows, None, None]:
        """Blocks of `size` features, with the columns of `samples` in that order."""
        counts = Counter(self.samples)
        for sample in samples:
            if counts[sample] != 1:
                raise ValueError(f"{self.path} has {counts[sample] or 'no'} columns for the sample {sample!r}")
        positions = {name: at for at, name in enumerate(self.names) if at != self._feature_at}
        columns = [positions[sample] for sample in samples]
        last = ""
        for rows in (self._read_parquet if self._is_parquet else self._read_text)(columns, size):
            last = rows.features[-1]
            if counters := dict.fromkeys(filter(COUNTER.fullmatch, rows.features)):
                self.counters |= counters
                kept = [at for at, name in enumerate(rows.features) if name not in counters]
                rows = Rows([rows.features[at] for at in kept], rows.values[kept])
            if rows.features:
                yield rows
        refuse_summary(self.path, "row", last)

    def _read_text(self, columns: list[int], size: int) -> Iterator[Rows]:
        with open(self.path, "rb") as file:
            sheet = read_sheet(file, self.path, self._known)
            parser = _Parser(self, columns, sheet.separator, sheet.unit)
            start = 0
            while rows := list(islice(sheet.rows, size)):
                features, lines = [str(row[self._feature_at]) for _, row in rows], [line for line, _ in rows]
                parser.require_names(features, lines, start)
                cells = [row[at] for _, row in rows for at in columns]
                yield Rows(features, parser.numbers(cells, features, lines, start))
                start += len(rows)

    def _read_parquet(self, columns: list[int], size: int) -> Iterator[Rows]:
        parser = _Parser(self, columns, "", "row")
        start = 0
        for names, *arrays in parquet.read_batches(self.path, [self._feature_at, *columns], size):
            features = list(map(str, as_text(pd.Series(names))))
            lines = range(start + 1, start + 1 + len(features))
            parser.require_names(features, lines, start)
            if not self.positions and all(array.dtype.kind in "biuf" for array in arrays):
                values = np.array(arrays, dtype=np.float64).T
            else:
                by_row = zip(*(as_text(pd.Series(array)) for array in arrays), strict=True)
                values = parser.numbers([cell for row in by_row for cell in row], features, lines, start)
            yield Rows(features, values)
            start += len(features)

    def _find_names(self, head: parquet.Head, labels: list[int]) -> int:
        """The column that names the features: the leading one, unless R or pandas has put row numbers there.

        Trials matched on row numbers would be matched by position.
        """
        leading, following = head.leading, 0 if head.leading else 1
        numbers = [row[leading] for row in head.rows]
        could_be_row_numbers = _ROW_NUMBERS.fullmatch(self.names[leading]) and all(map(str.isdecimal, numbers))
        if not could_be_row_numbers or len(self.names) < 2:
            return leading
        if following in labels:
            return following
        name, cells = self.names[following], [row[following] for row in head.rows]
        if _without_digits(name) in map(_without_digits, self._known):
            return leading  # It is a sample, if perhaps not one of the design's.
        if _IDENTIFIER.search(name):
            return following
        counts_rows = any(numbers == [str(first + row) for row in range(len(numbers))] for first in (0, 1))
        if counts_rows and len(set(cells)) == len(cells):
            warn(f"{self.path}: the features are named by the column {name!r}, which follows the row numbers")
            return following
        raise ValueError(
            f"{self.path}: the features could be named by the numbers in the first column, or by those in {name!r}; "
            f"choose with `feature_column={name}`, or give the first column a name"
        )


def refuse_summary(path: StrPath, unit: str, last: str) -> None:
    if text.is_summary(last):
        raise ValueError(f"{path}: the last {unit}, {last!r}, is a summary; remove it, or rename a real feature")


def _sample_of(name: str, known: Collection[str]) -> str:
    """The known sample whose file of alignments this names, or else the name itself."""
    found = _ALIGNMENTS.fullmatch(name)
    return found[1] if found and found[1] in known else name


def _without_digits(name: str) -> str:
    return re.sub(r"\d", "", name)


def _is_word(cell: str) -> bool:
    return not (text.looks_numeric(cell) or text.is_missing(cell, among_numbers=True) or cell.lower() in _ANSWERS)


class _Parser:
    """Turns blocks of cells into numbers. The first block that has a decimal mark fixes it for the whole table."""

    def __init__(self, table: FeatureTable, columns: list[int], separator: str, unit: str) -> None:
        self._table, self._columns, self._separator, self._unit = table, columns, separator, unit
        self._mark: str | None = None

    def require_names(self, features: list[str], lines: Sequence[int], start: int) -> None:
        if "" in features:
            row = features.index("")
            raise ValueError(f"{place(self._table.path, self._unit, lines[row], start + row)}: the feature has no name")

    def numbers(self, cells: list[str], features: list[str], lines: Sequence[int], start: int) -> Floats:
        """The values of one block, whose first feature is number `start` of the table."""

        def refusal(at: int, problem: str) -> ValueError:
            row, column = divmod(at, len(self._columns))
            where = place(self._table.path, self._unit, lines[row], start + row)
            sample = self._table.names[self._columns[column]]
            return ValueError(f"{where}: for the feature {features[row]!r}, the sample {sample!r} has {problem}")

        if positions := self._table.positions:
            known = {cell: np.nan if text.is_missing(cell) else np.inf for cell in set(cells)} | positions
            return np.array([known[cell] for cell in cells]).reshape(len(features), len(self._columns))
        if self._mark is None:
            self._mark = text.decimal_mark(cells)
            if self._mark and (at := text.ambiguous_cell(cells, self._mark, (), self._separator)) is not None:
                raise refusal(at, text.ambiguity(cells[at]))
        values, words = text.parse_numbers(cells, self._mark)
        if len(words) and np.isnan(values).all():
            values, words = text.parse_numbers([_ANSWERS.get(cell.lower(), cell) for cell in cells], None)
            self._table.event = "yes or true"
        if len(words):
            raise refusal(words[0], text.not_a_number(cells[words[0]]) + _IF_CATEGORIES * bool(np.isnan(values).all()))
        return values.reshape(len(features), len(self._columns))
