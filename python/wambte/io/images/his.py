"""Elekta's .his frames: a header, then 16-bit values that are 65535 less the signal."""

import struct
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from wambte.errors import InputError
from wambte.io.images.blocks import Block, BlockReader
from wambte.io.images.stack import three_axes

_HEADER = struct.Struct("<2H6x6H10xH34x")
_MAGIC = 0x7000
_WIDER_TYPES = (2, 8, 16, 32)  # Doubles, and 32-bit integers. Elekta writes 4, for 16 bits.


class HisReader:
    def __init__(self, path: Path) -> None:
        with path.open("rb") as file:
            header = file.read(_HEADER.size)
        if len(header) < _HEADER.size:
            raise InputError("the file is cut; copy it again")
        magic, size, more, left, top, right, bottom, frames, kind = _HEADER.unpack(header)
        if (magic, size) != (_MAGIC, _HEADER.size):
            raise InputError(
                "it does not begin as a .his file does; copy it again, or give its layout as raw"
            )
        self.shape, self.dtype = three_axes((frames, bottom - top + 1, right - left + 1)), np.dtype(np.uint16)
        block = Block(path, size + more, self.shape, np.dtype("<u2"))
        if kind in _WIDER_TYPES and path.stat().st_size >= block.offset + 2 * block.size_bytes:
            raise InputError(f"its numbers are of type {kind}, not Elekta's 16 bits; give its layout as raw")
        self._stored = BlockReader(block)

    def read(self, start: int, stop: int) -> NDArray[Any]:
        return ~self._stored.read(start, stop)
