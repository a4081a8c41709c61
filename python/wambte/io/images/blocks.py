"""Images that lie in a file as one block of numbers, plain or deflated, read a few frames at a time.

Nothing is memory-mapped: mapped pages count as resident, and a file cut meanwhile would kill the process.
"""

import math
import threading
import zlib
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from wambte.errors import InputError
from wambte.io.images.stack import scaled

KEEP_WHOLE_BYTES = 64 * 2**20
_PIECE_BYTES = 2**22
_BOOKMARK_BYTES = 2**24  # A bookmark holds about 40 kB.
_MOST_DEFLATE_RATIO = 1040


@dataclass(frozen=True)
class Block:
    """Where the numbers are. `shape` is frames, rows, columns."""

    path: Path
    offset: int
    shape: tuple[int, int, int]
    dtype: np.dtype[Any]
    deflated: bool = False
    skip: int = 0
    """Bytes before the numbers, after inflating."""
    scale: tuple[float, float] = (1.0, 0.0)

    @property
    def size_bytes(self) -> int:
        return math.prod(self.shape) * self.dtype.itemsize

    def check_whole(self) -> None:
        if not self.path.is_file():
            raise InputError(f"{self.path}: this is no file; name the one with the values")
        have = self.path.stat().st_size - self.offset
        if (
            min(self.offset, self.skip) < 0
            or have * (_MOST_DEFLATE_RATIO if self.deflated else 1) < self.size_bytes
        ):
            raise InputError(
                f"{self.path}: the file is cut: {' x '.join(map(str, self.shape))} values of "
                f"{self.dtype.name} need {self.size_bytes} bytes, and it has {max(have, 0)}; copy it again, "
                "or mend the size"
            )


class BlockReader:
    def __init__(self, block: Block, keep: bool = True) -> None:
        block.check_whole()
        self.block, self.shape, self.path = block, block.shape, block.path
        self.dtype = block.dtype.newbyteorder("=") if block.scale == (1.0, 0.0) else np.dtype(np.float32)
        self._keep = keep and block.deflated and block.size_bytes <= KEEP_WHOLE_BYTES
        self._whole: NDArray[Any] | None = None
        self._lock = threading.Lock()
        self._bookmarks: dict[int, tuple[int, Any]] = {}
        self._latest: dict[int, tuple[int, Any]] = {}

    def __reduce__(self) -> tuple[Any, ...]:
        return BlockReader, (self.block, self._keep)

    def read(self, start: int, stop: int) -> NDArray[Any]:
        if not self._keep:
            return self._read(start, stop)
        if self._whole is None:
            self._whole = self._read(0, self.shape[0])
        return self._whole[start:stop].copy()

    def _read(self, start: int, stop: int) -> NDArray[Any]:
        block = self.block
        frames = np.empty((stop - start, *self.shape[1:]), block.dtype)
        target = memoryview(frames.reshape(-1).view(np.uint8))  # type: ignore[arg-type]
        frame_bytes = block.size_bytes // self.shape[0]
        if block.deflated:
            with self._lock:
                got = self._inflate(block.skip + start * frame_bytes, target, stop == self.shape[0])
        else:
            with block.path.open("rb") as file:
                file.seek(block.offset + start * frame_bytes)
                got = file.readinto(target)
        if got < len(target):
            raise InputError(
                f"{block.path}: the file is cut, at or before frame {start + got // frame_bytes}; copy it "
                "again"
            )
        if not block.dtype.isnative:
            frames = frames.byteswap(inplace=True).view(block.dtype.newbyteorder("="))
        return scaled(frames, block.scale)

    def _inflate(self, first: int, target: memoryview, is_last: bool) -> int:
        """Fills `target` from the nearest earlier place where the inflater's state was kept."""
        marks = self._bookmarks | self._latest
        at = max((place for place in marks if place <= first), default=0)
        offset, state = marks.get(at) or (self.block.offset, _inflater())
        state, end = state.copy(), first + len(target)
        with self.block.path.open("rb") as file:
            # Past the last frame it reads on to the checksum.
            while at < end or (is_last and not state.eof):
                state = _inflater() if state.eof else state  # Parallel gzip tools join several streams.
                file.seek(offset)
                packed = file.read(_PIECE_BYTES // 4)
                try:
                    piece = state.decompress(
                        packed, min(_PIECE_BYTES, end - at) if at < end else _PIECE_BYTES
                    )
                except zlib.error as error:
                    raise InputError(f"{self.path}: the data is damaged ({error}); copy it again") from error
                if not piece and not packed:
                    break
                offset += len(packed) - len(state.unused_data if state.eof else state.unconsumed_tail)
                low, high = max(at, first), min(at + len(piece), end)
                if low < high:
                    target[low - first : high - first] = memoryview(piece)[low - at : high - at]
                if (at + len(piece)) // _BOOKMARK_BYTES > at // _BOOKMARK_BYTES:
                    place = at + len(piece)
                    if all(known // _BOOKMARK_BYTES != place // _BOOKMARK_BYTES for known in self._bookmarks):
                        self._bookmarks[place] = (offset, state.copy())
                at += len(piece)
        self._latest = {at: (offset, state)}
        return min(max(at - first, 0), len(target))


def _inflater() -> Any:
    return zlib.decompressobj(zlib.MAX_WBITS + 32)  # Takes a zlib or a gzip header.
