"""Projections in DICOM: one a file, or many."""

import functools
import logging
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from wambte.errors import InputError
from wambte.io.images.dicom_files import DicomFile
from wambte.system.files import blame

log = logging.getLogger("wambte")

_ORDERS = (
    ("InstanceNumber",),
    ("AcquisitionDateTime",),
    ("AcquisitionDate", "AcquisitionTime"),
    ("ContentDate", "ContentTime"),
    ("AcquisitionNumber",),
)
_ANGLES = (("GantryAngle",), ("PositionerPrimaryAngle",))


class DicomReader:
    def __init__(self, path: Path) -> None:
        self._file = file = DicomFile(path)
        self.shape = file.shape
        has_table = bool(file.get("ModalityLUTSequence"))
        slope = file.number("RescaleSlope", default=1)
        self._as_stored = not has_table and all(
            (file.number("RescaleSlope", i, 1), file.number("RescaleIntercept", i, 0)) == (1, 0)
            for i in range(min(self.shape[0], len(file.get("PerFrameFunctionalGroupsSequence") or [0])))
        )
        self.dtype = file.dtype if self._as_stored else np.dtype(np.float32)
        # The standard has a logarithmic image carry the table that makes it linear again.
        relationship = str(file.get("PixelIntensityRelationship") or "LIN").upper()
        linear = relationship == "LIN" or (relationship == "LOG" and has_table)
        self.not_counts = None if linear else f"PixelIntensityRelationship is {relationship}"
        falling = file.number("PixelIntensityRelationshipSign", default=1) < 0
        self._inverted = falling and linear and slope > 0 and not has_table
        if self._inverted:
            _tell_inverted(path.parent)

    def __reduce__(self) -> tuple[Any, ...]:
        return DicomReader, (self._file.path,)

    def read(self, start: int, stop: int) -> NDArray[Any]:
        with blame(self._file.path):
            return np.array([self._frame(frame) for frame in range(start, stop)], self.dtype)

    def _frame(self, frame: int) -> NDArray[Any]:
        stored = self._file.stored(frame)
        if self._inverted:
            bits = min(int(self._file.number("BitsStored")), 8 * stored.itemsize)
            stored = ~stored if stored.dtype.kind == "i" else 2**bits - 1 - stored
        return stored if self._as_stored else self._file.rescaled(stored, frame)


@functools.lru_cache(maxsize=8)
def _tell_inverted(folder: Path) -> None:
    log.warning(
        "%s: PixelIntensityRelationshipSign is -1, so the signal is taken as the largest value that "
        "BitsStored allows, less the stored one",
        folder,
    )


def in_taken_order(files: Sequence[Path]) -> list[Path]:
    """The images among these DICOM files, by the first tag that tells them all apart, or else as given."""
    images = [image for image in map(DicomFile, files) if not image.is_no_image]
    if not images:
        raise InputError(f"{files[0].parent}: its DICOM files hold no image; give the projections' folder")
    # A UID is no order. Where there are other names, those count for more than an angle that may wrap.
    by_uid = all(re.search(r"\d+\.\d+\.\d+|\d{12}|[0-9a-f]{16}", image.path.name) for image in images)
    for names in _ORDERS + (_ANGLES if by_uid else ()):
        keys = [tuple(_number(image.get(name)) for name in names) for image in images]
        if all(key[-1] > -np.inf for key in keys) and len(set(keys)) == len(keys):
            return [path for _, path in sorted(zip(keys, (image.path for image in images), strict=True))]
    if by_uid and len(images) > 1:
        log.warning(
            "%s: no InstanceNumber, time or angle tells the DICOM files apart, so they are taken by name",
            files[0].parent,
        )
    return [image.path for image in images]


def _number(value: Any) -> float:
    """Dates and times are digits too."""
    match = re.match(r"[-+]?\d+\.?\d*", str(value).replace(":", ""))
    return float(match[0]) if match else -np.inf
