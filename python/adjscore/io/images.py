"""Open images and check their headers, read them a volume at a time, and write maps."""

import errno
import gzip
import io
import math
import os
import zlib
from collections.abc import Callable, Generator, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import nibabel as nib
import numpy as np
from nibabel.arrayproxy import ArrayProxy
from nibabel.filebasedimages import ImageFileError
from nibabel.openers import ImageOpener
from nibabel.spatialimages import HeaderDataError, SpatialImage
from nibabel.wrapstruct import WrapStructError
from numpy.typing import NDArray

from adjscore.io.grid import Grid

MAX_VOXELS = 2**28

# The most that gzip can shrink anything by.
_GZIP_RATIO = 1032
# Decompressing in pieces that stay in the cache takes half the time.
_READ_BYTES = 2**18
_UNREADABLE = (
    OSError,
    EOFError,
    ValueError,
    OverflowError,
    zlib.error,
    ImageFileError,
    HeaderDataError,
    WrapStructError,
)


@dataclass(frozen=True, eq=False)
class ImageSource:
    """An image whose header has been checked and whose data have not been read. It holds `count` volumes."""

    grid: Grid
    count: int
    data: Any

    @property
    def name(self) -> str:
        return self.grid.name

    @property
    def exact_dtype(self) -> np.dtype[Any]:
        """The smaller of float32 and float64 that holds the values without loss."""
        return np.dtype(np.float64) if _scaling(self.data) != (1, 0) else np.result_type(self.data.dtype, np.float32)

    def volumes(self, grid: Grid) -> Iterator[NDArray[Any]]:
        """Each volume in turn, on `grid` and flattened. A file is read once, from start to end."""
        orientation = grid.orientation_of(self.grid)
        with _reading(self.name):
            for volume in self._streamed() if _path_of(self.data) else self._sliced():
                yield nib.apply_orientation(volume, orientation).ravel(order="F")

    def _sliced(self) -> Iterator[NDArray[Any]]:
        data = np.asarray(self.data).reshape((*self.grid.shape, self.count))
        return (data[..., index] for index in range(self.count))

    def _streamed(self) -> Iterator[NDArray[Any]]:
        proxy = self.data
        with ImageOpener(proxy.file_like) as file:
            file.seek(proxy.offset)
            for index in range(self.count):
                stored = np.empty(self.grid.size * proxy.dtype.itemsize, np.uint8)
                for piece in np.split(stored, range(_READ_BYTES, len(stored), _READ_BYTES)):
                    if file.fobj.readinto(piece.data) < len(piece):  # type: ignore[attr-defined]
                        raise EOFError("the data end early")
                if index == self.count - 1:
                    # gzip compares its checksum only on reaching the end.
                    file.read(1)
                volume = stored.view(proxy.dtype).reshape(self.grid.shape, order="F")
                yield _scaled(volume, *_scaling(proxy))


def open_image(source: Any, label: str) -> ImageSource:
    """Check the header of a file or a nibabel image. `label` stands for an image that has no file name."""
    if isinstance(source, str | os.PathLike):
        name = os.fspath(source)
        if not os.path.isfile(name):
            raise FileNotFoundError(errno.ENOENT, f"no such image file ({label})", name)
        with _reading(name):
            image = nib.load(name)
    else:
        image = source
        name = (image.get_filename() if isinstance(image, SpatialImage) else None) or label
    if not isinstance(image, SpatialImage):
        raise ValueError(f"{name} must be a volume image or the path of one, not {type(image).__name__}")

    shape, data = tuple(map(int, image.shape)), image.dataobj
    if not shape or min(shape) < 1 or sum(length > 1 for length in shape[3:]) > 1:
        raise ValueError(f"{name} has shape {shape}, which is neither one volume nor a series of volumes")
    if math.prod(shape[:3]) > MAX_VOXELS:
        raise ValueError(f"{name} has {math.prod(shape[:3]):,} voxels by its header, and the limit is {MAX_VOXELS:,}")
    if data.dtype.kind not in "biuf":  # type: ignore[attr-defined]
        raise ValueError(f"{name} holds values of type {image.get_data_dtype()}, not real numbers")
    _check_length(data, name)
    return ImageSource(Grid.of(image, name), math.prod(shape[3:]), data)


def common_grid(images: Sequence[ImageSource], mask: ImageSource | None, warn: Callable[[str], None]) -> Grid:
    """The grid of the first image that has an orientation, once every image and the mask are known to lie on it."""
    grids = [source.grid for source in (*images, *([mask] if mask else []))]
    reference = next((grid for grid in grids if grid.oriented), grids[0])
    for grid in grids:
        reference.orientation_of(grid)
    unoriented = [grid.name for grid in grids if not grid.oriented]
    if unoriented:
        others = f" and {len(unoriented) - 1} more images" if len(unoriented) > 1 else ""
        warn(
            f"no orientation codes in {unoriented[0]}{others}: matched on shape and voxel size alone, "
            "so check that left and right are as you expect"
        )
    return reference


def compressed(image: nib.Nifti1Image) -> bytes:
    """The contents of a .nii.gz file. With no date in it, the same map always gives the same bytes."""
    contents = io.BytesIO()
    with gzip.GzipFile(fileobj=contents, mode="wb", compresslevel=1, mtime=0) as file:
        image.to_stream(file)
    return contents.getvalue()


@contextmanager
def _reading(name: str) -> Generator[None, None, None]:
    try:
        yield
    except (PermissionError, FileNotFoundError):
        raise
    except _UNREADABLE as error:
        raise ValueError(f"{name} is truncated, damaged or not an image: {error}") from error


def _path_of(data: Any) -> Path | None:
    """The file behind an image's data, if it is a plain array in a file."""
    plain = type(data) is ArrayProxy and data.order == "F" and isinstance(data.file_like, str | os.PathLike)
    return Path(data.file_like) if plain else None


def _check_length(data: Any, name: str) -> None:
    path = _path_of(data)
    if path is None or path.suffix.lower() not in {".nii", ".img", ".gz"}:
        return
    needed, length = data.offset + math.prod(map(int, data.shape)) * data.dtype.itemsize, path.stat().st_size
    if length * (_GZIP_RATIO if path.suffix.lower() == ".gz" else 1) < needed:
        raise ValueError(f"{name} is truncated: its header describes {needed:,} bytes, and the file has {length:,}")


def _scaling(data: Any) -> tuple[float, float]:
    return float(getattr(data, "slope", 1)), float(getattr(data, "inter", 0))


def _scaled(stored: NDArray[Any], slope: float, intercept: float) -> NDArray[Any]:
    if (slope, intercept) == (1, 0):
        return stored
    values = stored.astype(np.float64) * slope + intercept
    if intercept:
        # The header holds both numbers in single precision, so a zero comes back as a tiny difference.
        values[np.abs(values) < min(1e-6 * abs(intercept), abs(slope) / 2)] = 0
    return values
