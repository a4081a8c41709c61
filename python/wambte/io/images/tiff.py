"""TIFF files of any kind, through tifffile and imagecodecs. The stored values are given as they lie."""

import itertools
import logging
import math
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache, partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from wambte.errors import InputError
from wambte.io.images.blocks import KEEP_WHOLE_BYTES, Block, BlockReader
from wambte.io.images.plain_tiff import described_scale, read_plain
from wambte.io.images.stack import InMemory, Reader, as_grey, scaled, three_axes
from wambte.system.files import check_fits

_PALETTE = 3
_IMAGEJ_STRAIGHT_LINE, _IMAGEJ_NO_CALIBRATION = 0, 20
_MOST_COMPLAINTS = 100_000
_READING = threading.local()


class _Endless(BaseException):
    """Damaged tags can keep tifffile complaining for hours. It would catch an ordinary exception."""


@cache
def _listen_to_tifffile() -> None:
    """Hands its complaints to the thread's reader. A filter would hear none where logging is turned off."""

    def heard(log: Callable[..., None], message: object, *arguments: Any, **keywords: Any) -> None:
        if note := getattr(_READING, "note", None):
            note(str(message))
        else:
            log(message, *arguments, **keywords)

    logger = logging.getLogger("tifffile")
    for level in ("warning", "error"):
        setattr(logger, level, partial(heard, getattr(logger, level)))


def open_tiff(path: Path) -> Reader:
    if (frame := read_plain(path)) is not None:
        return InMemory(frame)
    pages = _Pages(path)
    return pages.simpler or pages


class _Pages:
    """One frame a page. `simpler` is set for a single frame, and where plain pages lie end to end."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.simpler: Reader | None = None
        with self._open() as tiff:
            page = tiff.pages.first
            self._in_colour = page.samplesperpixel != 1 and int(page.planarconfig) == 1
            stored = np.dtype(page.dtype).newbyteorder("=")
            if page.dtype is None or stored.kind not in "biuf":
                raise InputError(f"it holds {page.dtype} values; give real numbers")
            pages = [p for p in tiff.pages if p.shape == page.shape or not p.is_reduced]
            _check_pages(pages, path.stat().st_size)
            self._pages = [p.index for p in pages]
            self._depth, rows, columns = three_axes(page.shape[: -1 if self._in_colour else None])
            check_fits(page.shape, 8, path)
            frames = len(pages) * self._depth
            if len(pages) == 1 and (tiff.is_imagej or tiff.is_shaped) and not self._in_colour:
                frames = max(frames, tiff.series[0].size // (rows * columns))
            self.shape = frames, rows, columns
            self._greys, imagej = _greys(tiff), tiff.imagej_metadata
            self._scale = _imagej_scale(imagej) if imagej else described_scale(page.description)
            self.dtype = self._meant(np.zeros(1, stored)).dtype
            in_line = all(
                p.dataoffsets[0] == page.dataoffsets[0] + i * page.nbytes for i, p in enumerate(pages)
            )
            is_plain = page.is_final and stored.kind != "b" and self._greys is None and not self._in_colour
            if is_plain and in_line:
                dtype = stored.newbyteorder(tiff.byteorder)
                self.simpler = BlockReader(
                    Block(path, page.dataoffsets[0], self.shape, dtype, scale=self._scale)
                )
            elif frames == 1 and page.nbytes <= KEEP_WHOLE_BYTES:  # This saves parsing the file again.
                self.simpler = InMemory(self._decoded(page))

    def read(self, start: int, stop: int) -> NDArray[Any]:
        frames = np.empty((stop - start, *self.shape[1:]), self.dtype)
        with self._open() as tiff:
            for i in range(start, stop):
                page = tiff.pages[self._pages[i // self._depth]]
                frames[i - start] = self._decoded(page).reshape(-1, *self.shape[1:])[i % self._depth]
        return frames

    def _decoded(self, page: Any) -> NDArray[Any]:
        try:
            values = np.asarray(page.asarray(maxworkers=1))
            return self._meant(as_grey(values) if self._in_colour else values)
        except (ValueError, ImportError, NotImplementedError) as error:
            if not any(words in str(error) for words in ("not supported", "requires", "not a known")):
                raise
            raise InputError(f"it cannot be decoded ({error}); save it plain, or with deflate") from error

    def _meant(self, stored: NDArray[Any]) -> NDArray[Any]:
        return scaled(stored if self._greys is None else self._greys[stored.astype(np.intp)], self._scale)

    @contextmanager
    def _open(self) -> Iterator[Any]:
        import tifffile

        # tifffile only logs a broken chain of pages, and goes on with those before the break.
        faults: list[str] = []
        complaints = itertools.count()

        def note(message: str) -> None:
            if next(complaints) > _MOST_COMPLAINTS:
                raise _Endless(message)
            if not faults and ("page offset" in message or "corrupt" in message):
                faults.append(message)

        _listen_to_tifffile()
        _READING.note = note
        try:
            with tifffile.TiffFile(self.path) as tiff:
                yield tiff
        except (InputError, MemoryError, PermissionError, FileNotFoundError):
            raise
        except (Exception, _Endless) as error:  # Each codec and each damaged tag has an exception of its own.
            faults.append(str(error))
        finally:
            _READING.note = None
        if faults:
            raise InputError(f"{self.path}: it is damaged or cut, or is no TIFF ({faults[0]}); copy it again")


def _check_pages(pages: list[Any], size_bytes: int) -> None:
    if any(page.shape != pages[0].shape or page.dtype != pages[0].dtype for page in pages):
        raise InputError("its pages differ in size or type; keep only the frames")
    for page in pages:
        # tifffile would fill what no strip holds with zeros, however large the header says that it is.
        if not page.is_final and min(len(page.dataoffsets), len(page.databytecounts)) < math.prod(
            page.chunked
        ):
            raise InputError("it lacks some of its strips or tiles; copy it again")
        ends = [start + count for start, count in zip(page.dataoffsets, page.databytecounts, strict=False)]
        if page.is_final:  # Some writers count the last strip as a full one.
            ends = [page.dataoffsets[0] + page.nbytes]
        if max(ends) > size_bytes:
            raise InputError("the file is cut; copy it again")


def _imagej_scale(metadata: dict[str, Any]) -> tuple[float, float]:
    """ImageJ stores signed 16-bit values as unsigned ones, with a line that maps them back."""
    function = metadata.get("cf", _IMAGEJ_NO_CALIBRATION)
    if function == _IMAGEJ_NO_CALIBRATION:
        return 1.0, 0.0
    if function != _IMAGEJ_STRAIGHT_LINE:
        raise InputError(f"it has ImageJ's calibration curve cf={function}; save it as 32-bit")
    return float(metadata.get("c1", 1)), float(metadata.get("c0", 0))


def _greys(tiff: Any) -> NDArray[Any] | None:
    """What each index stands for. ImageJ's palettes and coloured ones only show the indices."""
    page = tiff.pages.first
    if int(page.photometric) != _PALETTE or tiff.is_imagej or page.colormap is None:
        return None
    red, green, blue = page.colormap
    if not (np.array_equal(red, green) and np.array_equal(red, blue)):
        return None
    return np.asarray(red >> 8 if len(red) <= 256 and red.max() > 255 else red, page.dtype)
