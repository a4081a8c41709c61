"""A DICOM CT series, one slice a file. Its patient coordinates are taken as ours."""

import time
import warnings
from collections import defaultdict
from pathlib import Path
from typing import Any

import numpy as np

from wambte._values import Doubles, Floats
from wambte.describe.volume import Volume, VoxelGrid
from wambte.errors import InputError
from wambte.io.readers import itk_errors, itk_header
from wambte.system.files import blame, check_fits

_SLACK = 0.02  # Of a voxel. Positions are stored as short decimals.
_MOST_STORED = 32767
_CT_IMAGE = "1.2.840.10008.5.1.4.1.1.2"
_USED_TAGS = (
    "Columns", "ImageOrientationPatient", "ImagePositionPatient", "ImageType", "Modality", "NumberOfFrames",
    "PixelPaddingValue", "PixelSpacing", "RescaleIntercept", "RescaleSlope", "Rows", "SeriesDescription",
    "SeriesInstanceUID", "SliceThickness", "SOPClassUID",
)  # fmt: skip


def read_series(path: Path) -> Volume:
    """In HU. `path` is the series' folder, or one of its files if the folder holds several series."""
    slices = _series(path)
    orientation = _shared(slices, "ImageOrientationPatient", 6).reshape(2, 3)
    spacing = _shared(slices, "PixelSpacing", 2)[::-1]
    columns, rows = (int(_shared(slices, name, 1)[0]) for name in ("Columns", "Rows"))
    axes = _orthonormal(orientation)
    positions = np.array([_numbers(header, "ImagePositionPatient", 3) for header in slices])
    order = np.argsort(positions @ axes[2], kind="stable")
    slices, positions = [slices[i] for i in order], positions[order]
    step = _even_step(slices, (positions - positions[0]) @ axes.T, spacing)
    grid = VoxelGrid((columns, rows, len(slices)), (*spacing, step), positions[0], axes)
    check_fits(grid.shape, 4, path)
    values = np.empty(grid.shape, np.float32)
    for z, header in enumerate(slices):
        with blame(_name(header)):
            values[z] = _hounsfield(header)
    return Volume(values, grid)


def write_series(folder: Path, volume: Volume) -> None:
    """As 16-bit CT images of no patient: whole HU, or a finer step for values that are not HU."""
    import pydicom
    from pydicom.uid import ExplicitVRLittleEndian, generate_uid
    from pydicom.valuerep import format_number_as_ds

    def decimals(values: Any) -> list[str]:
        return [format_number_as_ds(float(value)) for value in np.ravel(values)]

    grid, largest = volume.grid, max(-float(volume.values.min()), float(volume.values.max()))
    if not np.isfinite(largest):
        raise InputError("DICOM cannot hold NaN or infinity; replace them")
    in_hu = largest > 50  # No material attenuates 50 per mm at these energies.
    slope = max(float(f"{1.001 * largest / _MOST_STORED:.4g}"), 1.0 if in_hu else 1e-12)
    date, clock = time.strftime("%Y%m%d %H%M%S").split()
    unknown = (
        "PatientName", "PatientID", "PatientBirthDate", "PatientSex", "PatientPosition", "StudyID", "KVP",
        "AccessionNumber", "ReferringPhysicianName", "PositionReferenceIndicator", "Manufacturer",
    )  # fmt: skip
    common: Any = {
        **dict.fromkeys(unknown),
        **{name + "UID": generate_uid() for name in ("StudyInstance", "SeriesInstance", "FrameOfReference")},
        "SOPClassUID": _CT_IMAGE,
        "Modality": "CT",
        "ImageType": ["DERIVED", "SECONDARY", "AXIAL"],
        "SeriesDescription": "wambte",
        "StudyDate": date,
        "StudyTime": clock,
        "SeriesNumber": 1,
        "AcquisitionNumber": 1,
        "ImageOrientationPatient": decimals(grid.axes[:2]),
        "PixelSpacing": decimals(grid.voxel_mm[1::-1]),
        "SliceThickness": decimals(grid.voxel_mm[2])[0],
        "RescaleIntercept": 0,
        "RescaleSlope": decimals(slope)[0],
        "RescaleType": "HU" if in_hu else "US",
    }
    folder.mkdir()
    for z, layer in enumerate(volume.values):
        image = pydicom.Dataset()
        image.update(common)
        image.SOPInstanceUID, image.InstanceNumber = generate_uid(), z + 1
        image.ImagePositionPatient = decimals(grid.origin_mm + z * grid.voxel_mm[2] * np.array(grid.axes[2]))
        image.set_pixel_data(
            np.rint(layer / slope).astype("<i2"), "MONOCHROME2", 16, generate_instance_uid=False
        )
        image.file_meta.TransferSyntaxUID = ExplicitVRLittleEndian
        image.save_as(folder / f"{z + 1:05d}.dcm", enforce_file_format=True)


def _name(header: Any) -> str:
    return Path(header.filename).name


def _read(file: Path, pixels: bool) -> Any:
    import pydicom

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # Scanners bend the standard in many ways that do no harm here.
        try:
            image = pydicom.dcmread(str(file), stop_before_pixels=not pixels, force=True)
            for name in _USED_TAGS:  # pydicom decodes a tag, and finds it damaged, when it is first used.
                image.get(name)
        except (PermissionError, MemoryError):
            raise
        except Exception as error:  # A damaged tag may raise anything.
            raise InputError(f"{file.name} is damaged ({error}); copy it again") from error
    return image


def _is_dicom(file: Path) -> bool:
    if file.name.startswith(".") or not file.is_file():
        return False
    with file.open("rb") as stream:
        return stream.read(132)[128:] == b"DICM" or file.suffix.lower() in (".dcm", ".ima")


def _is_image(header: Any) -> bool:
    """False for the dose sheets and screen captures that are exported with a series."""
    kind = str(header.get("SOPClassUID") or _CT_IMAGE)
    return kind == _CT_IMAGE or kind.startswith(_CT_IMAGE + ".")


def _series(path: Path) -> list[Any]:
    series: dict[str, list[Any]] = defaultdict(list)
    for file in filter(_is_dicom, sorted((path if path.is_dir() else path.parent).iterdir())):
        header = _read(file, pixels=False)
        modality = header.get("Modality")
        if file.name.upper() != "DICOMDIR" and (
            not modality or (modality == "CT" and "Rows" not in header and _is_image(header))
        ):
            raise InputError(f"{file.name} is cut, or is not DICOM; copy it again, or remove it")
        if modality == "CT" and _is_image(header) and "LOCALIZER" not in (header.get("ImageType") or ()):
            series[str(header.get("SeriesInstanceUID"))].append(header)
    found = [s for s in series.values() if path.is_dir() or path.name in map(_name, s)]
    if not found:
        raise InputError("there is no CT slice here; give the folder that holds the files of a CT series")
    if len(found) > 1:
        listed = "; ".join(
            f"{_name(s[0])} of {s[0].get('SeriesDescription', '')!r} ({len(s)} slices)" for s in found
        )
        raise InputError(
            f"the folder holds {len(found)} CT series; name one file of the one to use: {listed}"
        )
    if any(header.get("NumberOfFrames") not in (None, 1) for header in found[0]):
        raise InputError("this is an enhanced multi-frame CT; export it with one slice a file, or as NIfTI")
    return found[0]


def _numbers(header: Any, name: str, count: int) -> Doubles:
    try:
        values = np.array(header.get(name), np.float64).ravel()
    except (TypeError, ValueError):
        values = np.array([])
    if values.size != count or not np.isfinite(values).all():
        raise InputError(f"{_name(header)} has no usable {name}; export the series again")
    return values


def _shared(slices: list[Any], name: str, count: int) -> Doubles:
    first = _numbers(slices[0], name, count)
    for header in slices:
        if not np.allclose(_numbers(header, name, count), first, rtol=0, atol=1e-3):
            raise InputError(f"{_name(header)} has another {name} than {_name(slices[0])}; keep one kind")
    return first


def _orthonormal(orientation: Doubles) -> Doubles:
    """The nearest true axes to the stored ones, which are rounded."""
    axes = np.vstack([orientation, np.cross(*orientation)])
    left, lengths, right = np.linalg.svd(axes)
    if np.abs(lengths - 1).max() > 0.01:
        raise InputError("ImageOrientationPatient is not two unit vectors at right angles; export it again")
    return np.asarray(np.round(left @ right, 12) + 0.0)


def _even_step(slices: list[Any], places: Doubles, spacing: Doubles) -> float:
    """The distance between slices. `places` are their corners from the first one, in the image's axes."""
    if len(slices) == 1:
        return float(_numbers(slices[0], "SliceThickness", 1)[0])
    gaps = np.diff(places[:, 2])
    usual, step = float(np.median(gaps)), float(gaps.mean())
    worst = int(gaps.argmin() if gaps.min() < 1e-3 else np.abs(gaps - usual).argmax())
    pair = f"{_name(slices[worst])} and {_name(slices[worst + 1])}"
    if gaps[worst] < 1e-3:
        raise InputError(f"{pair} are at the same position; remove the copies, or keep one phase")
    if np.abs(places[:, 2] - step * np.arange(len(slices))).max() > max(_SLACK * step, 0.011):
        raise InputError(
            f"uneven slice spacing: {pair} are {gaps[worst]:.4g} mm apart, and most are {usual:.4g}; "
            "add the missing slices, or resample the series to even ones"
        )
    if np.any(np.abs(places[:, :2]) > np.maximum(5 * _SLACK * spacing, 1e-4 * places[-1, 2])):
        tilt = np.degrees(np.arctan2(np.hypot(*places[-1, :2]), places[-1, 2]))
        raise InputError(
            f"gantry tilt: the slices are sheared by {tilt:.3g} degrees; resample the series to a straight "
            "grid"
        )
    return step


def _hounsfield(header: Any) -> Floats:
    from pydicom.uid import ImplicitVRLittleEndian

    slope, intercept = (_numbers(header, name, 1)[0] for name in ("RescaleSlope", "RescaleIntercept"))
    image = _read(Path(header.filename), pixels=True)
    syntax = image.file_meta.setdefault("TransferSyntaxUID", ImplicitVRLittleEndian).value
    try:
        stored = image.pixel_array
    except (ValueError, TypeError, AttributeError, RuntimeError, OSError) as error:
        if "PixelData" not in image or not (syntax.is_transfer_syntax and syntax.is_compressed):
            raise InputError(f"its pixels are cut or missing ({error}); copy it again") from error
        import SimpleITK  # It decodes the JPEG kinds for which pydicom needs extras, and rescales.

        with itk_errors():
            return np.asarray(
                SimpleITK.GetArrayFromImage(itk_header(Path(header.filename)).Execute())[0], np.float32
            )
    if stored.ndim != 2:
        raise InputError("it is a colour image; keep only the CT slices")
    values = np.asarray(stored * slope + intercept, np.float32)
    if isinstance(padding := image.get("PixelPaddingValue"), int):
        values[stored == padding] = -1000
    return values
