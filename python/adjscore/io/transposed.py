"""A samples-by-features table, read as if it were the other way round."""

import tempfile
from collections import Counter
from collections.abc import Collection, Generator, Sequence
from pathlib import Path
from typing import IO

import numpy as np

from adjscore.base.status import warn
from adjscore.formula.frames import listing
from adjscore.io.features import BLOCK_CELLS, COUNTER, FeatureTable, Rows, refuse_summary
from adjscore.io.files import StrPath


class TransposedTable:
    """It has the members of a `FeatureTable` that a study uses. The values wait in a temporary file in `scratch`.

    The samples are named by the column that has most of the `known` ones. Columns of words are no features, and nor are
    the `covariates`.
    """

    feature_column = ""

    def __init__(
        self,
        path: StrPath,
        known: Collection[str],
        covariates: Collection[str],
        scratch: Path | None,
        words: Sequence[str] = (),
    ) -> None:
        stored, known = FeatureTable(path, (), None, words), set(known)
        matches = [len(known.intersection(cells)) for cells in zip(*stored.first_rows, strict=True)]
        if max(matches) > len(known.intersection(stored.first_features)):
            stored = FeatureTable(path, (), stored.names[matches.index(max(matches))], words)
        if ignored := [name for name in stored.word_columns if name not in covariates]:
            warn(f"{path}: the columns {listing(ignored)} begin with a word, so they are not taken for features")
        self.path, self.counters = path, dict.fromkeys(filter(COUNTER.fullmatch, stored.samples))
        others = {*covariates, *self.counters}
        self.first_features = self._features = [name for name in stored.samples if name not in others]
        if not self._features:
            raise ValueError(f"{path} has no column of numbers for a feature")
        refuse_summary(path, "column", self._features[-1])
        if repeated := [name for name, count in Counter(self._features).items() if count > 1]:
            raise ValueError(f"{path} has several columns for the feature {repeated[0]!r}")
        self.samples: list[str] = []
        self._file: IO[bytes] = tempfile.TemporaryFile(dir=scratch)  # noqa: SIM115
        for rows in stored.read(self._features, max(1, BLOCK_CELLS // len(self._features))):
            self.samples += rows.features
            self._file.write(rows.values.tobytes())
        self.names, self.event = self.samples, stored.event

    def read(self, samples: list[str], size: int) -> Generator[Rows, None, None]:
        counts, places = Counter(self.samples), {name: at for at, name in enumerate(self.samples)}
        for sample in samples:
            if counts[sample] != 1:
                raise ValueError(f"{self.path} has {counts[sample] or 'no'} rows for the sample {sample!r}")
        for first in range(0, len(self._features), size):
            features = self._features[first : first + size]
            values = np.empty((len(samples), len(features)))
            for row, sample in zip(values, samples, strict=True):
                self._file.seek((places[sample] * len(self._features) + first) * values.itemsize)
                row[:] = np.frombuffer(self._file.read(row.nbytes))
            yield Rows(features, values.T)

    def __del__(self) -> None:
        if hasattr(self, "_file"):
            self._file.close()


Table = FeatureTable | TransposedTable
