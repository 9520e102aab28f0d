"""Blocks of features ready to fit: responses, with their trials, variances or offsets matched by name."""

import tempfile
from collections.abc import Callable, Generator, Mapping, Sequence
from contextlib import ExitStack, closing
from dataclasses import dataclass
from pathlib import Path
from typing import IO

import numpy as np

from adjscore.base.arrays import Bools, Floats
from adjscore.io.features import BLOCK_CELLS
from adjscore.io.transposed import Table
from adjscore.model.spec import Data

_BLOCK_FEATURES = (32, 4096)

# What the solver is given in place of a missing value. That observation is left out.
_PLACEHOLDERS = {"trials": 0.0, "variances": 1.0, "offset": 0.0}


@dataclass(frozen=True)
class Block:
    """Consecutive features. `responses` and the `paired` data of the model have a column for each."""

    features: list[str]
    responses: Floats
    paired: dict[str, Floats]

    def data(self, chosen: Bools | slice = slice(None)) -> Data:
        return {name: values[:, chosen] for name, values in {"Y": self.responses, **self.paired}.items()}

    def informative(self, shared: Mapping[str, Floats]) -> Bools:
        """Which features vary, given the options that all features share. A constant count varies as a rate."""
        options = {name: values[:, None] for name, values in shared.items()} | self.paired
        y = self.responses
        absent = np.isnan(y) | ((options.get("trials", 1) == 0) & (y == 0))
        if "trials" in options:
            constant = (absent | (y == 0)).all(axis=0) | (absent | (y == options["trials"])).all(axis=0)
        elif "offset" in options or "variances" in options:
            constant = (absent | (y == 0)).all(axis=0)
        else:
            constant = ~(np.fmax.reduce(y) > np.fmin.reduce(y))
        return np.asarray(~constant | np.isinf(y).any(axis=0))


@dataclass(frozen=True)
class Blocks:
    """The blocks of a study, read afresh by each iteration. `scratch` is a folder for temporary files.

    Each block goes through the `steps`.
    """

    responses: Table
    paired: dict[str, Table]
    samples: list[str]
    scratch: Path
    steps: Sequence[Callable[[Block], Block]] = ()

    def __iter__(self) -> Generator[Block, None, None]:
        size = int(np.clip(BLOCK_CELLS // len(self.responses.names), *_BLOCK_FEATURES))
        with ExitStack() as stack:
            lookups = {
                option: stack.enter_context(closing(_Lookup(table, self.samples, size, self.scratch)))
                for option, table in self.paired.items()
            }
            for rows in stack.enter_context(closing(self.responses.read(self.samples, size))):
                responses, paired = rows.values.T, {}
                for option, lookup in lookups.items():
                    values = lookup.values(rows.features).T
                    responses = np.where(np.isnan(values), np.nan, responses)
                    paired[option] = np.where(np.isnan(values), _PLACEHOLDERS[option], values)
                block = Block(rows.features, responses, paired)
                for step in self.steps:
                    block = step(block)
                yield block


class _Lookup:
    """A second table's rows, by feature name.

    They are streamed for as long as both tables are in one order. After that they come from a binary scratch copy.
    """

    def __init__(self, table: Table, samples: list[str], size: int, scratch: Path) -> None:
        self._table, self._samples, self._size, self._scratch = table, samples, size, scratch
        self._stream = table.read(samples, size)
        self._copy: IO[bytes] | None = None
        self._positions: dict[str, int] = {}

    def values(self, features: list[str]) -> Floats:
        if self._copy is None:
            rows = next(self._stream, None)
            if rows is not None and rows.features[: len(features)] == features and len(set(features)) == len(features):
                return rows.values[: len(features)]
            self._copy = tempfile.TemporaryFile(dir=self._scratch)  # noqa: SIM115
            self._fill(self._copy)
        values = np.empty((len(features), len(self._samples)))
        for row, feature in zip(values, features, strict=True):
            if feature not in self._positions:
                raise ValueError(f"{self._table.path} has no row for the feature {feature!r}")
            self._copy.seek(self._positions[feature] * row.nbytes)
            row[:] = np.frombuffer(self._copy.read(row.nbytes))
        return values

    def close(self) -> None:
        self._stream.close()
        if self._copy is not None:
            self._copy.close()

    def _fill(self, copy: IO[bytes]) -> None:
        for rows in self._table.read(self._samples, self._size):
            for feature in rows.features:
                if feature in self._positions:
                    raise ValueError(f"{self._table.path} has several rows for the feature {feature!r}")
                self._positions[feature] = len(self._positions)
            copy.write(rows.values.tobytes())
