"""DICOM projections with their geometry: RT Image (IEC 61217's axes) and XA (the patient's).

Either way the volume comes out in the axes of a patient who lies head first on their back.
"""

from pathlib import Path

import numpy as np

from wambte._values import Doubles
from wambte.describe.placement import rotation, turned
from wambte.errors import InputError
from wambte.io.images.dicom_files import DicomFile, is_dicom
from wambte.io.images.dicom_frames import in_taken_order
from wambte.io.images.finding import visible
from wambte.io.images.naming import in_order
from wambte.io.images.stack import MOST_VIEWS
from wambte.io.vendors.base import Series, VendorScan, circle, steady, top_row_first

NAMES: tuple[str, ...] = ("*",)
_EXPOSURE = ("KVP", "XRayTubeCurrent", "XRayTubeCurrentInmA", "ExposureTime")
_STEADY_SHARE = 0.03
_View = tuple[DicomFile, int]


def recognises(path: Path, head: str) -> bool:
    return is_dicom(path) and not DicomFile(path).is_no_image


def read(path: Path, folder: Path) -> VendorScan:
    first = DicomFile(path)
    is_rt = first.get("Modality") == "RTIMAGE"
    if not is_rt and first.get("PositionerPrimaryAngle") is None:
        raise InputError(
            f"this {first.get('Modality')} image is no RT Image or XA projection with an angle; "
            "a CT series goes into a scan file, as object.ct or reconstruction.prior"
        )
    files = [first] if first.shape[0] > 1 else _series(first, folder)
    if sum(file.shape[0] for file in files) > MOST_VIEWS:
        raise InputError(f"NumberOfFrames is past the limit of {MOST_VIEWS} views; export it again")
    views = [(file, frame) for file in files for frame in range(file.shape[0])]
    pixel_v, pixel_u = first.numbers("ImagePlanePixelSpacing" if is_rt else "ImagerPixelSpacing", 2)
    paths = [file.path for file in files]
    scan = VendorScan(
        "DICOM RT Image" if is_rt else "DICOM XA",
        _rt_vectors(views, pixel_u, pixel_v) if is_rt else _xa_vectors(views, pixel_u),
        first.shape[:0:-1],
        (pixel_u, pixel_v),
        Series(paths[0].parent if len(paths) > 1 else path, paths),
        kvp=first.number("KVP", default=0) or None,
        filters=_filters(first),
        medical=True,
        unconfirmed=[] if is_rt else ["the detector's offset and roll"],
    )
    if not is_rt and (first.get("FieldOfViewHorizontalFlip") == "YES" or first.get("FieldOfViewRotation")):
        scan.doubts.append("its field of view was flipped or turned; it is taken to show the head at the top")
    for name in _EXPOSURE:
        if np.ptp(values := _each(views, name, 0)) > _STEADY_SHARE * values.max():
            mend = "the first is used" if name == "KVP" else "give projections.tube_output, or calibrate"
            scan.doubts.append(f"{name} goes from {values.min():g} to {values.max():g}; {mend}")
    if len(views) > 1 and not np.ptp(scan.vectors, axis=0).any():
        scan.doubts.append("all its frames have the same angle; give geometry.angles_deg")
    return scan


def _series(first: DicomFile, folder: Path) -> list[DicomFile]:
    files = {path: DicomFile(path) for path in filter(is_dicom, visible(folder))}
    uid = first.get("SeriesInstanceUID")
    alike = [
        path for path, file in files.items() if file.get("SeriesInstanceUID") == uid and file.get("Rows")
    ]
    return [files[path] for path in in_taken_order(in_order(alike))] if alike else [first]


def _filters(file: DicomFile) -> str:
    """In words. A wedge, whose least and greatest thickness differ, is no even filter."""
    materials = np.ravel(file.get("FilterMaterial") or ()).tolist()
    least, most = (file.numbers(f"FilterThickness{end}", None, default=0) for end in ("Minimum", "Maximum"))
    least, most = least if least.any() else most, most if most.any() else least
    if len(materials) != len(least) or not np.array_equal(least, most) or not least.any():
        return " ".join(map(str, materials))
    return " + ".join(f"{mm:f} mm {material}" for material, mm in zip(materials, least, strict=True))


def _each(views: list[_View], name: str, default: float | None = None) -> Doubles:
    return np.array([file.number(name, frame, default) for file, frame in views])


def _rt_vectors(views: list[_View], pixel_u: float, pixel_v: float) -> Doubles:
    first = views[0][0]
    if first.get("RTImagePlane") == "NON_NORMAL":
        raise InputError("RTImagePlane is NON_NORMAL; describe the geometry by hand, with vectors")
    _, rows, columns = first.shape
    # In the receptor's x and y. An image is seen from the source, with the gantry at the top.
    axes = first.numbers("RTImageOrientation", 6, default=[1, 0, 0, 0, -1, 0]).reshape(2, 3)[:, :2]
    to_middle = np.array([(columns - 1) * pixel_u, (rows - 1) * pixel_v]) @ axes / 2
    middles = np.array([f.numbers("RTImagePosition", 2, i, -to_middle) + to_middle for f, i in views])
    shifts = np.array([f.numbers("XRayImageReceptorTranslation", 3, i, [0, 0, 0])[:2] for f, i in views])
    roll = rotation(2, np.radians(first.number("XRayImageReceptorAngle", default=0)))[:2, :2]
    offset_mm = [steady(values, pixel_u) for values in (middles @ roll.T + shifts).T]
    distances = (steady(_each(views, name), pixel_u) for name in ("RadiationMachineSAD", "RTImageSID"))
    vectors = circle(next(distances), next(distances), _each(views, "GantryAngle"), offset_mm)
    vectors[:, 2:] = axes @ roll.T @ vectors[:, 2:]
    return vectors


def _xa_vectors(views: list[_View], pixel_mm: float) -> Doubles:
    has_isocentre = views[0][0].get("DistanceSourceToIsocenter") is not None
    to_axis = _each(views, "DistanceSourceToIsocenter" if has_isocentre else "DistanceSourceToPatient")
    to_detector = _each(views, "DistanceSourceToDetector")
    # At 0 and 0 the detector is before the chest, and its image is seen from there.
    still = top_row_first(
        circle(steady(to_axis, pixel_mm), steady(to_detector, pixel_mm), np.zeros(len(views)))
    )
    still[:, 2] *= -1
    left, cranial = (np.radians(_positioner(views, which)) for which in ("Primary", "Secondary"))
    return turned(rotation(2, left + np.pi) @ rotation(0, cranial), still)


def _positioner(views: list[_View], which: str) -> Doubles:
    """The standard gives one mean step, or each frame's offset from the first. Some makers give each step."""
    name, first = f"Positioner{which}Angle", views[0][0]
    angles = _each(views, name, None if which == "Primary" else 0)
    if first.shape[0] == 1 or first.get(f"{name}Increment") is None:
        return angles
    steps = first.numbers(f"{name}Increment", None)
    if steps.size == 1:
        return np.asarray(angles + steps * np.arange(len(views)))
    if steps.size != len(views):
        raise InputError(f"{name}Increment has {steps.size} values for {len(views)} frames; export it again")
    are_steps = len(steps) > 3 and np.ptp(steps) < 1.5 * abs(np.median(steps)) < 30  # Offsets spread more.
    return np.asarray(angles + (np.cumsum(steps) - steps[0] if are_steps else steps))
