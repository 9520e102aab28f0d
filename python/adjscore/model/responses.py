"""The responses of a call and their companions, left where they are and read a block at a time."""

import sys

import numpy as np
from numpy.typing import NDArray

from adjscore._extension import core
from adjscore.base.arrays import Array, Floats, Ints, Matrix
from adjscore.base.checks import finite, numeric, require
from adjscore.model.batch import Batch
from adjscore.model.model import Model
from adjscore.model.records import PRIOR, PriorValues

# Arrays (responses, n) of any type, by field name.
RawBlock = dict[str, Array]
Fingerprints = NDArray[np.uint64]

# The options that give each observation a value.
VECTOR_OPTIONS = ("trials", "variances", "offset", "dispersion_offset", "freq_weights", "var_weights", "predictor")
_SIZE_OPTIONS = ("trials", "var_weights", "variances")
_FIELD_OF = {"Y": "y", "freq_weights": "weight", **dict.fromkeys(_SIZE_OPTIONS, "size")}

WIDEST_LOG_OFFSET = 200
# Observations are copied this many at a time, which then stay in the cache for all the responses of a block.
TRANSPOSED_ROWS = 256


class Responses:
    """`shared` fields are float64 (1, n). `varying` ones are the caller's own (n, count) arrays or CSC matrices."""

    def __init__(self, model: Model, Y: Matrix, **options: Matrix) -> None:
        given = {name: values for name, values in options.items() if values is not None}
        _check_options(model, given)
        self.shared: dict[str, Floats] = {}
        self.varying: dict[str, Matrix] = {}
        counts: dict[str, int] = {}
        for argument, values in {"Y": Y, **given}.items():
            matrix = _matrix(argument, values, len(PriorValues._fields) if argument == PRIOR else model.n)
            field = _FIELD_OF.get(argument, argument)
            if matrix.shape[1] == 1 and not (np.ndim(values) == 2 and np.shape(Y)[1:] == (1,) and argument != "Y"):
                self.shared[field] = _shared(argument, _read(matrix, slice(None))[0].astype(float))[None]
            else:
                self.varying[field], counts[argument] = matrix, matrix.shape[1]
        if model.mean.link._is_log and (span := np.ptp(self.shared.get("offset", 0))) > WIDEST_LOG_OFFSET:
            raise ValueError(f"offset is on the log scale, but its values span {span:g}; give log(exposure)")
        if "y" in self.shared and not model.has_predictor:
            counts = {"Y": 1, **counts}
        first, self.count = next(iter(counts.items()), ("Y", 1))
        for argument, count in counts.items():
            if count != self.count:
                raise ValueError(f"{argument} has {count} columns, but {first} has {self.count}")

    def read(self, columns: Ints) -> RawBlock:
        contiguous = len(columns) > 0 and (np.diff(columns) == 1).all()
        index = slice(columns[0], columns[-1] + 1) if contiguous else columns
        return {name: _read(matrix, index) for name, matrix in self.varying.items()}

    def fingerprints(self, block: int) -> Fingerprints:
        prints = np.zeros((self.count, 2), np.uint64)
        for first in range(0, self.count if self.varying else 0, block):
            prints[first : first + block] = fingerprints(self.read(np.arange(first, min(first + block, self.count))))
        return prints


def fingerprints(raw: RawBlock) -> Fingerprints:
    prints = np.zeros((len(next(iter(raw.values()))), 2), np.uint64)
    for values in raw.values():
        prints = core.fingerprints(values.view(np.uint8), prints)
    return prints


def make_batch(model: Model, shared: dict[str, Floats], raw: RawBlock, count: int) -> Batch:
    """A missing predictor leaves its observation out. Any other bad value makes y infinite, and so INVALID."""
    fields = shared | {name: values.astype(float, copy=False) for name, values in raw.items()}
    fields["y"] = model.family._codes(fields["y"])
    for name in ("predictor", "offset", "dispersion_offset", "weight"):
        if name in fields:
            values = fields[name]
            good = np.isfinite(values) & (values >= 0) if name == "weight" else np.isfinite(values)
            if not good.all():
                left_out = np.isnan(fields["y"]) | (np.isnan(values) & (name == "predictor"))
                left_out = left_out | ~(fields.get("size", 1) > 0)
                fields["y"] = np.where(good, fields["y"], np.where(left_out, np.nan, np.inf))
                fields[name] = np.where(good, values, 0.0)
    if model.family.size_option == "variances" and "size" in raw:
        fields["y"] = np.where((fields["size"] == 0) & ~np.isnan(fields["y"]), np.inf, fields["y"])
    return Batch(model, count, fields, own_fields=frozenset(raw))


def _check_options(model: Model, given: dict[str, Matrix]) -> None:
    family = model.family
    for name in _SIZE_OPTIONS:
        if name in given and name != family.size_option:
            instead = f"; it takes {family.size_option}" if family.size_option else ""
            raise ValueError(f"{name} does not apply to the {family.name} family{instead}")
    if family.size_option == "variances" and "variances" not in given:
        raise ValueError(f"the {family.name} family needs variances, the known variance of each observation")
    if family.has_trials and family.predictors == 2 and "trials" not in given:
        raise ValueError(f"the {family.name} family needs trials: with one trial each, there is no dispersion to see")
    if "dispersion_offset" in given and family.predictors == 1:
        raise ValueError(f"the {family.name} family has no dispersion, so dispersion_offset does not apply")


def _is_sparse(values: Matrix) -> bool:
    return "scipy.sparse" in sys.modules and sys.modules["scipy.sparse"].issparse(values)


def _matrix(argument: str, values: Matrix, n: int) -> Matrix:
    if isinstance(values, str):
        raise ValueError(f"{argument} is the name {values!r}, but columns can be named only with a formula")
    if _is_sparse(values):
        numeric(argument, np.empty(0, values.dtype))
        matrix = values.tocsc() if values.ndim == 2 else values.toarray()
    else:
        matrix = numeric(argument, values)
    if matrix.ndim == 0 and argument not in ("Y", "predictor"):
        matrix = np.broadcast_to(matrix, n)
    if matrix.ndim not in (1, 2) or matrix.shape[0] != n:
        hint = "; transpose it" if matrix.ndim == 2 and matrix.shape[1] == n else ""
        raise ValueError(f"{argument} has shape {matrix.shape}, but X has {n} rows: give (n,) or (n, responses){hint}")
    return matrix[:, None] if matrix.ndim == 1 else matrix


def _read(matrix: Matrix, columns: Ints | slice) -> Array:
    block = matrix[:, columns].T
    block = block if isinstance(block, np.ndarray) else block.toarray()
    # The padding bytes of an extended float are arbitrary, and would spoil its fingerprint.
    dtype = np.dtype(float) if block.dtype.itemsize > 8 else block.dtype
    if block.flags.c_contiguous or len(block) == 1:
        return np.ascontiguousarray(block, dtype)
    copy = np.empty(block.shape, dtype)
    for first in range(0, block.shape[1], TRANSPOSED_ROWS):
        copy[:, first : first + TRANSPOSED_ROWS] = block[:, first : first + TRANSPOSED_ROWS]
    return copy


def _shared(argument: str, values: Floats) -> Floats:
    if argument in ("Y", "predictor"):
        return values
    finite(argument, values)
    if argument == "trials":
        require(argument, values, (values >= 0) & (values == np.round(values)), "whole numbers, none negative")
        require(argument, values, values <= 1e15, "at most 1e15")
    elif argument == "variances":
        require(argument, values, values > 0, "positive")
    elif argument.endswith("weights"):
        require(argument, values, values >= 0, "zero or positive")
    return values
