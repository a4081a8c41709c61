"""A DICOM CT series, in single slices or enhanced files. Its patient coordinates are taken as ours."""

import logging
from collections import defaultdict
from collections.abc import Iterator
from filecmp import cmp
from pathlib import Path
from typing import NamedTuple

import numpy as np

from wambte._values import Doubles, Floats
from wambte.describe.volume import Volume, VoxelGrid
from wambte.errors import InputError
from wambte.io.images.dicom_files import CT_IMAGE, DicomFile, is_dicom
from wambte.system.files import blame, check_fits

log = logging.getLogger("wambte")

_SLACK = 0.02  # Of a voxel. Positions are stored as short decimals.
_AIR_HU = -1000.0
_WIDEST_GAP, _HARMLESS_GAP_MM = 4, 12.0
"""A gap of over so many usual ones, and over so many mm, is a part of the body that is missing."""


class _Slice(NamedTuple):
    file: DicomFile
    frame: int

    def numbers(self, name: str, count: int) -> Doubles:
        return self.file.numbers(name, count, self.frame)

    def __str__(self) -> str:
        return self.file.path.name + (f" (frame {self.frame + 1})" if self.file.shape[0] > 1 else "")


def read_series(path: Path) -> Volume:
    """In HU. `path` is the series' folder, or one of its files if the folder holds several series."""
    slices = _series(path)
    axes = _orthonormal(_shared(slices, "ImageOrientationPatient", 6).reshape(2, 3))
    spacing = _shared(slices, "PixelSpacing", 2)[::-1]
    columns, rows = (int(_shared(slices, name, 1)[0]) for name in ("Columns", "Rows"))
    positions = np.array([each.numbers("ImagePositionPatient", 3) for each in slices])
    order = np.argsort(positions @ axes[2], kind="stable")
    slices, positions = [slices[i] for i in order], positions[order]
    places = (positions - positions[0]) @ axes.T
    step = _mean_step(slices, places[:, 2])
    grid = VoxelGrid((columns, rows, len(slices)), (*spacing, step), positions[0], axes)
    uneven = np.abs(places[:, 2] - step * np.arange(len(slices))).max() > max(_SLACK * step, 0.011)
    sheared = np.any(np.abs(places[:, :2]) > np.maximum(5 * _SLACK * spacing, 1e-4 * places[-1, 2]))
    if uneven:
        pair, gap, usual = _widest_gap(slices, places[:, 2])
        log.warning(
            "%s: uneven slice spacing: %s are %.4g mm apart, and most are %.4g; the series is interpolated",
            *(path, pair, gap, usual),
        )
    if uneven or sheared:
        return _resampled(slices, places if sheared else places * [0, 0, 1], grid, bool(uneven))
    check_fits(grid.shape, 4, path)
    values = np.empty(grid.shape, np.float32)
    for z, layer in enumerate(_layers(slices)):
        values[z] = layer
    return Volume(values, grid)


def _series(path: Path) -> list[_Slice]:
    files = sorted(filter(is_dicom, (path if path.is_dir() else path.parent).iterdir()))
    found = _ct_series(files)
    if path.is_dir() and not found:  # A disc or an archive's export has its images further down.
        found = _ct_series(sorted(filter(is_dicom, path.glob("*/**/*"))))
    if not path.is_dir():
        found = [series for series in found if path.name in (file.path.name for file in series)]
    if not found:
        raise InputError("there is no CT slice here; give the folder that holds the files of a CT series")
    if len(found) > 1:
        listed = "; ".join(
            f"{s[0].path.relative_to(path)} of {s[0].get('SeriesDescription') or ''!r} ({len(s)} files)"
            for s in found
        )
        raise InputError(
            f"the folder holds {len(found)} CT series; name one file of the one to use: {listed}"
        )
    distinct = _without_copies(found[0])
    if not str(unit := found[0][0].get("RescaleType") or "HU").upper().startswith(("HU", "US", "HOUNS")):
        log.warning(
            "%s: RescaleType is %s, so its values are not HU; give the ordinary CT series", path, unit
        )
    for file in distinct:
        if file.shape[0] > max(1, len(file.get("PerFrameFunctionalGroupsSequence") or ())):
            raise InputError(
                f"{file.path.name} is multi-frame, but does not place each frame; export it again"
            )
    return [_Slice(file, frame) for file in distinct for frame in range(file.shape[0])]


def _without_copies(files: list[DicomFile]) -> list[DicomFile]:
    first: dict[str, DicomFile] = {}
    twins = (first.setdefault(str(file.get("SOPInstanceUID")), file) for file in files)
    return [f for f, twin in zip(files, twins, strict=True) if twin is f or not cmp(f.path, twin.path, False)]


def _ct_series(paths: list[Path]) -> list[list[DicomFile]]:
    """Without scouts, dose sheets and screen captures. Some scanners store their slices as the last."""
    proper: dict[str, list[DicomFile]] = defaultdict(list)
    captured: dict[str, list[DicomFile]] = defaultdict(list)
    for file in map(DicomFile, paths):
        if file.is_no_image or file.path.name.upper() == "DICOMDIR":
            continue
        is_ct_image = file.kind in ("", CT_IMAGE) or file.kind.startswith(CT_IMAGE + ".")
        modality = file.get("Modality")
        if not modality or (modality == "CT" and is_ct_image and file.get("Rows") is None):
            raise InputError(f"{file.path.name} is cut, or is not DICOM; copy it again, or remove it")
        if modality != "CT" or "LOCALIZER" in (file.get("ImageType") or ()):
            continue
        if is_ct_image or file.get("ImagePositionPatient") is not None:
            (proper if is_ct_image else captured)[str(file.get("SeriesInstanceUID"))].append(file)
    return list((proper or captured).values())


def _shared(slices: list[_Slice], name: str, count: int) -> Doubles:
    first = slices[0].numbers(name, count)
    for each in slices:
        if np.abs(each.numbers(name, count) - first).max() > 1e-3:
            raise InputError(f"{each} has another {name} than {slices[0]}; keep one kind")
    return first


def _orthonormal(orientation: Doubles) -> Doubles:
    """The nearest true axes to the stored ones, which are rounded."""
    axes = np.vstack([orientation, np.cross(*orientation)])
    left, lengths, right = np.linalg.svd(axes)
    if np.abs(lengths - 1).max() > 0.01:
        raise InputError("ImageOrientationPatient is not two unit vectors at right angles; export it again")
    return np.asarray(np.round(left @ right, 12) + 0.0)


def _mean_step(slices: list[_Slice], heights: Doubles) -> float:
    if len(slices) == 1:
        return float(slices[0].numbers("SliceThickness", 1)[0])
    gaps = np.diff(heights)
    if gaps[i := int(gaps.argmin())] < 1e-3:
        raise InputError(
            f"{slices[i]} and {slices[i + 1]} are at the same position; remove the copies, or keep one phase"
        )
    pair, gap, usual = _widest_gap(slices, heights)
    if gap > max(_WIDEST_GAP * usual, _HARMLESS_GAP_MM):
        raise InputError(
            f"uneven slice spacing: {pair} are {gap:.4g} mm apart, and most are {usual:.4g}; "
            "add the missing slices"
        )
    return float(gaps.mean())


def _widest_gap(slices: list[_Slice], heights: Doubles) -> tuple[str, float, float]:
    gaps = np.diff(heights)
    i = int(gaps.argmax())
    return f"{slices[i]} and {slices[i + 1]}", float(gaps[i]), float(np.median(gaps))


def _resampled(slices: list[_Slice], places: Doubles, even: VoxelGrid, uneven: bool) -> Volume:
    """Linear interpolation onto a grid along the slices' own axes, wide enough to hold them all.

    `places` are the slices' corners from the first one's, in those axes. A tilted gantry shifts each in its
    plane. Uneven slices get about the spacing of the closest quarter of them.
    """
    from scipy import ndimage

    heights, pixel_mm = places[:, 2], np.array(even.voxel_mm[:2])
    count = round(heights[-1] / np.quantile(np.diff(heights), 0.25)) + 1 if uneven else len(slices)
    shifts = places[:, :2] / pixel_mm
    low, high = np.floor(shifts.min(axis=0) + _SLACK), np.ceil(shifts.max(axis=0) - _SLACK)
    columns, rows = (int(n) for n in even.size[:2] + high - low)
    origin_mm = even.origin_mm + (low * pixel_mm) @ np.array(even.axes[:2])
    grid = VoxelGrid((columns, rows, count), (*pixel_mm, heights[-1] / (count - 1)), origin_mm, even.axes)
    check_fits(grid.shape, 4, slices[0].file.path.parent)
    # Where each new slice lies, counted in old ones.
    among = np.interp(np.linspace(0, heights[-1], count), heights, np.arange(len(slices)))
    values = np.zeros(grid.shape, np.float32)
    for index, (layer, shift) in enumerate(zip(_layers(slices), shifts, strict=True)):
        moved = ndimage.affine_transform(
            layer,
            np.eye(2),
            (low - shift)[::-1],
            (rows, columns),
            order=1,
            mode="grid-constant",
            cval=_AIR_HU,
        )
        weights = 1 - np.abs(among - index)
        for z in np.flatnonzero(weights > 0):
            values[z] += np.float32(weights[z]) * moved
    return Volume(values, grid)


def _layers(slices: list[_Slice]) -> Iterator[Floats]:
    """In HU. Each file is opened anew, so that its pixels do not stay in memory."""
    file = None
    for each in slices:
        file = file if file is not None and file.path == each.file.path else DicomFile(each.file.path)
        if not file.get("ModalityLUTSequence"):
            for name in ("RescaleSlope", "RescaleIntercept"):  # Without them the values are not HU.
                each.numbers(name, 1)
        with blame(each):
            stored = file.stored(each.frame)
            values = file.rescaled(stored, each.frame)
            if ends := _padding(file):
                values[(stored >= min(ends)) & (stored <= max(ends))] = _AIR_HU
        yield values


def _padding(file: DicomFile) -> list[int]:
    """The ends of the range of stored values that are no part of the image, in the pixels' own sign."""
    ends = []
    for name in ("PixelPaddingValue", "PixelPaddingRangeLimit"):
        value = file.get(name)
        value = int.from_bytes(value[:2], "little") if isinstance(value, bytes) else value
        if not isinstance(value, int):
            break
        ends.append((value + 2**15) % 2**16 - 2**15 if file.dtype.kind == "i" else value % 2**16)
    return ends
