"""One image file of any format, opened as frames."""

import math
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from wambte._values import choice, whole
from wambte.errors import InputError
from wambte.io.images import dicom_files, itk, pictures, tiff, varian
from wambte.io.images.blocks import Block, BlockReader
from wambte.io.images.dicom_frames import DicomReader
from wambte.io.images.headers import ITK_SUFFIXES, locate
from wambte.io.images.his import HisReader
from wambte.io.images.stack import InMemory, Reader
from wambte.io.images.txrm import TxrmReader
from wambte.system.files import blame, check_fits, suffix_of

TIFF_SUFFIXES = (".tif", ".tiff")
HDF5_SUFFIXES = (".h5", ".hdf5", ".hdf", ".nx", ".nxs")
RAW_SUFFIXES = (".raw", ".bin", ".dat", ".img")
IMAGE_SUFFIXES = (*TIFF_SUFFIXES, *ITK_SUFFIXES, ".npy", ".png", ".dcm")
SCANNER_SUFFIXES = (".his", ".xim", ".hnd", ".txrm", ".xrm", ".bmp")
"""Read by their own headers, unless `raw` is given."""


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
        if suffix in (*TIFF_SUFFIXES, ".png", ".bmp"):
            return _open_picture(path, suffix in TIFF_SUFFIXES)
        if suffix in (".xim", ".hnd"):
            return InMemory(varian.read_frame(path))
        if suffix in (".his", ".txrm", ".xrm"):
            return HisReader(path) if suffix == ".his" else TxrmReader(path)
        if (block := locate(path)) is not None:
            return BlockReader(block, keep)
        if suffix == ".npy":
            check_fits([path.stat().st_size], 2, path)
            return InMemory(np.load(path, allow_pickle=False))
        return DicomReader(path) if dicom_files.is_dicom(path) else itk.read_whole(path)


def _open_picture(path: Path, named_tiff: bool) -> Reader:
    """A whole file may have the suffix of another format."""
    try:
        return tiff.open_tiff(path) if named_tiff else pictures.read_picture(path)
    except InputError:
        with path.open("rb") as file:
            head = file.read(4)
        if named_tiff and head.startswith((b"\x89PNG", b"BM")):
            return pictures.read_picture(path)
        if not named_tiff and head.startswith((b"II", b"MM")):
            return tiff.open_tiff(path)
        raise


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
