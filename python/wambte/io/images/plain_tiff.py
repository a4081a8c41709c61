"""The TIFF that scanners write: one grey frame, in plain or deflated strips.

A scan has thousands, and tifffile takes several times longer to parse a small one than to read it.
Any file that is not exactly of this kind, or not whole, is left to tifffile.
"""

import re
import struct
import zlib
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from wambte.io.images.blocks import KEEP_WHOLE_BYTES
from wambte.io.images.stack import scaled

_WIDTH, _LENGTH, _BITS, _COMPRESSION, _PHOTOMETRIC, _FILL_ORDER, _DESCRIPTION = (
    256, 257, 258, 259, 262, 266, 270
)  # fmt: skip
_OFFSETS, _SAMPLES, _STRIP_ROWS, _BYTE_COUNTS, _PREDICTOR, _TILE_WIDTH, _SAMPLE_FORMAT, _DEPTH = (
    273, 277, 278, 279, 317, 322, 339, 32997
)  # fmt: skip
_NONE, _DEFLATE = 1, (8, 32946)
_FIELD_TYPES = {3: "H", 4: "I"}
_SAMPLE_TYPES = {
    **{(1, 8 * size): f"u{size}" for size in (1, 2, 4)},
    **{(2, 8 * size): f"i{size}" for size in (1, 2, 4)},
    (3, 32): "f4",
}


def read_plain(path: Path) -> NDArray[Any] | None:
    if path.stat().st_size > KEEP_WHOLE_BYTES:
        return None
    with path.open("rb") as file:
        head = file.read(8)
        order = {b"II*\0": "<", b"MM\0*": ">"}.get(head[:4])
        if order is None:
            return None
        try:
            file.seek(struct.unpack_from(order + "I", head, 4)[0])
            (count,) = struct.unpack(order + "H", file.read(2))
            entries = file.read(12 * count)
            if file.read(4) != bytes(4):  # There is a second page.
                return None
            file.seek(0)
            return _frame(file.read(), order, entries)
        except (struct.error, zlib.error, KeyError, ValueError):
            return None


def _frame(data: bytes, order: str, entries: bytes) -> NDArray[Any] | None:
    tags = {code: rest for code, *rest in struct.iter_unpack(order + "HHI4s", entries)}

    def field(code: int, item_bytes: int) -> bytes:
        size, inline = tags[code][1] * item_bytes, tags[code][2]
        (start,) = struct.unpack(order + "I", inline)
        return bytes(inline[:size] if size <= 4 else data[start : start + size])

    def values(code: int) -> tuple[int, ...]:
        kind = _FIELD_TYPES[tags[code][0]]
        return struct.unpack(f"{order}{tags[code][1]}{kind}", field(code, struct.calcsize(kind)))

    def value(code: int, default: int | None = None) -> int:
        (only,) = values(code) if code in tags or default is None else (default,)
        return only

    description = field(_DESCRIPTION, 1) if _DESCRIPTION in tags else b""
    rows, columns, compression = value(_LENGTH), value(_WIDTH), value(_COMPRESSION, _NONE)
    dtype = np.dtype(order + _SAMPLE_TYPES[value(_SAMPLE_FORMAT, 1), value(_BITS)])
    row_bytes, strip_rows = columns * dtype.itemsize, min(value(_STRIP_ROWS, rows), rows)
    if (
        any(value(code, 1) != 1 for code in (_SAMPLES, _FILL_ORDER, _PREDICTOR, _DEPTH))
        or value(_PHOTOMETRIC, 1) > 1
        or compression not in (_NONE, *_DEFLATE)
        or _TILE_WIDTH in tags
        or description.startswith((b"ImageJ", b"SCIFIO"))
        or not 0 < rows * row_bytes <= KEEP_WHOLE_BYTES
        or len(data) >= 2 * rows * row_bytes + 2**12  # More frames may follow the only page.
        or b"truncated" in description
    ):
        return None
    strips: list[bytes | memoryview] = []
    for first, start, count in zip(
        range(0, rows, strip_rows), values(_OFFSETS), values(_BYTE_COUNTS), strict=True
    ):
        size = min(strip_rows, rows - first) * row_bytes
        strip: bytes | memoryview = memoryview(data)[start : start + count]
        if compression != _NONE:
            inflater = zlib.decompressobj()
            strip = inflater.decompress(strip, size + 1)
            if not inflater.eof:
                return None
        if len(strip) != size:
            return None
        strips.append(strip)
    values_read = np.frombuffer(strips[0] if len(strips) == 1 else b"".join(strips), dtype)
    return scaled(values_read.reshape(rows, columns), described_scale(description.decode("latin-1")))


def described_scale(description: str) -> tuple[float, float]:
    """Tescan's and Octopus's software stores real numbers as whole ones, and says how in the description."""
    told = re.match(r"\s*slope\s*=\s*([-+.\deE]+)\s+offset\s*=\s*([-+.\deE]+)", description)
    return (float(told[1]) or 1.0, float(told[2])) if told else (1.0, 0.0)
