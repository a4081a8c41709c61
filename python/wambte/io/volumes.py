"""Volumes in and out, each where its header puts it."""

import errno
from pathlib import Path
from typing import Any

import numpy as np

from wambte._values import Floats
from wambte.describe.volume import Volume, VoxelGrid
from wambte.errors import InputError
from wambte.io.dicom import read_series
from wambte.io.dicom_out import write_series
from wambte.io.images.dicom_files import is_dicom
from wambte.io.images.finding import find_files
from wambte.io.images.headers import ITK_SUFFIXES, locate, unit_mm
from wambte.io.images.itk import itk_header, itk_name, kept_locale
from wambte.io.images.readers import TIFF_SUFFIXES
from wambte.io.images.stack import Stack
from wambte.io.images.stacks import open_files
from wambte.system.files import PathLike, blame, check_fits, existing, staged, suffix_of

_CHUNK_BYTES = 2**25


def read_volume(path: PathLike, *, voxel_mm: Any = None) -> Volume:
    """An image file, or a DICOM CT series: its folder, or one of its files.

    TIFF and .npy do not say where they lie. They need `voxel_mm`, and are centred on the origin.
    """
    path = existing(path)
    with blame(path):
        placeless = (*TIFF_SUFFIXES, ".npy")
        files = list(path.iterdir()) if path.is_dir() else [path]
        has_dicom = any(map(is_dicom, files))
        if not has_dicom and any(suffix_of(file) in placeless for file in files):
            if voxel_mm is None:
                raise InputError("this format does not give the voxel size; state voxel_mm")
            stack = open_files(find_files(path))
            grid = VoxelGrid(stack.shape[::-1], voxel_mm)
            return Volume(_values(stack), grid)
        if voxel_mm is not None:
            raise InputError("its header gives the voxel size; remove voxel_mm")
        if path.is_dir() or has_dicom:
            return read_series(path)
        if (block := locate(path)) is not None:
            VoxelGrid(block.shape[::-1], 1.0)
            check_fits(block.shape, 4, path)
        grid = _grid(itk_header(path), unit_mm(path))
        return Volume(_values(open_files([path])), grid)


def write_volume(path: PathLike, volume: Volume, *, compress: bool = False) -> None:
    """In the format that the suffix names. A path with no suffix becomes a folder with a DICOM CT series."""
    path, suffix = Path(path), suffix_of(Path(path))
    with blame(path), staged(path) as scratch:
        if not suffix:
            if path.exists() and (not path.is_dir() or any(path.iterdir())):
                raise InputError("a DICOM series needs a new or empty folder; write elsewhere")
            write_series(scratch, volume)
        elif suffix in TIFF_SUFFIXES:
            _write_tiff(scratch, volume, compress)
        elif suffix == ".npy":
            with scratch.open("wb") as file:
                np.save(file, volume.values)
        elif suffix == ".mha" and not compress:  # The default of every job; SimpleITK is slow to load.
            grid = volume.grid
            with scratch.open("wb") as file:
                file.write(metaimage_header(grid.size, grid.voxel_mm, grid.origin_mm, grid.axes))
                file.write(np.ascontiguousarray(volume.values, "<f4").data)
        else:
            _write_itk(scratch, volume, compress)


def metaimage_header(size: Any, spacing: Any, origin: Any, axes: Any) -> bytes:
    """For little-endian float32 values that follow it in the same file."""
    numbers = {"TransformMatrix": axes, "Offset": origin, "ElementSpacing": spacing, "DimSize": size}
    return (
        "ObjectType = Image\nNDims = 3\nBinaryData = True\nBinaryDataByteOrderMSB = False\n"
        "CompressedData = False\n"
        + "".join(f"{key} = {' '.join(map(repr, np.ravel(row).tolist()))}\n" for key, row in numbers.items())
        + "ElementType = MET_FLOAT\nElementDataFile = LOCAL\n"
    ).encode()


def _grid(header: Any, unit_mm: float) -> VoxelGrid:
    count = header.GetDimension()
    if count < 3 or any(n > 1 for n in header.GetSize()[3:]):
        raise InputError(f"it has the size {header.GetSize()}; give a volume with three axes")
    axes = np.reshape(header.GetDirection(), (count, count))[:3, :3].T
    voxel_mm, origin_mm = unit_mm * np.array([header.GetSpacing()[:3], header.GetOrigin()[:3]])
    return VoxelGrid(header.GetSize()[:3], voxel_mm, origin_mm, axes)


def _values(stack: Stack) -> Floats:
    check_fits(stack.shape, 4, stack.files[0])
    values = np.empty(stack.shape, np.float32)
    step = max(1, _CHUNK_BYTES // values[0].nbytes)
    for first in range(0, len(values), step):
        values[first : first + step] = stack[first : first + step]
        if not np.isfinite(values[first : first + step]).all():
            raise InputError("it holds NaN or infinity; replace them with the value of air")
    return values


def _write_tiff(path: Path, volume: Volume, compress: bool) -> None:
    import tifffile

    x, y, z = volume.grid.voxel_mm
    tifffile.imwrite(
        path,
        volume.values,
        imagej=True,
        resolution=(1 / x, 1 / y),
        metadata={"spacing": z, "unit": "mm", "axes": "ZYX"},
        compression="zlib" if compress else None,
    )


def _write_itk(path: Path, volume: Volume, compress: bool) -> None:
    import SimpleITK

    suffix = suffix_of(path)
    if suffix not in (*ITK_SUFFIXES, ".vtk", ".gipl", ".mnc", ".hdr", ".mrc", ".h5", ".hdf5"):
        raise InputError(f"{suffix} is no volume format; use one of {', '.join(ITK_SUFFIXES)}, .tif or .npy")
    image = SimpleITK.GetImageFromArray(volume.values, isVector=False)
    image.SetSpacing(volume.grid.voxel_mm)
    image.SetOrigin(volume.grid.origin_mm)
    image.SetDirection(np.transpose(volume.grid.axes).ravel().tolist())
    written = path.with_name(path.name[: -len(suffix)] + suffix)  # ITK knows suffixes in small letters.
    try:
        with kept_locale(), itk_name(written) as name:
            SimpleITK.WriteImage(image, name, compress)
        if (block := locate(written)) is not None:  # Some of ITK's writers take no notice of a full disk.
            open_files([written])[block.shape[0] - 1]
    except (RuntimeError, InputError) as error:
        reason = str(error).strip().splitlines()[-1]
        raise OSError(errno.EIO, f"the volume could not be written; is the disk full? ({reason})") from error
    written.replace(path)
