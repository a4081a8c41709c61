"""Frames on disk that are indexed like an array, whatever reads them."""

import copy
import operator
from collections.abc import Sequence
from pathlib import Path
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from wambte.describe.detector import MOST_PIXELS_A_SIDE
from wambte.errors import InputError
from wambte.system.files import check_fits

MOST_VIEWS = 1_000_000


class Reader(Protocol):
    @property
    def shape(self) -> tuple[int, int, int]: ...

    @property
    def dtype(self) -> np.dtype[Any]: ...

    def read(self, start: int, stop: int) -> NDArray[Any]:
        """A new array of these frames, in the machine's byte order."""


class InMemory:
    """The reader of a file that has been decoded whole."""

    def __init__(self, values: NDArray[Any]) -> None:
        self.shape, self.dtype = three_axes(values.shape), values.dtype.newbyteorder("=")
        self._values = values.reshape(self.shape)

    def read(self, start: int, stop: int) -> NDArray[Any]:
        return np.array(self._values[start:stop], self.dtype, order="C")


class Stack:
    """Views x rows x columns on disk. Index it like an array; only the views asked for are read."""

    def __init__(self, reader: Reader, files: Sequence[Path], views: Any = None) -> None:
        count, rows, columns = reader.shape
        if max(rows, columns) > MOST_PIXELS_A_SIDE or count > MOST_VIEWS:
            raise InputError(
                f"{files[0]}: the shape {reader.shape} is past the limits of {MOST_VIEWS} views and "
                f"{MOST_PIXELS_A_SIDE} pixels a side; bin the data"
            )
        self.files = tuple(files)
        self.dtype = reader.dtype
        self.not_counts: str | None = getattr(reader, "not_counts", None)
        """Why the values are not in proportion to the signal, if the files say so."""
        self._reader = reader
        self._views = np.arange(count) if views is None else np.asarray(views)
        self._transpose = self._flip_rows = self._flip_columns = False

    @property
    def shape(self) -> tuple[int, int, int]:
        _, rows, columns = self._reader.shape
        return (len(self), columns, rows) if self._transpose else (len(self), rows, columns)

    def __len__(self) -> int:
        return len(self._views)

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> NDArray[Any]:
        return np.asarray(self[:], dtype)

    def __getitem__(self, index: Any) -> NDArray[Any]:
        if isinstance(index, tuple):
            if not index or index[0] is Ellipsis:
                return np.asarray(self[:][index])
            frames = self[index[0]]
            return np.asarray(frames[(slice(None),) * (frames.ndim - 2) + index[1:]])
        chosen = self._views[index]
        views = np.atleast_1d(chosen)
        check_fits((len(views), *self.shape[1:]), self.dtype.itemsize, self.files[0])
        runs = [run for run in np.split(views, np.flatnonzero(np.diff(views) != 1) + 1) if run.size]
        if len(runs) == 1:
            frames = self._reader.read(int(views[0]), int(views[-1]) + 1)
        else:
            frames, at = np.empty((len(views), *self._reader.shape[1:]), self.dtype), 0
            for run in runs:
                frames[at : at + run.size] = self._reader.read(int(run[0]), int(run[-1]) + 1)
                at += run.size
        if self._transpose:
            frames = frames.swapaxes(1, 2)
        frames = frames[:, :: -1 if self._flip_rows else 1, :: -1 if self._flip_columns else 1]
        return np.ascontiguousarray(frames if np.ndim(chosen) else frames[0])

    def select(self, views: Any) -> "Stack":
        """Only these views: indices or a slice. Nothing is read."""
        other = copy.copy(self)
        other._views = np.atleast_1d(self._views[views])
        return other

    def turned(
        self, *, transpose: bool = False, flip_rows: bool = False, flip_columns: bool = False
    ) -> "Stack":
        """The frames transposed, and then with their rows or columns in reverse order. Nothing is read."""
        other = copy.copy(self)
        flips = (self._flip_columns, self._flip_rows) if transpose else (self._flip_rows, self._flip_columns)
        other._transpose = self._transpose != transpose
        other._flip_rows, other._flip_columns = map(operator.ne, flips, (flip_rows, flip_columns))
        return other


def three_axes(shape: Sequence[int]) -> tuple[int, int, int]:
    """Frames, rows and columns, from a shape that ends with the columns."""
    sizes = [int(n) for n in shape]
    while len(sizes) > 3 and 1 in sizes[:-2]:
        sizes.remove(1)
    if len(sizes) not in (2, 3) or min(sizes) < 1:
        raise InputError(f"it has the shape {tuple(shape)}; give an image or a stack, with one value a pixel")
    frames, rows, columns = [1, *sizes][-3:]
    return frames, rows, columns


def as_grey(values: NDArray[Any]) -> NDArray[Any]:
    """From equal colours along the last axis, and perhaps an alpha."""
    colours = values[..., : 3 if values.shape[-1] > 2 else 1]
    if values.shape[-1] > 4 or np.any(colours != colours[..., :1]):
        raise InputError(f"it is in colour, with {values.shape[-1]} values a pixel; save it as grey values")
    return colours[..., 0]


def scaled(values: NDArray[Any], scale: tuple[float, float]) -> NDArray[Any]:
    """Stored numbers under a slope and an intercept, as float32 unless those change nothing."""
    if scale == (1.0, 0.0):
        return values
    with np.errstate(all="ignore"):  # What overflows is refused later, with any other infinity.
        return np.asarray(values.astype(np.float32) * np.float32(scale[0]) + np.float32(scale[1]))
