"""One image file of any format, opened as frames."""

import locale
import logging
import math
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from wambte._values import choice, whole
from wambte.errors import InputError
from wambte.io.blocks import KEEP_WHOLE_BYTES, Block, BlockReader
from wambte.io.headers import ITK_SUFFIXES, locate, three_axes
from wambte.system.files import blame, check_fits, suffix_of

TIFF_SUFFIXES = (".tif", ".tiff")
HDF5_SUFFIXES = (".h5", ".hdf5", ".hdf", ".nx", ".nxs")
RAW_SUFFIXES = (".raw", ".bin", ".dat", ".img")
IMAGE_SUFFIXES = (*TIFF_SUFFIXES, *ITK_SUFFIXES, ".npy", ".png", ".dcm")


class Reader(Protocol):
    @property
    def shape(self) -> tuple[int, int, int]: ...

    @property
    def dtype(self) -> np.dtype[Any]: ...

    def read(self, start: int, stop: int) -> NDArray[Any]:
        """A new array of these frames, in the machine's byte order."""


@dataclass(frozen=True)
class Raw:
    """The layout of a file with no header of its own. It holds as many frames as fit."""

    rows: int
    columns: int
    dtype: str
    byte_order: str = "little"
    header_bytes: int = 0


def open_reader(path: Path, raw: Raw | None = None, *, keep: bool = True) -> Reader:
    """`keep` lets a small compressed file stay in memory after the first read."""
    suffix = suffix_of(path)
    with blame(path):
        if raw is not None and suffix not in IMAGE_SUFFIXES:
            return BlockReader(_raw_block(path, raw))
        if suffix in RAW_SUFFIXES and not path.with_suffix(".hdr").exists():
            raise InputError('a raw file does not say its type; state it, like raw = { type = "uint16" }')
        if suffix in TIFF_SUFFIXES:
            tiff = _Tiff(path)
            return tiff if tiff.block is None else BlockReader(tiff.block)
        if (block := locate(path)) is not None:
            return BlockReader(block, keep)
        return _Whole(path)


def _raw_block(path: Path, raw: Raw) -> Block:
    kinds = ("uint8", "int8", "uint16", "int16", "uint32", "int32", "float32", "float64")
    order = "<" if choice(raw.byte_order, "raw.byte_order", ("little", "big")) == "little" else ">"
    dtype = np.dtype(choice(raw.dtype, "raw.type", kinds)).newbyteorder(order)  # type: ignore[arg-type]
    frame = whole(raw.rows, "the raw rows"), whole(raw.columns, "the raw columns")
    size = path.stat().st_size - whole(raw.header_bytes, "raw.header_bytes", 0)
    frames, rest = divmod(size, math.prod(frame) * dtype.itemsize)
    if rest or frames < 1:
        raise InputError(
            f"its {size} bytes of data are no whole number of frames of {frame[0]} rows and {frame[1]} "
            f"columns of {raw.dtype}; the file is cut, or the size, type or header_bytes is wrong"
        )
    return Block(path, raw.header_bytes, (frames, *frame), dtype)


class _Tiff:
    """One frame a page. `block` is set where plain pages lie end to end, as in a large ImageJ stack."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.block: Block | None = None
        self._only: NDArray[Any] | None = None
        with self._open() as tiff:
            page = tiff.pages.first
            if page.samplesperpixel != 1 and int(page.planarconfig) == 1:
                raise InputError(f"it has {page.samplesperpixel} values a pixel; save it as grey values")
            self.dtype = np.dtype(page.dtype).newbyteorder("=")
            if self.dtype.kind not in "biuf":
                raise InputError(f"it holds {self.dtype} values; give real numbers")
            pages = [p for p in tiff.pages if p.shape == page.shape or not p.is_reduced]
            if any(p.shape != page.shape or p.dtype != page.dtype for p in pages):
                raise InputError("its pages differ in size or type; keep only the frames")
            size = path.stat().st_size
            if any(
                a + n > size for p in pages for a, n in zip(p.dataoffsets, p.databytecounts, strict=False)
            ):
                raise InputError("the file is cut; copy it again")
            self._pages = [p.index for p in pages]
            self._depth, rows, columns = three_axes(page.shape)
            frames = len(pages) * self._depth
            if len(pages) == 1 and (tiff.is_imagej or tiff.is_shaped):
                frames = max(frames, tiff.series[0].size // (rows * columns))
            self.shape = frames, rows, columns
            in_line = all(
                p.dataoffsets[0] == page.dataoffsets[0] + i * page.nbytes for i, p in enumerate(pages)
            )
            if page.is_final and in_line and self.dtype.kind != "b":
                dtype = self.dtype.newbyteorder(tiff.byteorder)
                self.block = Block(path, page.dataoffsets[0], self.shape, dtype)
            elif frames == 1 and page.nbytes <= KEEP_WHOLE_BYTES:  # This saves parsing the file again.
                self._only = self._decoded(page).reshape(self.shape)

    def read(self, start: int, stop: int) -> NDArray[Any]:
        if self._only is not None:
            return self._only[start:stop].astype(self.dtype)
        frames = np.empty((stop - start, *self.shape[1:]), self.dtype)
        with self._open() as tiff:
            for i in range(start, stop):
                page = tiff.pages[self._pages[i // self._depth]]
                frames[i - start] = self._decoded(page).reshape(-1, *self.shape[1:])[i % self._depth]
        return frames

    def _decoded(self, page: Any) -> NDArray[Any]:
        try:
            return np.asarray(page.asarray(maxworkers=1))
        except (ValueError, ImportError) as error:
            if "imagecodecs" not in str(error):
                raise
        from PIL import Image  # It comes with Matplotlib, and decodes LZW where tifffile needs an extra.

        with Image.open(self.path) as image:
            image.seek(page.index)
            return np.asarray(image)

    @contextmanager
    def _open(self) -> Iterator[Any]:
        import tifffile

        # tifffile only logs a broken chain of pages, and goes on with those before the break.
        faults: list[str] = []
        thread = threading.get_ident()

        def note(record: logging.LogRecord) -> bool:
            if record.thread == thread and ("page offset" in record.getMessage() or "corrupt" in record.msg):
                faults.append(record.getMessage())
            return record.thread != thread

        logging.getLogger("tifffile").addFilter(note)
        try:
            with tifffile.TiffFile(self.path) as tiff:
                yield tiff
        except (InputError, MemoryError, PermissionError, FileNotFoundError):
            raise
        except Exception as error:  # Each codec and each damaged tag has an exception of its own.
            faults.append(str(error))
        finally:
            logging.getLogger("tifffile").removeFilter(note)
        if faults:
            raise InputError(f"{self.path}: the file is cut, or is no TIFF ({faults[0]}); copy it again")


class _Whole:
    """A format that cannot be read in parts."""

    def __init__(self, path: Path) -> None:
        if suffix_of(path) == ".npy":
            check_fits([path.stat().st_size], 2, path)
            values = np.load(path, allow_pickle=False)
        else:
            import SimpleITK

            reader = itk_header(path)
            check_fits(reader.GetSize(), 12, path)
            with itk_errors():
                values = SimpleITK.GetArrayFromImage(reader.Execute())
        self.shape, self.dtype = three_axes(values.shape), values.dtype.newbyteorder("=")
        self._values = values.reshape(self.shape)

    def read(self, start: int, stop: int) -> NDArray[Any]:
        return np.array(self._values[start:stop], self.dtype, order="C")


def itk_header(path: Path) -> Any:
    """A SimpleITK reader that has read the header and nothing more."""
    import SimpleITK

    reader = SimpleITK.ImageFileReader()
    reader.SetFileName(str(path))
    # ITK picks its reader by the suffix, and knows few in capitals.
    kinds = dict(zip(ITK_SUFFIXES, ("Meta", "Meta", "Nrrd", "Nrrd", "Nifti", "Nifti"), strict=True))
    if kind := kinds.get(suffix_of(path)):
        reader.SetImageIO(kind + "ImageIO")
    with itk_errors():
        reader.ReadImageInformation()
    if reader.GetNumberOfComponents() != 1:
        raise InputError(f"it has {reader.GetNumberOfComponents()} values a pixel; save it as grey values")
    return reader


@contextmanager
def kept_locale() -> Iterator[None]:
    """Some of ITK's formats leave the process in the C locale, where Python takes text as ASCII."""
    before = locale.setlocale(locale.LC_ALL)
    try:
        yield
    finally:
        if locale.setlocale(locale.LC_ALL) != before:
            locale.setlocale(locale.LC_ALL, before)


@contextmanager
def itk_errors() -> Iterator[None]:
    try:
        with kept_locale():
            yield
    except RuntimeError as error:
        reason = str(error).strip().splitlines()[-1].split("ERROR: ")[-1]
        raise InputError(
            f"it cannot be read as an image ({reason}); give TIFF, MetaImage, NRRD, NIfTI or .npy"
        ) from error
