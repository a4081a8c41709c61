"""What every maker's reader gives, and the steps that they share."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Protocol

import numpy as np

from wambte._values import Doubles
from wambte.describe.placement import rotation, turned
from wambte.errors import InputError
from wambte.io.images.finding import folded, spelt, visible
from wambte.io.images.naming import in_order, numbering_fault
from wambte.io.images.stacks import open_files
from wambte.io.text.named_materials import named_material
from wambte.system.files import suffix_of
from wambte.system.units import MM

Filters = list[tuple[Any, float]]
"""Each one's material, as a scan file gives it, and its thickness in mm."""

_STEADY_PIXELS = 0.2
_THICKNESS = re.compile(r"(\d*[.,]?\d+)\s*(mm|cm|um|\u00b5m|\u03bcm|inch(?:es)?|in\b|\")?", re.IGNORECASE)


@dataclass(frozen=True)
class Series:
    """Image files, and the glob that stands for them in a scan file. There are none if none were found."""

    glob: Path
    files: Sequence[Path] = ()
    gap: str | None = None
    """What is missing, of files that only their numbers tie to the views."""


@dataclass
class VendorScan:
    """All that a maker's files tell. What they do not tell stays None."""

    maker: str
    vectors: Doubles
    """Views x 4 x 3 in the object's axes, with z along the rotation axis: the source, the detector's middle,
    and the directions in which the stored columns and rows count up."""
    size: tuple[int, int]
    """The columns and rows of a stored frame."""
    pixel_mm: tuple[float, float]
    frames: Series
    kvp: float | None = None
    filters: Filters | str = ""
    """Or the file's own words for them."""
    flat: float | Series | None = None
    dark: float | Series | None = None
    medical: bool = False
    closes: bool = False
    """Whether this maker saves one more frame than there are views."""
    keys: dict[str, dict[str, Any]] = field(default_factory=dict)
    """Further keys of the scan file, by table."""
    unconfirmed: list[str] = field(default_factory=list)
    """Conventions that the reader had to assume, each as a noun, which `wambte calibrate` can settle."""
    doubts: list[str] = field(default_factory=list)
    """Anything else that the user should be warned of."""
    companions: list[Path] = field(default_factory=list)
    """The other files that were read."""


class Vendor(Protocol):
    """A module of this package."""

    NAMES: tuple[str, ...]
    """Globs for the file that describes a scan in its folder, the best first."""

    def recognises(self, path: Path, head: str) -> bool:
        """`head` is the beginning of the file, in small letters."""

    def read(self, path: Path, folder: Path) -> VendorScan:
        """`folder` is where the frames are looked for; usually the file's own."""


def circle(
    to_axis_mm: Any, to_detector_mm: Any, angles_deg: Any, offset_mm: Any = (0, 0), axis_mm: float = 0.0
) -> Doubles:
    """The vectors of an orbit in wambte's axes. Distances and offsets may differ from view to view.

    `axis_mm` is how far along u the axis's shadow lies from the central ray.
    """
    if not np.all((np.asarray(to_axis_mm) > 0) & (np.asarray(to_axis_mm) < to_detector_mm)):
        raise InputError(
            f"the source is {np.mean(to_axis_mm):g} mm from the axis and {np.mean(to_detector_mm):g} mm from "
            "the detector; the first must lie between 0 and the second"
        )
    still = np.zeros((len(angles_deg), 4, 3))
    still[:, :2, 0] = np.reshape(-axis_mm * to_axis_mm / to_detector_mm, (-1, 1))
    still[:, 0, 1], still[:, 1, 1] = -to_axis_mm, to_detector_mm - to_axis_mm
    still[:, 1, 0] += offset_mm[0]
    still[:, 1, 2] = offset_mm[1]
    still[:, 2, 0] = still[:, 3, 2] = 1
    return turned(rotation(2, np.radians(angles_deg)), still)


def top_row_first(vectors: Doubles) -> Doubles:
    """For frames that are stored as a screen shows them, looking from the source."""
    return np.asarray(vectors * [[1], [1], [1], [-1]])


def seen_from_detector(vectors: Doubles) -> Doubles:
    """The mirror image: the same frames fit it, with the table turning the other way."""
    return np.asarray(vectors * [-1, 1, 1])


def steady(values_mm: Any, pixel_mm: float) -> Any:
    """Readings that differ by a small part of a pixel become their mean, so that the path stays an orbit."""
    values_mm = np.asarray(values_mm, np.float64)
    return values_mm.mean() if np.ptp(values_mm) < _STEADY_PIXELS * pixel_mm else values_mm


def beside(folder: Path, *names: str) -> Path | None:
    """The first of these files that is there, in any case."""
    return next(filter(Path.is_file, (spelt(folder / name) for name in names if "\0" not in name)), None)


def numbered(
    folders: Sequence[Path], prefixes: Sequence[str], suffixes: Sequence[str], count: int | None = None
) -> Series:
    """The files that are named by a prefix and a number, in the first folder that has any.

    Scans get renamed. Failing the prefixes, a folder's only series of about `count` files is taken.
    """
    prefixes = [prefix for prefix in prefixes if not re.search(r"[/\\\0]", prefix)] or [""]
    held = [[f for f in visible(spelt(folder)) if suffix_of(f) in suffixes] for folder in folders]
    for files in held:
        for prefix in prefixes:
            if series := _series(files, prefix):
                return series
    for files in held if count else ():
        others = filter(None, (_series(files, p) for p in {f.stem.rstrip("0123456789") for f in files}))
        if len(fitting := [s for s in others if abs(len(s.files) - (count or 0)) <= 1]) == 1:
            return fitting[0]
    return Series(folders[0] / f"{prefixes[0]}[0-9]*{suffixes[0]}")


def _series(files: Sequence[Path], prefix: str) -> Series | None:
    named = re.compile(re.escape(folded(prefix)) + "[0-9]{1,18}")
    found = [file for file in files if named.fullmatch(folded(file.stem))]
    if not found:
        return None
    suffix = max({suffix_of(file) for file in found}, key=[suffix_of(file) for file in found].count)
    found = [file for file in found if suffix_of(file) == suffix]
    found = in_order(found)
    begins_late = int(folded(found[0].stem).removeprefix(folded(prefix))) == 2
    gap = f"a frame is missing before {found[0].name}" if begins_late else numbering_fault(found)
    return Series(found[0].with_name(f"{prefix}[0-9]*{suffix}"), found, gap)


def stored_size(frames: Series) -> tuple[int, int] | None:
    """The columns and rows of the first frame, if there is one."""
    return open_files(frames.files[:1]).shape[:0:-1] if frames.files else None


def single(path: Path | None) -> Series | None:
    return None if path is None else Series(path, [path])


def last_part(windows_path: str) -> str:
    return re.split(r"[/\\]", windows_path)[-1]


def filters_in(text: str) -> Filters | None:
    """From words like "Al 1.0mm", "0.5 mm Al + 38 um Cu" or '0.040" Cu'. None if they are not that clear."""
    if re.fullmatch(r"\W*(no(ne)?( ?filter)?|air|open|off|0+(\.0*)?( ?mm)?)\W*", text, re.IGNORECASE):
        return []
    text = re.sub(
        r"(?<![\d.,])(\d+)/([1-9]\d*)", lambda m: f"{int(m[1][:9]) / int(m[2][:9]):f}", text
    )  # 1/16"
    words = re.findall(r"[^\W\d_]{2,}|\bW\b", _THICKNESS.sub(" ", text))
    materials = [name for word in words if (name := _filter_material(word))]
    thicknesses = [
        float(size.replace(",", ".")) * MM.get(unit.lower() or "mm", MM["inch"])
        for size, unit in _THICKNESS.findall(text)
    ]
    if not materials or len(materials) != len(thicknesses):
        return None
    return [(material, round(mm, 6)) for material, mm in zip(materials, thicknesses, strict=True)]


def _filter_material(word: str) -> str | None:
    name = word.capitalize() if len(word) < 3 else {"alu": "Al"}.get(word.lower(), word.lower())
    try:
        named_material(name)
    except InputError:
        return None
    return None if name in ("No", "In", "At") else name
