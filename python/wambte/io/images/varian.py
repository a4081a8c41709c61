"""Varian's frames: .xim from TrueBeam and later, and .hnd from the On-Board Imager.

Both store the first row and one more pixel as 32-bit numbers. Each later pixel is a difference from
left + above - above left, in 1, 2 or 4 bytes, as a table with two bits a pixel says.
"""

import os
import struct
from dataclasses import dataclass
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
from numpy.typing import NDArray

from wambte.errors import InputError
from wambte.system.files import suffix_of

_HND_HEADER_BYTES = 1024
_HND_SIZE_AT, _HND_NUMBERS_AT = 120, 168
_HND_NUMBERS = {
    "SAD": 1, "SFD": 2, "IDUPosLat": 15, "IDUResolutionX": 23, "IDUResolutionY": 24, "XRayKV": 29,
    "CTProjectionAngle": 33, "CTNormChamber": 34,
}  # fmt: skip
_XIM_SCALARS = {0: "<i", 1: "<d"}
_XIM_ARRAYS = (2, 4, 5)  # Text, doubles and integers, after their length in bytes.
_CUT = "the file is cut or damaged; copy it again"


@dataclass(frozen=True)
class Header:
    rows: int
    columns: int
    """Both are 0 in the empty .xim files that begin or end some scans."""
    properties: dict[str, float]
    table: tuple[int, int] | None
    """The start and length in bytes. None if the pixels are not compressed."""
    pixels: tuple[int, int]
    pixel_bytes: int = 4


def read_header(path: Path) -> Header:
    with path.open("rb") as file:
        try:
            return _xim_header(file) if suffix_of(path) == ".xim" else _hnd_header(file)
        except struct.error:
            raise InputError(_CUT) from None


def read_frame(path: Path) -> NDArray[Any]:
    header = read_header(path)
    count, data = header.rows * header.columns, path.read_bytes()
    if not count:
        raise InputError("it holds no image; leave it out, as `wambte import` does")
    pixels = data[header.pixels[0] : sum(header.pixels)]
    if header.table is not None:
        values = _unpacked(data[header.table[0] : sum(header.table)], pixels, header.rows, header.columns)
    elif header.pixel_bytes in (1, 2, 4) and len(pixels) == count * header.pixel_bytes:
        values = np.frombuffer(pixels, {1: "u1", 2: "<u2", 4: "<i4"}[header.pixel_bytes]).astype(np.int32)
    else:
        raise InputError(_CUT)
    return values.reshape(header.rows, header.columns)


def _take(file: BinaryIO, layout: str) -> tuple[Any, ...]:
    return struct.unpack(layout, file.read(struct.calcsize(layout)))


def _span(file: BinaryIO, item_bytes: int = 1) -> tuple[int, int]:
    """Passes over a count and so many items, and gives their start and length."""
    length = _take(file, "<I")[0] * item_bytes
    if file.seek(length, os.SEEK_CUR) > os.fstat(file.fileno()).st_size:
        raise InputError(_CUT)
    return file.tell() - length, length


def _xim_header(file: BinaryIO) -> Header:
    mark, _, columns, rows, _, pixel_bytes, compressed = _take(file, "<8s6I")
    if not mark.startswith(b"VMS.XI"):
        raise InputError("it does not begin as a .xim file does; copy it again")
    table = _span(file) if compressed else None
    pixels = _span(file)
    if compressed:
        _take(file, "<I")  # The size when unpacked.
    _span(file, 4)  # A histogram.
    properties = {}
    for _ in range(_take(file, "<I")[0]):
        start, length = _span(file)
        file.seek(start)
        name, (kind,) = file.read(length).decode("latin-1"), _take(file, "<I")
        if kind in _XIM_SCALARS:
            properties[name] = float(_take(file, _XIM_SCALARS[kind])[0])
        elif kind in _XIM_ARRAYS:
            _span(file)
        else:
            raise InputError(f"its property {name[:40]!r} has the unknown type {kind}; copy it again")
    return Header(rows, columns, properties, table, pixels, pixel_bytes)


def _hnd_header(file: BinaryIO) -> Header:
    header = file.read(_HND_HEADER_BYTES)
    columns, rows = struct.unpack_from("<2I", header, _HND_SIZE_AT)
    numbers = struct.unpack_from("<35d", header, _HND_NUMBERS_AT)
    table_bytes = -(-max(rows - 1, 0) * columns // 4)
    start = _HND_HEADER_BYTES + table_bytes
    pixels = start, os.fstat(file.fileno()).st_size - start
    properties = {name: numbers[place] for name, place in _HND_NUMBERS.items()}
    return Header(rows, columns, properties, (_HND_HEADER_BYTES, table_bytes), pixels)


def _unpacked(table: bytes, pixels: bytes, rows: int, columns: int) -> NDArray[np.int32]:
    plain, count = columns + 1, rows * columns
    if rows < 2 or 4 * len(table) < count - plain or len(pixels) < 3 * plain + count:
        raise InputError(_CUT)
    codes = (np.frombuffer(table, np.uint8)[:, None] >> np.array([0, 2, 4, 6], np.uint8) & 3).ravel()[
        : count - plain
    ]
    widths = np.concatenate([np.full(plain, 4, np.uint8), np.uint8(1) << codes])
    ends = np.cumsum(widths, dtype=np.int64)
    if widths.max() > 4 or ends[-1] > len(pixels):
        raise InputError(_CUT)
    # The four bytes that end where a number does, shifted down to it, keep its sign.
    words = np.ndarray((len(pixels) - 3,), "<i4", pixels, strides=(1,))
    steps = words[ends - 4] >> (32 - 8 * widths).astype(np.int32)
    # A difference is the change, from one pixel to the next, in the rise from the row above.
    steps[columns : columns + 1] -= steps[0]
    np.cumsum(steps[columns:], out=steps[columns:])
    return np.asarray(np.cumsum(steps.reshape(rows, columns), axis=0, dtype=np.int32))
