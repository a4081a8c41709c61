"""Projections in one file or many, read when they are asked for."""

import copy
import fnmatch
import glob
import math
import operator
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from wambte.describe.detector import MOST_PIXELS_A_SIDE
from wambte.errors import InputError
from wambte.io.blocks import KEEP_WHOLE_BYTES, BlockReader
from wambte.io.readers import HDF5_SUFFIXES, IMAGE_SUFFIXES, RAW_SUFFIXES, Raw, Reader, open_reader
from wambte.system.files import PathLike, check_fits, existing, suffix_of

MOST_VIEWS = 1_000_000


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


def open_projections(path: PathLike, *, raw: Raw | None = None, dataset: str | None = None) -> Stack:
    """A stack file, a folder of frames, or a glob. `dataset` names the frames in an HDF5 file."""
    return open_files(find_files(path), raw=raw, dataset=dataset)


def open_files(files: Sequence[Path], *, raw: Raw | None = None, dataset: str | None = None) -> Stack:
    if suffix_of(files[0]) in HDF5_SUFFIXES:
        from wambte.io.hdf5 import open_hdf5

        if len(files) > 1:
            raise InputError(f"{files[0]}: one of {len(files)} HDF5 files; name the one with the whole scan")
        return open_hdf5(files[0], dataset).projections
    first = open_reader(files[0], raw, keep=len(files) == 1)
    return Stack(first if len(files) == 1 else _Series(files, first, raw), files)


def find_files(pattern: PathLike, folder: Path = Path()) -> list[Path]:
    """A file, a folder's images or a glob's matches, in natural order. A glob's last part ignores case."""
    path = folder / pattern
    if path.is_dir():
        files = [p for p in _visible(path) if suffix_of(p) in IMAGE_SUFFIXES]
        files = files or [p for p in _visible(path) if suffix_of(p) in RAW_SUFFIXES]
        if len(kinds := {suffix_of(p).replace("tiff", "tif") for p in files}) != 1:
            found = f"images of several kinds ({', '.join(sorted(kinds))})" if kinds else "no images"
            raise InputError(f'{path}: the folder holds {found}; give a glob like "{path.name}/view_*.tif"')
    elif path.exists() or not re.search(r"[*?[]", str(pattern)):
        return [existing(path)]
    else:
        parents = [path.parent]
        if not path.parent.is_dir():
            within = glob.glob(str(Path(pattern).parent), root_dir=folder, recursive=True)  # noqa: PTH207
            parents = [folder / name for name in within if (folder / name).is_dir()]
        wanted = re.compile(fnmatch.translate(path.name), re.IGNORECASE)
        files = [p for parent in parents for p in _visible(parent) if wanted.match(p.name)]
        if not files:
            raise InputError(f"{path}: no file matches; check the folder and the pattern")
    return sorted(files, key=_natural)


def numbering_fault(files: Sequence[Path]) -> str | None:
    """What is amiss in a series of numbered files, if anything: a stranger among them, or a gap."""
    parts = [re.fullmatch(r"(.*?)(\d+)(\D*)", file.stem.lower()) for file in files]
    patterns = [part and (part[1], part[3]) for part in parts]
    usual, count = Counter(patterns).most_common(1)[0]
    if usual is None or count < max(3, 0.7 * len(files)):
        return None
    if count < len(files):
        stranger = next(file for file, pattern in zip(files, patterns, strict=True) if pattern != usual)
        return f"{stranger.name} is not named like the other frames"
    steps = np.diff([float(part[2]) for part in parts if part])
    gaps = np.flatnonzero(steps > 1.5 * np.median(steps))
    if gaps.size and np.mean(steps == np.median(steps)) > 0.7:
        return f"a frame is missing between {files[gaps[0]].name} and {files[gaps[0] + 1].name}"
    return None


def _visible(folder: Path) -> list[Path]:
    return [entry for entry in folder.iterdir() if not entry.name.startswith(".") and entry.is_file()]


def _natural(path: Path) -> list[Any]:
    return [int(part) if i % 2 else part for i, part in enumerate(re.split(r"(\d+)", str(path).lower()))]


class _Series:
    """Files of one or several frames each, opened when they are needed. A small series is kept."""

    def __init__(self, files: Sequence[Path], first: Reader, raw: Raw | None) -> None:
        self._files, self._raw, self._first, self.dtype = files, raw, first, first.dtype
        self._header = self._header_of(files[0])
        counts = [1] * len(files)
        if first.shape[0] > 1:
            counts = [open_reader(file, raw).shape[0] for file in files]
        else:
            # A cut frame is nearly always the smallest file, so that one is read at once.
            sizes = [file.stat().st_size for file in files]
            self._open(sizes.index(min(sizes)), 1).read(0, 1)
        self._starts = np.concatenate([[0], np.cumsum(counts)])
        self.shape = int(self._starts[-1]), first.shape[1], first.shape[2]
        self._small = math.prod(self.shape) * self.dtype.itemsize <= KEEP_WHOLE_BYTES
        self._kept: dict[int, NDArray[Any]] = {}

    def read(self, start: int, stop: int) -> NDArray[Any]:
        frames, at = np.empty((stop - start, *self.shape[1:]), self.dtype), start
        while at < stop:
            i = int(np.searchsorted(self._starts, at, side="right")) - 1
            low, high = int(self._starts[i]), int(self._starts[i + 1])
            end = min(stop, high)
            if self._small and i not in self._kept:
                self._kept[i] = self._open(i, high - low).read(0, high - low)
            if self._small:
                frames[at - start : end - start] = self._kept[i][at - low : end - low]
            else:
                frames[at - start : end - start] = self._open(i, high - low).read(at - low, end - low)
            at = end
        return frames

    def _open(self, index: int, count: int) -> Reader:
        file, first = existing(self._files[index]), self._first
        if (
            isinstance(first, BlockReader)
            and self._header is not None
            and self._header_of(file) == self._header
        ):
            return BlockReader(replace(first.block, path=file))  # Parsing a TIFF costs more than reading it.
        reader = open_reader(file, self._raw, keep=False)
        if reader.shape != (count, *first.shape[1:]) or reader.dtype != first.dtype:
            raise InputError(
                f"{self._files[index]}: it holds {reader.shape} values of {reader.dtype}, but "
                f"{self._files[0].name} holds {first.shape} of {first.dtype}; replace it or leave it out"
            )
        return reader

    def _header_of(self, file: Path) -> tuple[int, bytes] | None:
        """The file's size and all its bytes outside the place of the first file's pixels."""
        block = self._first.block if isinstance(self._first, BlockReader) else None
        if block is None or block.deflated or block.path != self._files[0]:
            return None
        size = file.stat().st_size
        if not 0 <= size - block.size_bytes < 2**16:
            return None
        with file.open("rb") as stream:
            head = stream.read(block.offset)
            stream.seek(block.offset + block.size_bytes)
            return size, head + stream.read()
