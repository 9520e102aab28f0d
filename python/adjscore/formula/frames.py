"""Columns of a pandas frame, a polars frame or a dict of arrays, in the one form that formulas work on."""

import difflib
import unicodedata
from collections.abc import Iterable, Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from adjscore.base.arrays import Bools, Ints

# A float holds every whole number below this.
EXACT_INTEGERS = 2**53

_NUMBER_KINDS = {"integer", "floating", "mixed-integer-float", "decimal"}


@dataclass(frozen=True, eq=False)
class Rows:
    """Complete rows. `data` is indexed by position, and `index` holds the user's own labels."""

    data: pd.DataFrame
    index: pd.Index

    def name(self, position: int) -> str:
        return row_name(self.index, position)


class Columns:
    """Read access to the user's data by column name. Only the columns asked for are converted."""

    def __init__(self, frame: object) -> None:
        self._frame = _as_frame(frame)
        self.index = self._frame.index if isinstance(self._frame, pd.DataFrame) else pd.RangeIndex(len(self._frame))
        self.names = [str(name) for name in self._frame.columns]

    def __getitem__(self, name: str) -> pd.Series:
        """A column, indexed by position."""
        position = find_column(name, self.names)
        if isinstance(self._frame, pd.DataFrame):
            return _from_arrow(self._frame.iloc[:, position].reset_index(drop=True))
        column = self._frame.get_column(self.names[position])
        if type(column.dtype).__name__ == "Enum":
            return pd.Series(pd.Categorical(column.to_list(), column.dtype.categories.to_list(), ordered=True))
        # polars' own to_pandas needs pyarrow.
        return pd.Series(column.to_numpy())

    def other_names(self, used: Iterable[str]) -> list[str]:
        """The columns that have a name, and are not among `used`."""
        taken = {position for name in used for position in column_positions(name, self.names)}
        return [name for position, name in enumerate(self.names) if name and position not in taken]

    def complete_rows(self, names: Iterable[str]) -> Bools:
        """Which rows have a value in each of these columns."""
        complete = np.ones(len(self.index), dtype=bool)
        for name in names:
            complete &= self[name].notna().to_numpy()
        return complete

    def take(self, names: Iterable[str], rows: Ints) -> Rows:
        """These columns on complete rows, as floats, booleans, strings or categories."""
        columns = {name: _plain(self[name].iloc[rows].reset_index(drop=True)) for name in names}
        return Rows(pd.DataFrame(columns, index=pd.RangeIndex(len(rows))), self.index[rows])


def column_positions(name: str, names: list[str]) -> list[int]:
    """Where `name` is. Failing that, a name that looks the same matches too: µ for μ, or with other spacing."""
    exact = [position for position, other in enumerate(names) if other == name]
    return exact or [position for position, other in enumerate(names) if _looks(other) == _looks(name)]


def find_column(name: str, names: list[str]) -> int:
    """The position of the one column called `name`, or an error that suggests the nearest name."""
    positions = column_positions(name, names)
    if len(positions) > 1:
        raise ValueError(f"{len(positions)} columns are named {name!r}; give each a name of its own")
    if positions:
        return positions[0]
    nearest = nearest_name(name, names)
    if nearest is None:
        raise ValueError(f"there is no column {name!r}; the columns are {listing(filter(None, names), 20)}")
    quoting = "" if nearest.isidentifier() else f" In a formula, write it between backticks: `{nearest}`"
    raise ValueError(f"there is no column {name!r}; did you mean {nearest!r}?{quoting}")


def nearest_name(name: str, names: Iterable[str]) -> str | None:
    """The likeliest intended spelling of `name`, if any is close."""
    folded = {other.casefold(): other for other in names}
    close = difflib.get_close_matches(name.casefold(), folded, n=1)
    close = close or [other for other in folded if len(name) > 2 and name.casefold() in other]
    return folded[close[0]] if close else None


def listing(values: Iterable[object], limit: int = 10) -> str:
    """The first few values, for a message."""
    shown = [repr(str(value)) if isinstance(value, str) else str(value) for value in values]
    return ", ".join(shown[:limit]) + (f" and {len(shown) - limit} more" if len(shown) > limit else "")


def row_name(index: pd.Index, position: int) -> str:
    """How a message points at a row: by its label, under the name of the index if that has one."""
    return f"{index.name if isinstance(index.name, str) else 'row'} {listing([index[position]])}"


def _as_frame(data: object) -> pd.DataFrame:
    """A pandas frame, or a polars frame as it is."""
    if isinstance(data, Mapping):
        try:
            return pd.DataFrame(dict(data), index=[0] if all(map(np.isscalar, data.values())) else None)
        except ValueError as error:
            shapes = ", ".join(f"{name} {np.shape(values)}" for name, values in data.items())
            raise ValueError(f"the columns of the data must be vectors of one length, not {shapes}") from error
    if isinstance(data, np.ndarray) and data.dtype.names:
        return pd.DataFrame(data)
    if isinstance(data, pd.DataFrame) or hasattr(data, "get_column"):
        return data
    raise ValueError(f"a formula needs a pandas or polars DataFrame, or a dict of arrays, not {type(data).__name__}")


def _looks(name: str) -> list[str]:
    return unicodedata.normalize("NFKC", name).split()


def _from_arrow(column: pd.Series) -> pd.Series:
    """An Arrow dictionary as the categorical that it is, with its order of levels."""
    if not isinstance(column.dtype, pd.ArrowDtype):
        return column
    import pyarrow

    if pyarrow.types.is_dictionary(column.dtype.pyarrow_dtype):
        return pyarrow.array(column).to_pandas()
    return column


def _plain(column: pd.Series) -> pd.Series:
    if isinstance(column.dtype, pd.CategoricalDtype):
        return column.cat.remove_unused_categories()
    kind = pd.api.types.infer_dtype(column)
    if kind in _NUMBER_KINDS:
        # Integers would wrap around silently in I(x ** 2). But as floats, codes of many digits would run together.
        numbers = column.astype(np.float64)
        is_long_code = kind == "integer" and EXACT_INTEGERS <= numbers.abs().max() < 2**63
        return column.astype(np.int64) if is_long_code else numbers
    if kind == "boolean":
        return column.astype(bool)
    if kind in {"string", "mixed", "mixed-integer"}:
        return column.astype(str).astype(object)
    return column
