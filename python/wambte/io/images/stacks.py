"""Projections in one file or many, read when they are asked for."""

import logging
import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from wambte.errors import InputError
from wambte.io.images.blocks import KEEP_WHOLE_BYTES
from wambte.io.images.finding import find_files
from wambte.io.images.naming import numbering_fault as numbering_fault
from wambte.io.images.readers import HDF5_SUFFIXES, Raw, open_reader
from wambte.io.images.stack import MOST_VIEWS as MOST_VIEWS
from wambte.io.images.stack import Reader
from wambte.io.images.stack import Stack as Stack
from wambte.system.files import PathLike, existing, suffix_of

log = logging.getLogger("wambte")


def open_projections(path: PathLike, *, raw: Raw | None = None, dataset: str | None = None) -> Stack:
    """A stack file, a folder of frames, or a glob. `dataset` names the frames in an HDF5 file."""
    stack = open_files(find_files(path), raw=raw, dataset=dataset)
    if stack.not_counts:
        log.warning("%s: %s, so its values are not counts", path, stack.not_counts)
    return stack


def open_files(files: Sequence[Path], *, raw: Raw | None = None, dataset: str | None = None) -> Stack:
    if suffix_of(files[0]) in HDF5_SUFFIXES:
        from wambte.io.images.hdf5 import open_hdf5

        if len(files) > 1:
            raise InputError(f"{files[0]}: one of {len(files)} HDF5 files; name the one with the whole scan")
        return open_hdf5(files[0], dataset).projections
    first = open_reader(files[0], raw, keep=len(files) == 1)
    return Stack(first if len(files) == 1 else _Series(files, first, raw), files)


class _Series:
    """Files of one or several frames each, opened when they are needed. A small series is kept."""

    def __init__(self, files: Sequence[Path], first: Reader, raw: Raw | None) -> None:
        self._files, self._raw, self._first, self.dtype = files, raw, first, first.dtype
        self.not_counts = getattr(first, "not_counts", None)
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
        first = self._first
        reader = open_reader(existing(self._files[index]), self._raw, keep=False)
        if getattr(reader, "not_counts", None) != self.not_counts:
            raise InputError(
                f"{self._files[index]}: its values are of another kind than those of {self._files[0].name}; "
                "replace it or leave it out"
            )
        if reader.shape != (count, *first.shape[1:]) or reader.dtype != first.dtype:
            raise InputError(
                f"{self._files[index]}: it holds {reader.shape} values of {reader.dtype}, but "
                f"{self._files[0].name} holds {first.shape} of {first.dtype}; replace it or leave it out"
            )
        return reader
