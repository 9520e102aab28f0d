"""Read a study's images into one matrix, and find the voxels to fit, each distinct one once."""

import hashlib
from collections.abc import Callable, Iterator
from contextlib import closing
from dataclasses import dataclass
from itertools import chain, islice
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from adjscore.base.arrays import Bools, Floats, Ints, Matrix
from adjscore.base.workers import progress_bar, run_jobs
from adjscore.formula.frames import listing
from adjscore.io.grid import Grid
from adjscore.io.images import warn_of_orientations
from adjscore.io.stack import Stack, Stacked
from adjscore.io.values import Content, decoded
from adjscore.maps.subjects import Loaded, SubjectImages

_SURVEY_ENTRIES = 2**20
_BATCH_IMAGES, _BATCH_ENTRIES = 16, 2**18
# Images with fewer voxels than this that are not zero can be the same by chance.
_DISTINCTIVE_VOXELS = 10


@dataclass(frozen=True)
class ImageData:
    """`matrix` has a row for each subject and a column for each voxel of the mask, or of the grid without one."""

    matrix: Stacked
    mask: Ints | None
    events: NDArray[np.int32]
    lesion_volume: Floats
    digest: str
    is_binary: bool  # every image was read as events
    twins: list[list[str]]  # the names of images that are the same throughout, in groups

    def voxels(self, columns: Ints) -> Ints:
        """Where these columns are on the grid."""
        return columns if self.mask is None else self.mask[columns]

    def blocks(self) -> Iterator[Matrix]:
        """The columns that are not 0 throughout, some at a time."""
        return (self.matrix[:, some] for some in _in_blocks(np.flatnonzero(self.events), self.matrix.shape[0]))


@dataclass(frozen=True)
class Patterns:
    """The `voxels` to fit. Voxel i has the values of column `columns[of_voxel[i]]` of `matrix`."""

    matrix: Stacked
    columns: Ints
    voxels: Ints
    of_voxel: Ints


@dataclass(frozen=True)
class _Reading:
    """What one subject's image came to. `total` and `identity` are of the whole image, the rest of the mask."""

    name: str
    grid: Grid
    exact_dtype: np.dtype[Any]
    level: float | None
    fault: str | None
    stored_count: int
    total: float
    identity: bytes | str
    digest: bytes
    is_blank: bool
    has_nan_for_zero: bool


@dataclass(frozen=True)
class _Row:
    """A subject's row of the matrix: its `values` in `columns`. `events` are those of the columns that are not NaN."""

    columns: Ints
    values: Floats
    events: Ints
    reading: _Reading


class _NeedsDoubles(Exception):
    """An image holds values that single precision, which was enough for the first, would round."""


@dataclass(frozen=True)
class Reader:
    """How the images of a study are decoded, and the room they may take."""

    grid: Grid
    mask: Ints | None
    content: Content
    threshold: float | None
    budget: float
    scratch: Path

    def read(self, images: SubjectImages, n_threads: int, progress: bool, warn: Callable[[str], None]) -> ImageData:
        """Check and read all the images, several at a time. Lesion volumes are in millilitres, or on a surface in
        cm², and ignore the mask.
        """
        try:
            return self._read_as(self._needed(images.first.exact_dtype), images, n_threads, progress, warn)
        except _NeedsDoubles:
            return self._read_as(np.dtype(np.float64), images, n_threads, progress, warn)

    @property
    def _width(self) -> int:
        return self.grid.size if self.mask is None else len(self.mask)

    def _needed(self, exact_dtype: np.dtype[Any]) -> np.dtype[Any]:
        are_events = self.content is Content.EVENTS or self.threshold is not None
        return np.dtype(np.float32) if are_events else exact_dtype

    def _read_as(
        self, dtype: np.dtype[Any], images: SubjectImages, n_threads: int, progress: bool, warn: Callable[[str], None]
    ) -> ImageData:
        stack = Stack((len(images), self._width), dtype, self.budget, self.scratch)
        events = np.zeros(self._width, np.int32)
        readings: list[_Reading] = []
        jobs = _in_batches(images.loaders(self.grid), readings)
        with (
            closing(run_jobs(self._rows, self._column_lookup(), jobs, n_threads)) as batches,
            progress_bar(len(images), "reading images", progress) as advance,
        ):
            for row in chain.from_iterable(batches):
                if dtype == np.float32 and self._needed(row.reading.exact_dtype) != dtype:
                    raise _NeedsDoubles
                stack.append(row.columns, row.values)
                events[row.events] += 1
                readings.append(row.reading)
                advance(1)
        warn_of_orientations(list({reading.grid.name: reading.grid for reading in readings}.values()), warn)
        self._check_faults(readings, warn)
        _warn_of_nan(readings, warn)
        digest = hashlib.sha256(repr(self.grid.shape).encode() + b"".join(reading.digest for reading in readings))
        totals = np.array([reading.total for reading in readings])
        volumes = totals / 100 if self.grid.is_surface else totals * self.grid.voxel_volume / 1000
        is_binary = all(reading.level is not None for reading in readings)
        return ImageData(stack.finish(), self.mask, events, volumes, digest.hexdigest(), is_binary, _twins(readings))

    def _column_lookup(self) -> NDArray[np.int32] | None:
        """Each voxel's column of the matrix, or -1 outside the mask."""
        if self.mask is None:
            return None
        return self.grid.volume(self.mask, np.arange(len(self.mask), dtype=np.int32), -1).ravel(order="F")

    def _rows(self, lookup: NDArray[np.int32] | None, loaders: list[Callable[[], Loaded]]) -> list[_Row]:
        # Decompressing sweeps the cache, so it is done for all of them before the many small steps of decoding.
        images = [load() for load in loaders]
        return [self._row(lookup, image) for image in images]

    def _row(self, lookup: NDArray[np.int32] | None, image: Loaded) -> _Row:
        entries = decoded(image.stored, image.name, self.grid, self.content, self.threshold)
        voxels, values = entries.voxels, entries.values
        finite = np.isfinite(values)
        total = float(
            values[finite] @ self.grid.extents(voxels[finite]) if self.grid.is_surface else values[finite].sum()
        )
        columns, digest = voxels, _digest(voxels, values)
        identity = digest if len(voxels) >= _DISTINCTIVE_VOXELS else image.name
        if lookup is not None:
            inside = lookup[voxels] >= 0
            voxels, values = voxels[inside], values[inside]
            columns, digest = lookup[voxels].astype(np.int64), _digest(voxels, values)
        events = columns[~np.isnan(values)]
        has_no_zero = len(columns) == self._width
        reading = _Reading(
            name=image.name,
            grid=image.source.grid,
            exact_dtype=image.source.exact_dtype,
            level=entries.level,
            fault=entries.fault,
            stored_count=len(image.stored.voxels),
            total=total,
            identity=identity,
            digest=digest,
            is_blank=has_no_zero and not len(events),
            has_nan_for_zero=has_no_zero and entries.level is not None and 0 < len(events) < len(columns),
        )
        return _Row(columns, values, events, reading)

    def _check_faults(self, readings: list[_Reading], warn: Callable[[str], None]) -> None:
        faults = [reading.fault for reading in readings if reading.fault]
        if not faults:
            return
        others = f" ({len(faults) - 1} more images are not either)" if len(faults) > 1 else ""
        if self.content is Content.EVENTS:
            warn(f"{faults[0]}{others}. Voxels with such a value get the status INVALID")
            return
        for reading in readings:
            if reading.level not in (None, 1):
                raise ValueError(
                    f"{reading.name} is a binary mask of 0 and {reading.level:g}, but {faults[0]}. Give `threshold=T`"
                )
        warn(f"{faults[0]}{others}. The voxel is used as a continuous predictor; `threshold=` makes it binary")


def _in_batches(loaders: Iterator[Callable[[], Loaded]], done: list[_Reading]) -> Iterator[list[Callable[[], Loaded]]]:
    """Sparse images go several to a job. Those `done` so far show how sparse they are."""
    while True:
        fullest = max((reading.stored_count for reading in done[-_BATCH_IMAGES:]), default=_BATCH_ENTRIES)
        batch = list(islice(loaders, int(np.clip(_BATCH_ENTRIES // (fullest + 1), 1, _BATCH_IMAGES))))
        if not batch:
            return
        yield batch


def _digest(voxels: Ints, values: Floats) -> bytes:
    """Checkpoints record this, so it must never change."""
    digest = hashlib.sha256(voxels.astype("<i8", copy=False).data)
    digest.update(values.astype("<f8", copy=False).data)
    return digest.digest()


def _twins(readings: list[_Reading]) -> list[list[str]]:
    groups: dict[bytes | str, list[str]] = {}
    for reading in readings:
        groups.setdefault(reading.identity, []).append(reading.name)
    return [names for names in groups.values() if len(names) > 1]


def _warn_of_nan(readings: list[_Reading], warn: Callable[[str], None]) -> None:
    if blank := [reading.name for reading in readings if reading.is_blank]:
        warn(f"these images are NaN at every voxel used, so their subjects take no part: {listing(blank)}")
    if without_zeros := [reading.name for reading in readings if reading.has_nan_for_zero]:
        warn(
            "these binary images hold NaN and no zeros, so their subjects count only where they have an event; "
            f"if NaN means no event, save it as 0: {listing(without_zeros)}"
        )


@dataclass(frozen=True)
class _Survey:
    """Whether each of some columns varies, and a 128-bit hash of it."""

    varies: Bools
    keys: NDArray[np.uint64]


def find_patterns(data: ImageData, min_events: int, n_threads: int) -> Patterns:
    """The voxels that vary and have at least `min_events` subjects not at zero, with identical ones merged."""
    candidates = np.flatnonzero(data.events >= min_events)
    if not len(candidates):
        raise ValueError(
            f"there is nothing to fit: no voxel{'' if data.mask is None else ' in the mask'} has {min_events} or more "
            f"subjects with a value other than zero; the most is {data.events.max()}"
        )
    surveys = list(run_jobs(_survey, data.matrix, _in_blocks(candidates, data.matrix.shape[0]), n_threads))
    varies = np.concatenate([survey.varies for survey in surveys])
    keys = np.concatenate([survey.keys for survey in surveys])
    if not varies.any():
        raise ValueError("there is nothing to fit: no voxel differs between the subjects")
    columns = candidates[varies]
    _, first, inverse = np.unique(keys[varies].view("V16").ravel(), return_index=True, return_inverse=True)
    # In order of first appearance, so that a block of patterns is a short stretch of a scratch file.
    in_order = np.sort(first)
    return Patterns(data.matrix, columns[in_order], data.voxels(columns), np.searchsorted(in_order, first[inverse]))


def _in_blocks(columns: Ints, n_subjects: int) -> Iterator[Ints]:
    width = max(1, _SURVEY_ENTRIES // n_subjects)
    return (columns[start : start + width] for start in range(0, len(columns), width))


def _survey(matrix: Stacked, columns: Ints) -> _Survey:
    """None of these columns is empty."""
    block = sparse.csc_array(matrix[:, columns])
    starts, values = block.indptr[:-1], block.data.astype(np.float64)
    has_zero = np.diff(block.indptr) < block.shape[0]
    varies = has_zero | (np.fmin.reduceat(values, starts) != np.fmax.reduceat(values, starts))
    row_keys = np.random.PCG64(0).random_raw((2, block.shape[0]))
    halves = [np.add.reduceat(_scrambled(values.view(np.uint64) ^ keys[block.indices]), starts) for keys in row_keys]
    return _Survey(varies, np.column_stack(halves))


def _scrambled(bits: NDArray[np.uint64]) -> NDArray[np.uint64]:
    """The output function of SplitMix64, in which every input bit moves every output bit."""
    for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB)):
        bits ^= bits >> np.uint64(shift)
        bits *= np.uint64(factor)
    return bits ^ (bits >> np.uint64(31))
