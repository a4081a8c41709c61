"""Finds the block of numbers in a MetaImage, NRRD, NIfTI or .npy file.

SimpleITK reads these formats too, but takes a compressed file whole and fills a cut one with zeros. It is
left the rare layouts, for which `locate` gives None.
"""

import gzip
import math
import struct
import zlib
from collections.abc import Sequence
from pathlib import Path
from tokenize import TokenError

import numpy as np

from wambte.errors import InputError
from wambte.io.blocks import Block
from wambte.system.files import blame, existing, suffix_of

ITK_SUFFIXES = (".mha", ".mhd", ".nrrd", ".nhdr", ".nii", ".nii.gz")
_MOST_HEADER_LINES = 10_000
_DAMAGE = (
    KeyError,
    ValueError,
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


def three_axes(shape: Sequence[int]) -> tuple[int, int, int]:
    """Frames, rows and columns, from a shape that ends with the columns."""
    sizes = [int(n) for n in shape]
    while len(sizes) > 3 and 1 in sizes[:-2]:
        sizes.remove(1)
    if len(sizes) not in (2, 3) or min(sizes) < 1:
        raise InputError(f"it has the shape {tuple(shape)}; give an image or a stack, with one value a pixel")
    frames, rows, columns = [1, *sizes][-3:]
    return frames, rows, columns


def _fields(path: Path, mark: str, last: str) -> tuple[dict[str, str], int]:
    """The header's fields up to the key `last`, and where it ends."""
    fields = {}
    with path.open("rb") as file:
        for _ in range(_MOST_HEADER_LINES):
            line = file.readline(2**16).decode("utf-8-sig", errors="surrogateescape")
            key, _, value = line.partition(mark)
            fields[key.strip().lower()] = value.strip()
            if key.strip().lower() == last or not line:
                break
        return fields, file.tell()


def _meta(path: Path) -> Block | None:
    fields, end = _fields(path, "=", "elementdatafile")

    def is_set(key: str, default: str = "false") -> bool:
        return fields.get(key, default).lower() in ("true", "1")

    name, channels = fields["elementdatafile"], int(fields.get("elementnumberofchannels", 1))
    if channels != 1:
        raise InputError(f"it has {channels} values a pixel; save it as grey values")
    kind = _META_TYPES.get(fields["elementtype"].removeprefix("MET_"))
    if kind is None or name.upper().startswith("LIST") or "%" in name or not is_set("binarydata", "true"):
        return None
    big = is_set("binarydatabyteordermsb") or is_set("elementbyteordermsb")
    dtype = np.dtype((">" if big else "<") + kind)
    shape = three_axes([int(n) for n in fields["dimsize"].split()][::-1])
    data, offset = (path, end) if name.upper() == "LOCAL" else (existing(path.parent / name), 0)
    skip = int(fields.get("headersize", 0))
    offset = data.stat().st_size - math.prod(shape) * dtype.itemsize if skip == -1 else skip or offset
    return Block(data, offset, shape, dtype, is_set("compresseddata"))


def _nrrd(path: Path) -> Block | None:
    fields, end = _fields(path, ":", "")
    name = fields.get("data file", fields.get("datafile"))
    kind, encoding = _NRRD_TYPES.get(fields["type"].removesuffix("_t")), fields["encoding"].lower()
    skips = any(fields.get(key, "0") != "0" for key in ("byte skip", "byteskip", "line skip", "lineskip"))
    several = name is not None and (name.startswith("LIST") or "%" in name)
    if kind is None or encoding not in ("raw", "gzip", "gz") or skips or several:
        return None
    if set(fields.get("kinds", "").lower().split()[:2]) - {"domain", "space", "none", "???"}:
        raise InputError("it has several values a pixel; save it as grey values")
    dtype = np.dtype((">" if fields.get("endian") == "big" else "<") + kind)
    shape = three_axes([int(n) for n in fields["sizes"].split()][::-1])
    data, offset = (path, end) if name is None else (existing(path.parent / name), 0)
    return Block(data, offset, shape, dtype, encoding != "raw")


def _nifti(path: Path) -> Block | None:
    zipped = suffix_of(path) == ".nii.gz"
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
    scale = (slope, intercept) if slope and math.isfinite(slope + intercept) else (1.0, 0.0)
    offset, skip = (0, int(start)) if zipped else (int(start), 0)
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
