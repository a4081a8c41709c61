"""Finds the block of numbers in a MetaImage, NRRD, NIfTI or .npy file.

SimpleITK reads these formats too, but takes a compressed file whole and fills a cut one with zeros. It is
left the rare layouts, for which `locate` gives None.
"""

import gzip
import math
import re
import struct
import zlib
from pathlib import Path
from tokenize import TokenError

import numpy as np

from wambte.errors import InputError
from wambte.io.images.blocks import Block
from wambte.io.images.stack import three_axes
from wambte.system.files import blame, existing, suffix_of
from wambte.system.units import MM

ITK_SUFFIXES = (".mha", ".mhd", ".nrrd", ".nhdr", ".nii", ".nii.gz")
_MOST_HEADER_LINES = 10_000
_DAMAGE = (
    KeyError,
    ValueError,
    TypeError,
    OverflowError,
    RecursionError,
    EOFError,
    SyntaxError,
    TokenError,
    struct.error,
    zlib.error,
    gzip.BadGzipFile,
)
_META_TYPES = {
    "CHAR": "i1", "UCHAR": "u1", "SHORT": "i2", "USHORT": "u2", "INT": "i4", "UINT": "u4", "LONG": "i4",
    "ULONG": "u4", "LONG_LONG": "i8", "ULONG_LONG": "u8", "FLOAT": "f4", "DOUBLE": "f8",
}  # fmt: skip
_NRRD_TYPES = {
    "uchar": "u1", "unsigned char": "u1", "signed char": "i1", "short": "i2", "ushort": "u2",
    "unsigned short": "u2", "int": "i4", "uint": "u4", "unsigned int": "u4", "float": "f4", "double": "f8",
    **{f"{sign}int{8 * n}": f"{sign or 'i'}{n}" for sign in ("", "u") for n in (1, 2, 4, 8)},
}  # fmt: skip
_NIFTI_TYPES = {2: "u1", 4: "i2", 8: "i4", 16: "f4", 64: "f8", 256: "i1", 512: "u2", 768: "u4", 1024: "i8"}
_NIFTI_HEADER_BYTES = 352
_META_FIELD = re.compile(r"([^=:]*)[=:](.*)", re.DOTALL)
_NRRD_FIELD = re.compile(r"([^:]*):(?!=)(.*)", re.DOTALL)  # A user's own pairs are written key:=value.


def locate(path: Path) -> Block | None:
    finders = {".mha": _meta, ".mhd": _meta, ".nrrd": _nrrd, ".nhdr": _nrrd, ".npy": _npy}
    finder = (finders | {".nii": _nifti, ".nii.gz": _nifti}).get(suffix_of(path))
    with blame(path):
        try:
            return finder(path) if finder else None
        except InputError:
            raise
        except _DAMAGE as error:
            raise InputError(
                f"its header is cut, or is not that of a {suffix_of(path)} file ({error!r}); copy it again"
            ) from error


def unit_mm(path: Path) -> float:
    """The length of the unit that a MetaImage or NRRD header names for its grid. ITK takes any as mm."""
    if suffix_of(path) in (".mha", ".mhd"):
        named = _fields(path, _META_FIELD, "elementdatafile")[0].get("distanceunits", "")
    elif suffix_of(path) in (".nrrd", ".nhdr"):
        fields = _fields(path, _NRRD_FIELD, "")[0]
        named = fields.get("space units", fields.get("units", ""))
    else:
        return 1.0
    units = {MM.get(word.lower()) for word in re.findall(r"[^\W\d]+", named)[:3]} or {1.0}
    if len(units) > 1 or None in units:
        raise InputError(f"its lengths are in {named}; save it with mm, cm, um or m on every axis")
    return units.pop() or 1.0


def _fields(path: Path, field: re.Pattern[str], last: str) -> tuple[dict[str, str], int]:
    """The header's fields up to the key `last`, or with "" to an empty line, and where it ends."""
    fields = {}
    with path.open("rb") as file:
        for _ in range(_MOST_HEADER_LINES):
            line = file.readline(2**16).decode("utf-8-sig", errors="surrogateescape")
            match = field.match(line)
            key = (match[1] if match else line).strip().lower()
            if match:
                fields[key] = match[2].strip()
            if key == last or not line:
                break
        return fields, file.tell()


def _meta(path: Path) -> Block | None:
    fields, end = _fields(path, _META_FIELD, "elementdatafile")

    def is_set(key: str, default: str = "false") -> bool:
        return fields.get(key, default)[:1] in ("T", "t", "1")  # As MetaIO reads it.

    name, channels = fields["elementdatafile"], int(fields.get("elementnumberofchannels", 1))
    if channels != 1:
        raise InputError(f"it has {channels} values a pixel; save it as grey values")
    kind = _META_TYPES.get(fields["elementtype"].removeprefix("MET_"))
    if kind is None or name.upper().startswith("LIST") or "%" in name or not is_set("binarydata", "true"):
        return None
    big = is_set("binarydatabyteordermsb", fields.get("elementbyteordermsb", "false"))
    dtype = np.dtype((">" if big else "<") + kind)
    sizes = fields["dimsize"].split()[: int(fields["ndims"]) if "ndims" in fields else None]
    shape = three_axes([int(n) for n in sizes][::-1])
    data, offset = (path, end) if name.upper() == "LOCAL" else (existing(path.parent / name), 0)
    skip = int(fields.get("headersize", 0))
    offset = data.stat().st_size - math.prod(shape) * dtype.itemsize if skip == -1 else skip or offset
    slope = float(fields.get("elementtointensityfunctionslope", 1)) or 1.0
    scale = slope, float(fields.get("elementtointensityfunctionoffset", 0))
    return Block(data, offset, shape, dtype, is_set("compresseddata"), scale=scale)


def _nrrd(path: Path) -> Block | None:
    fields, end = _fields(path, _NRRD_FIELD, "")
    name = fields.get("data file", fields.get("datafile"))
    kind, encoding = _NRRD_TYPES.get(fields["type"].lower().removesuffix("_t")), fields["encoding"].lower()
    skips = any(fields.get(key, "0") != "0" for key in ("byte skip", "byteskip", "line skip", "lineskip"))
    several = name is not None and (name.startswith("LIST") or "%" in name)
    if kind is None or encoding not in ("raw", "gzip", "gz") or skips or several:
        return None
    if set(fields.get("kinds", "").lower().split()[:2]) - {"domain", "space", "none", "???"}:
        raise InputError("it has several values a pixel; save it as grey values")
    order = {"big": ">", "little": "<"}.get(fields.get("endian", "").lower(), "|" if kind[1] == "1" else "")
    if not order:
        raise InputError("its header does not say endian: big or endian: little; add the right one")
    dtype = np.dtype(order + kind)
    shape = three_axes([int(n) for n in fields["sizes"].split()][::-1])
    data, offset = (path, end) if name is None else (existing(path.parent / name), 0)
    return Block(data, offset, shape, dtype, encoding != "raw")


def _nifti(path: Path) -> Block | None:
    with path.open("rb") as raw:  # Browsers and archives pack and unpack without renaming.
        zipped = raw.read(2) == b"\x1f\x8b"
    with gzip.open(path) if zipped else path.open("rb") as file:
        header = file.read(348)
    if header[344:347] != b"n+1":
        return None
    order = "<" if struct.unpack_from("<i", header)[0] == 348 else ">"
    count, *sizes = struct.unpack_from(order + "8h", header, 40)
    kind = _NIFTI_TYPES.get(struct.unpack_from(order + "h", header, 70)[0])
    if kind is None:
        return None
    start, slope, intercept = struct.unpack_from(order + "3f", header, 108)
    slope, intercept = (value if math.isfinite(value) else 0.0 for value in (slope, intercept))
    scale, start = (slope, intercept) if slope else (1.0, 0.0), max(int(start), _NIFTI_HEADER_BYTES)
    offset, skip = (0, start) if zipped else (start, 0)
    return Block(path, offset, three_axes(sizes[:count][::-1]), np.dtype(order + kind), zipped, skip, scale)


def _npy(path: Path) -> Block | None:
    with path.open("rb") as file:
        version = np.lib.format.read_magic(file)
        read = np.lib.format.read_array_header_1_0 if version[0] == 1 else np.lib.format.read_array_header_2_0
        shape, by_columns, dtype = read(file)
        if dtype.kind not in "biuf":
            raise InputError(f"it holds {dtype} values; give real numbers")
        block = Block(path, file.tell(), three_axes(shape), dtype)
    block.check_whole()
    return None if by_columns else block
