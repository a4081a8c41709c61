"""What CT slices and projections in DICOM share: knowing a file, its tags frame by frame, and its pixels."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from wambte._values import Doubles
from wambte.errors import InputError
from wambte.system.files import check_fits

CT_IMAGE = "1.2.840.10008.5.1.4.1.1.2"
_GROUPS = (
    "PixelMeasuresSequence", "PlaneOrientationSequence", "PlanePositionSequence",
    "PixelValueTransformationSequence", "PositionerPositionSequence", "XRayGeometrySequence",
    "FramePixelDataPropertiesSequence", "FrameAcquisitionSequence", "FieldOfViewSequence",
    "XRayFilterSequence",
)  # fmt: skip
"""The functional groups in which an enhanced image keeps the tags that are used here."""
_DEFERRED_BYTES = 2**12


def is_dicom(file: Path) -> bool:
    """By its content, since most have no suffix. Some lack the preamble, and begin with their first tag."""
    if file.name.startswith(".") or not file.is_file():
        return False
    if file.suffix.lower() in (".dcm", ".ima"):
        return True
    with file.open("rb") as stream:
        head = stream.read(256)
    if head.startswith((b"II*\0", b"MM\0*")) and file.suffix.lower() in (".tif", ".tiff"):
        return False
    return head[128:132] == b"DICM" or (head[:2] in (b"\2\0", b"\x08\0") and b"1.2.840.10008." in head)


class DicomFile:
    """Its tags are read at once, and its pixels when they are asked for."""

    def __init__(self, path: Path) -> None:
        import pydicom

        self.path = path
        with self._errors():
            self._tags = pydicom.dcmread(str(path), defer_size=_DEFERRED_BYTES, force=True)

    def get(self, name: str, frame: int = 0) -> Any:
        """A tag's value for this frame, wherever the file keeps it, or None if it is absent or empty."""
        with self._errors():
            own, shared = (
                self._tags.get(f"{kind}FunctionalGroupsSequence") for kind in ("PerFrame", "Shared")
            )
            items = [*(own[frame : frame + 1] if own else ()), *(shared or ())]
            places = [inner for item in items for group in _GROUPS for inner in item.get(group) or ()]
            exposures = self._tags.get("ExposureSequence") or ()  # An RT Image has one, or one a frame.
            places += exposures[frame : frame + 1] if len(exposures) > 1 else ()
            values = (
                place.get(name) for place in (*places, self._tags, *exposures[:1], self._tags.file_meta)
            )
            return next((value for value in values if value is not None and value != ""), None)

    def numbers(self, name: str, count: int | None, frame: int = 0, default: Any = None) -> Doubles:
        """So many finite numbers, or with None as many as there are."""
        value = self.get(name, frame)
        try:
            values = np.array(default if value is None else value, np.float64).ravel()
        except (TypeError, ValueError):
            values = np.array([np.nan])
        if count not in (None, values.size) or not values.size or not np.isfinite(values).all():
            raise InputError(f"{self.path.name} has no usable {name}; export it again")
        return values

    def number(self, name: str, frame: int = 0, default: float | None = None) -> float:
        return float(self.numbers(name, 1, frame, default)[0])

    @property
    def kind(self) -> str:
        """The UID of its SOP class."""
        return str(self.get("SOPClassUID") or self.get("MediaStorageSOPClassUID") or "")

    @property
    def is_no_image(self) -> bool:
        """True of a directory, plan, structure set or report, but not of an image that is cut."""
        from pydicom.uid import UID

        with self._errors():
            name = UID(self.kind).name
        return self.get("Rows") is None and "Storage" in name and "Image" not in name

    @property
    def shape(self) -> tuple[int, int, int]:
        frames = self.number("NumberOfFrames", default=1)
        return max(int(frames), 1), int(self.number("Rows")), int(self.number("Columns"))

    @property
    def dtype(self) -> np.dtype[Any]:
        if (bits := int(self.number("BitsAllocated"))) not in (8, 16, 32):
            raise InputError(f"BitsAllocated is {bits}; export it with 16 bits")
        return np.dtype(f"{'i' if self.get('PixelRepresentation') else 'u'}{bits // 8}")

    def stored(self, frame: int) -> NDArray[Any]:
        """A frame's numbers, before any rescale. MONOCHROME1 tells only how to show them."""
        from pydicom.pixels.utils import pixel_array
        from pydicom.uid import ImplicitVRLittleEndian

        in_colour = self.get("PhotometricInterpretation") == "PALETTE COLOR"
        if in_colour or self.number("SamplesPerPixel", default=1) != 1:
            raise InputError("it is a colour image; keep only the grey ones")
        check_fits(self.shape[1:], 8, self.path)
        try:
            with warnings.catch_warnings(action="ignore"):
                known = "TransferSyntaxUID" in self._tags.file_meta
                syntax = self._tags.file_meta.setdefault("TransferSyntaxUID", ImplicitVRLittleEndian).value
                if "JPEG" in syntax.name:
                    values = self._from_jpeg(frame, syntax.name)
                elif known and self.shape[0] > 1 and self._tags.preamble and not syntax.is_deflated:
                    values = pixel_array(self.path, index=frame)  # Reads that frame alone.
                else:
                    values = pixel_array(self._tags, index=frame)
                return np.asarray(values, self.dtype).reshape(self.shape[1:])
        except (InputError, MemoryError, PermissionError):
            raise
        except Exception as error:  # Each codec has exceptions of its own.
            raise InputError(f"its pixels are cut, missing or damaged ({error}); copy it again") from error

    def rescaled(self, stored: NDArray[Any], frame: int) -> NDArray[np.float32]:
        """Through the modality's table, or its slope and intercept."""
        if self.get("ModalityLUTSequence"):
            from pydicom.pixels.processing import apply_modality_lut

            with self._errors():
                return np.asarray(apply_modality_lut(stored, self._tags), np.float32)
        slope, intercept = self.number("RescaleSlope", frame, 1), self.number("RescaleIntercept", frame, 0)
        return np.asarray(stored * slope + intercept, np.float32)

    def _from_jpeg(self, frame: int, syntax_name: str) -> NDArray[Any]:
        import imagecodecs
        from pydicom.encaps import get_frame

        data = get_frame(self._tags.PixelData, frame, number_of_frames=self.shape[0])
        if b"\xff\xd9" not in data[-16:]:  # Some codecs fill what is missing with grey.
            raise ValueError("the JPEG stream has no end")
        codec = "jpeg2k" if "2000" in syntax_name else "jpegls" if "JPEG-LS" in syntax_name else "jpeg"
        values = getattr(imagecodecs, f"{codec}_decode")(data).astype(self.dtype)
        spare = 8 * self.dtype.itemsize - int(self.number("BitsStored"))
        return np.asarray(values << spare >> spare)  # JPEG has no sign, so the top stored bit gives it.

    @contextmanager
    def _errors(self) -> Iterator[None]:
        with warnings.catch_warnings(action="ignore"):  # Scanners bend the standard in many harmless ways.
            try:
                yield
            except (InputError, PermissionError, MemoryError):
                raise
            except (
                Exception
            ) as error:  # pydicom decodes a tag on first use; a damaged one may raise anything.
                raise InputError(f"{self.path.name} is damaged ({error}); copy it again") from error
