"""Scans as their makers store them. Each module here reads one maker's files into a `VendorScan`."""

import fnmatch
from pathlib import Path

import numpy as np

from wambte.errors import InputError
from wambte.io.images.finding import visible
from wambte.io.vendors import (
    bruker,
    ctsimu,
    dicom,
    elekta,
    nikon,
    north_star,
    phoenix,
    rx_solutions,
    tescan,
    varian,
    zeiss,
)  # fmt: skip
from wambte.io.vendors.base import Vendor, VendorScan
from wambte.system.files import blame

KNOWN = (
    "Bruker .log, CTSimU .json, DICOM RT Image or XA, Elekta _Frames.xml, GE phoenix .pca, Nikon .xtekct, "
    "North Star .nsipro, RX Solutions unireconstruction.xml, Tescan settings .txt, Varian Scan.xml, "
    "Zeiss .txrm"
)
_VENDORS: tuple[Vendor, ...] = (
    nikon, phoenix, north_star, zeiss, rx_solutions, varian, elekta, tescan, bruker, ctsimu, dicom,
)  # fmt: skip
_HEAD_BYTES = 2**16
_MOST_COPIES = 12


def head_of(path: Path) -> str:
    """The file's beginning in small letters. The words that tell its kind are the same in every encoding."""
    with path.open("rb") as file:
        return file.read(_HEAD_BYTES).replace(b"\0", b"").decode("ascii", errors="ignore").lower()


def vendor_of(path: Path) -> Vendor | None:
    head = head_of(path)
    return next((vendor for vendor in _VENDORS if vendor.recognises(path, head)), None)


def file_in(folder: Path) -> Path:
    """The file that describes the scan in a maker's folder."""
    files = sorted(filter(Path.is_file, visible(folder)))
    for vendor in _VENDORS:
        for name in vendor.NAMES:
            found = (f for f in files if fnmatch.fnmatch(f.name.lower(), name) and vendor_of(f) is vendor)
            if first := next(found, None):
                return first if vendor is dicom else _best([first, *found])
    raise InputError(f"the folder holds no scanner's file of a known kind ({KNOWN}); name the file to use")


def _best(files: list[Path]) -> Path:
    """A reconstruction saves a copy of the scan's file, and may add the axis that it found."""
    if len(files) == 1:
        return files[0]
    scans = {}
    for file in files[:_MOST_COPIES]:
        with blame(file.name):
            scans[file] = read(file)
    first = scans[files[0]]
    if len(files) > _MOST_COPIES or any(scan.frames.glob != first.frames.glob for scan in scans.values()):
        names = ", ".join(file.name for file in files[:5]) + ", ..." * (len(files) > 5)
        raise InputError(f"the folder holds several scans ({names}); name the one to use")
    best = min(files, key=lambda file: (len(scans[file].doubts), len(file.name)))
    for file, scan in scans.items():
        same = scan.vectors.shape == scans[best].vectors.shape and np.allclose(
            scan.vectors, scans[best].vectors
        )
        if not same and len(scan.doubts) == len(scans[best].doubts):
            raise InputError(
                f"{best.name} and {file.name} place the same frames differently; name the one to use"
            )
    return best


def read(path: Path, frames: Path | None = None) -> VendorScan:
    """`frames` is the folder to look for the frames in, if it is not the file's own."""
    vendor = vendor_of(path)
    if vendor is None:
        raise InputError(f"this is no scanner's file of a known kind ({KNOWN}); start from `wambte init`")
    with np.errstate(all="ignore"):  # Absurd numbers end as NaN, which is refused.
        scan = vendor.read(path.absolute(), (frames or path.parent).absolute())
    if not len(scan.vectors) or not np.all(np.abs(scan.vectors) < 1e9):
        raise InputError("it gives no views, or distances of no likely size; copy it again")
    return scan
