"""Zeiss's .txrm and .xrm: a Microsoft compound file with a stream for each frame and each setting."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from wambte.errors import InputError
from wambte.io.images.stack import InMemory, Stack, three_axes
from wambte.system.files import blame

_TYPES = {3: "u1", 5: "<u2", 10: "<f4"}
_FRAMES_A_FOLDER = 100


class TxrmReader:
    def __init__(self, path: Path) -> None:
        self.path, self._lock = path, threading.Lock()
        self._container: Any = None
        sizes = [self._whole(f"ImageInfo/{name}") for name in ("NoOfImages", "ImageHeight", "ImageWidth")]
        if len(taken := self.numbers("ImageInfo/ImagesTaken", "<i4")) and taken[0] > 0:
            sizes[0] = min(sizes[0], int(taken[0]))  # A scan may have been stopped early.
        self.shape = three_axes(sizes)
        self._stored = self._type("ImageInfo/DataType")
        self.dtype = self._stored.newbyteorder("=")

    def __reduce__(self) -> tuple[Any, ...]:
        return TxrmReader, (self.path,)

    def read(self, start: int, stop: int) -> NDArray[Any]:
        names = (f"ImageData{i // _FRAMES_A_FOLDER + 1}/Image{i + 1}" for i in range(start, stop))
        return np.array([self._frame(name, self._stored) for name in names], self.dtype)

    def numbers(self, name: str, dtype: Any = "<f4") -> NDArray[Any]:
        """Those of a stream; none if it is missing."""
        with self._opened() as container:
            data = container.openstream(name).read() if container.exists(name) else b""
        return np.frombuffer(data, dtype, len(data) // np.dtype(dtype).itemsize)

    def references(self) -> Stack | None:
        """The open-beam frames, if the file has any."""
        for folder, names in (
            ("MultiReferenceData", [f"Image{i + 1}" for i in range(_FRAMES_A_FOLDER)]),
            ("ReferenceData", ["Image"]),
        ):
            with self._opened() as container:
                found = [f"{folder}/{name}" for name in names if container.exists(f"{folder}/{name}")]
                kinds = [f"{folder}/DataType", f"{folder}/ImageInfo/DataType", "ReferenceData/DataType"]
                kind = next(filter(container.exists, kinds), "ImageInfo/DataType")
            if found:
                frames = np.array([self._frame(name, self._type(kind)) for name in found])
                return Stack(InMemory(frames), [self.path])
        return None

    def _frame(self, name: str, dtype: np.dtype[Any]) -> NDArray[Any]:
        values, (_, rows, columns) = self.numbers(name, dtype), self.shape
        if values.size != rows * columns:
            raise InputError(
                f"{self.path}: {name} holds {values.size} values for {rows} x {columns} pixels; copy it again"
            )
        return values.reshape(rows, columns)

    def _whole(self, name: str) -> int:
        if not len(values := self.numbers(name, "<i4")):
            raise InputError(f"it has no {name}; give the scanner's .txrm file")
        return int(values[0])

    def _type(self, name: str) -> np.dtype[Any]:
        if (code := self._whole(name)) not in _TYPES:
            raise InputError(f"{name} is {code}, which is no known type; export the frames as TIFF")
        return np.dtype(_TYPES[code])

    @contextmanager
    def _opened(self) -> Iterator[Any]:
        """The file's tables take seconds to parse if it is large, so they are kept; its handle is not."""
        import olefile

        with self._lock, blame(self.path), self.path.open("rb") as file:
            try:
                if self._container is None:
                    self._container = olefile.OleFileIO(file)
                self._container.fp = file
                yield self._container
            except (InputError, MemoryError):
                raise
            except Exception as error:  # A damaged table may raise anything.
                raise InputError(f"it is damaged or cut, or is no .txrm ({error}); copy it again") from error
