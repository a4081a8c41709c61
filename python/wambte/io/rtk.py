"""RTK's geometry XML, and its axes.

RTK turns about its y axis. A point (X, Y, Z) of RTK is (X, -Z, Y) here, so its gantry angle is our angle.
"""

import logging
from dataclasses import replace
from pathlib import Path
from xml.etree import ElementTree

import numpy as np

from wambte._values import Doubles
from wambte.describe.detector import Detector
from wambte.describe.placement import Placed, placed, rotation, turned
from wambte.describe.scanner import Scanner
from wambte.describe.volume import Volume, VoxelGrid
from wambte.errors import InputError
from wambte.io.images.itk import itk_header
from wambte.io.text.fields import parse_xml
from wambte.system.files import PathLike, blame, existing, read_text, staged

log = logging.getLogger("wambte")

_FROM_RTK = np.array([[1.0, 0, 0], [0, 0, -1], [0, 1, 0]])
_ROOT = "RTKThreeDCircularGeometry"
_FIELDS = (
    "GantryAngle", "OutOfPlaneAngle", "InPlaneAngle", "SourceOffsetX", "SourceOffsetY",
    "SourceToIsocenterDistance", "ProjectionOffsetX", "ProjectionOffsetY", "SourceToDetectorDistance",
)  # fmt: skip
_RADIUS = "RadiusCylindricalDetector"
_OLD_NAMES = {"Angle": "GantryAngle"}


def read_rtk(path: PathLike, detector: Detector, *, projections: PathLike | None = None) -> Placed:
    """The geometry, and `detector` as the file places it.

    RTK takes the pixels' places from the origin and direction of the `projections` image. Without that
    file, the middle of the detector is RTK's (0, 0).
    """
    middle, axes = (
        (np.zeros(2), np.eye(2)) if projections is None else _image_frame(Path(projections), detector)
    )
    with blame(path):
        fields, radius = _parse(read_text(path))
        source_x, source_y, to_axis, x, y, to_detector = fields[:, 3:].T
        if np.any(to_detector == 0):
            raise InputError("SourceToDetectorDistance is 0, a parallel beam; give a cone-beam geometry")
        if radius and abs(axes[0, 0]) < 1 - 1e-6:
            raise InputError("a cylindrical detector's columns must run along x; resample the projections")
        x, y = x + middle[0], y + middle[1]
        bend = x / radius if radius else np.zeros_like(x)
        local = np.zeros((len(fields), 4, 3))
        local[:, 0] = np.column_stack([source_x, source_y, to_axis])
        depth = to_axis - to_detector + radius * (1 - np.cos(bend))
        local[:, 1] = np.column_stack([radius * np.sin(bend) if radius else x, y, depth])
        local[:, 2:] = turned(rotation(1, -bend), np.pad(axes.T, ((0, 0), (0, 1))))
        return placed(turned(_FROM_RTK @ _orientation(fields), local), replace(detector, radius_mm=radius))


def write_rtk(path: PathLike, scanner: Scanner) -> None:
    """For projections whose middle is at (0, 0), as wambte writes them."""
    radius = scanner.detector.radius_mm
    source, middle, u, v = np.moveaxis(scanner.vectors() @ _FROM_RTK, 1, 0)
    normal = np.cross(u, v)
    if radius:
        if np.any(np.sum((source - middle) * normal, axis=1) < 0):
            raise InputError(f"{path}: RTK has no mirrored cylindrical detector; flip the columns and u")
        # RTK's cylinder has its axis at x = 0, so the frame turns to face that axis.
        centre = middle + radius * normal
        across, ahead = np.sum(centre * u, axis=1), np.sum(centre * normal, axis=1)
        bend = np.where(np.abs(across) < 1e-9, 0, np.arctan(across / np.where(ahead == 0, 1e-30, ahead)))
        cos, sin = np.cos(bend)[:, None], np.sin(bend)[:, None]
        u, normal = cos * u - sin * normal, sin * u + cos * normal
        middle = centre - radius * normal + radius * bend[:, None] * u
    frame = np.stack([u, v, normal], axis=2)
    flat = np.hypot(normal[:, 0], normal[:, 2])
    gantry = np.where(flat > 1e-9, np.arctan2(normal[:, 0], normal[:, 2]), 0)
    out_of_plane = np.arctan2(-normal[:, 1], flat)
    rest = rotation(0, -out_of_plane) @ rotation(1, -gantry) @ frame
    angles = np.degrees([gantry, out_of_plane, np.arctan2(rest[:, 1, 0], rest[:, 0, 0])]).T
    source, middle = (np.einsum("vi,vij->vj", point, frame) for point in (source, middle))
    fields = np.column_stack([angles % 360, source, middle[:, :2], source[:, 2] - middle[:, 2]])
    fields = np.round(fields, 11) + 0.0
    fields[:, :3] %= 360

    lines = ['<?xml version="1.0"?>', "<!DOCTYPE RTKGEOMETRY>", f'<{_ROOT} version="3">']
    lines += [f"  <{_RADIUS}>{radius!r}</{_RADIUS}>"] if radius else []
    used = np.flatnonzero(fields.any(axis=0))
    for view, matrix in zip(fields.tolist(), _matrices(fields).tolist(), strict=True):
        lines += ["  <Projection>", *(f"    <{_FIELDS[i]}>{view[i]!r}</{_FIELDS[i]}>" for i in used)]
        lines += ["    <Matrix>", *("      " + " ".join(map(repr, row)) for row in matrix), "    </Matrix>"]
        lines += ["  </Projection>"]
    with staged(path) as scratch:
        scratch.write_text("\n".join([*lines, f"</{_ROOT}>", ""]), encoding="ascii")


def volume_from_rtk(volume: Volume) -> Volume:
    """The same voxels, with a header in RTK's axes turned into ours."""
    return _turned_volume(volume, _FROM_RTK)


def volume_to_rtk(volume: Volume) -> Volume:
    """The same voxels, with a header in RTK's axes."""
    return _turned_volume(volume, _FROM_RTK.T)


def _turned_volume(volume: Volume, matrix: Doubles) -> Volume:
    grid = volume.grid
    return Volume(
        volume.values, VoxelGrid(grid.size, grid.voxel_mm, matrix @ grid.origin_mm, grid.axes @ matrix.T)
    )


def _orientation(fields: Doubles) -> Doubles:
    gantry, out_of_plane, in_plane = np.radians(fields[:, :3]).T
    return rotation(1, gantry) @ rotation(0, out_of_plane) @ rotation(2, in_plane)


def _matrices(fields: Doubles) -> Doubles:
    """From a point to the detector, in homogeneous coordinates. RTK refuses a file where these are off."""
    source, offset, distance = fields[:, 3:6], fields[:, 6:8], fields[:, 8]
    from_source = np.concatenate([np.swapaxes(_orientation(fields), 1, 2), -source[..., None]], axis=2)
    camera = np.tile(np.eye(3), (len(fields), 1, 1))
    camera[:, 0, 0] = camera[:, 1, 1] = -distance
    camera[:, :2, 2] = source[:, :2] - offset
    return camera @ from_source


def _image_frame(path: Path, detector: Detector) -> tuple[Doubles, Doubles]:
    """The middle of the image in RTK's detector coordinates, and the directions of its axes as columns."""
    with blame(path):
        header = itk_header(existing(path))
        count, spacing = header.GetDimension(), np.array(header.GetSpacing()[:2])
        if not np.allclose(spacing, detector.pixel_mm, rtol=1e-3):
            if np.all(spacing == 1) and not any(header.GetOrigin()[:2]):  # Saved from a bare array.
                return np.zeros(2), np.eye(2)
            raise InputError(
                f"its pixels are {spacing.tolist()} mm, but the detector's are {list(detector.pixel_mm)}; "
                "make them agree"
            )
        axes = np.reshape(header.GetDirection(), (count, count))[:2, :2]
        return header.GetOrigin()[:2] + axes @ ((np.array(header.GetSize()[:2]) - 1) / 2 * spacing), axes


def _parse(text: str) -> tuple[Doubles, float]:
    """Each view's `_FIELDS`, and the detector's radius. A value holds until another replaces it."""
    root = parse_xml(text)
    if root.tag != _ROOT or root.get("version") not in ("2", "3"):
        raise InputError(
            f"it holds <{root.tag}> of version {root.get('version')}; give <{_ROOT}> of version 2 or 3"
        )
    values = dict.fromkeys((*_FIELDS, _RADIUS), 0.0)
    views: list[list[float]] = []
    matrices, collimated = {}, False
    for child in root:
        for element in child if child.tag == "Projection" else [child]:
            name = _OLD_NAMES.get(element.tag, element.tag)
            if name == "Matrix":
                matrices[len(views)] = _numbers(element, 12).reshape(3, 4)
            elif name in values:
                values[name] = float(_numbers(element, 1)[0])
            elif name.startswith("Collimation"):
                collimated = collimated or abs(_numbers(element, 1)[0]) < 1e30
            else:
                raise InputError(f"<{name}> is no element of RTK's geometry; mend or remove it")
        if child.tag == "Projection":
            views.append([values[name] for name in _FIELDS])
    if not views:
        raise InputError("it has no <Projection>; give one for each view")
    if collimated:
        log.warning("RTK's collimation is not read; give the field as source.field_mm")
    expected = _matrices(np.array(views))
    for view, matrix in matrices.items():
        if view < len(views) and views[view][-1] and not np.allclose(matrix, expected[view], 1e-5, 1e-2):
            raise InputError(
                f"the <Matrix> of view {view} does not match its other values; write it again with RTK"
            )
    return np.array(views), values[_RADIUS]


def _numbers(element: ElementTree.Element, count: int) -> Doubles:
    try:
        values = np.array([float(word) for word in (element.text or "").split()])
    except ValueError:
        values = np.array([])
    if values.size != count or np.isnan(values).any():
        raise InputError(
            f"<{element.tag}> holds {(element.text or '').strip()[:40]!r}; give numbers like 1234.5"
        )
    return values
