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

KNOWN = (
    "Bruker .log, CTSimU .json, DICOM RT Image or XA, Elekta _Frames.xml, GE phoenix .pca, Nikon .xtekct, "
    "North Star .nsipro, RX Solutions unireconstruction.xml, Tescan settings .txt, Varian Scan.xml, "
    "Zeiss .txrm"
)
_VENDORS: tuple[Vendor, ...] = (
    nikon, phoenix, north_star, zeiss, rx_solutions, varian, elekta, tescan, bruker, ctsimu, dicom,
)  # fmt: skip
_HEAD_BYTES = 2**16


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
            first = next(found, None)
            if first and vendor is not dicom and (second := next(found, None)):
                raise InputError(f"the folder holds {first.name} and {second.name}; name the one to use")
            if first:
                return first
    raise InputError(f"the folder holds no scan.toml, and no scanner's file of a known kind ({KNOWN})")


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
