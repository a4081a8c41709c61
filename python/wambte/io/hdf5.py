"""HDF5 files in the NXtomo and Data Exchange layouts."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from wambte._values import Doubles
from wambte.errors import InputError
from wambte.io.headers import three_axes
from wambte.io.stacks import Stack
from wambte.system.files import blame

_PROJECTION, _FLAT, _DARK = 0, 1, 2  # NXtomo's image_key; 3 is a frame to skip.
_MOST_PER_FRAME_VALUES = 10**7


@dataclass(frozen=True)
class Hdf5Scan:
    projections: Stack
    flat: Stack | None = None
    dark: Stack | None = None
    angles_deg: Doubles | None = None


def open_hdf5(path: Path, dataset: str | None = None) -> Hdf5Scan:
    """`dataset` is the frames' name in the file; by default they are looked for."""
    with _opened(path) as file:
        name = dataset.strip("/") if dataset else _find_frames(file)
        group = name.rpartition("/")[0]
        frames = _Dataset(path, file, name)
        if f"{group}/image_key" in file:
            return _nxtomo(file, group, frames)
        if name.rpartition("/")[2] != "data":
            return Hdf5Scan(Stack(frames, [path]))
        flat, dark = (
            Stack(_Dataset(path, file, other), [path]) if other in file and file[other].size else None
            for other in (f"{name}_white", f"{name}_dark")
        )
        return Hdf5Scan(Stack(frames, [path]), flat, dark, _angles(file, [f"{group}/theta"], frames.shape[0]))


def _nxtomo(file: Any, group: str, frames: "_Dataset") -> Hdf5Scan:
    keys = _per_frame(file[f"{group}/image_key"], frames.shape[0])
    if f"{group}/image_key_control" in file:  # -1 marks the return frames that are taken to check for drift.
        keys = np.where(_per_frame(file[f"{group}/image_key_control"], keys.size) == -1, -1, keys)
    if not np.any(keys == _PROJECTION):
        raise InputError("image_key marks no frame as a projection (0); mend it")
    entry = group.removesuffix("instrument/detector")
    angles = _angles(file, [f"{entry}sample/rotation_angle", f"{group}/rotation_angle"], keys.size)
    flat, dark = (
        Stack(frames, [frames.path], np.flatnonzero(keys == key)) if np.any(keys == key) else None
        for key in (_FLAT, _DARK)
    )
    views = np.flatnonzero(keys == _PROJECTION)
    return Hdf5Scan(
        Stack(frames, [frames.path], views), flat, dark, None if angles is None else angles[views]
    )


def _find_frames(file: Any) -> str:
    import h5py

    groups = [name for name in file if isinstance(file.get(name), h5py.Group)]
    inner = [f"{g}/{name}" for g in groups for name in file[g] if isinstance(file[g].get(name), h5py.Group)]
    for folders in (
        [f"{entry}/instrument/detector" for entry in groups + inner],
        [f"{entry}/data" for entry in groups + inner],
    ):
        if found := [f"{f}/data" for f in folders if f"{f}/image_key" in file and f"{f}/data" in file]:
            break
    else:
        found = ["exchange/data"] if "exchange/data" in file else []
    if not found:
        file.visititems(lambda name, item: found.append(name) if getattr(item, "ndim", 0) == 3 else None)
    if len(found) != 1:
        raise InputError(
            f"it holds {'the stacks ' + ', '.join(found[:5]) if found else 'no stack of frames'}; "
            "name the one to use as dataset"
        )
    return found[0]


def _per_frame(dataset: Any, count: int) -> NDArray[Any]:
    if dataset.size != count or count > _MOST_PER_FRAME_VALUES:
        raise InputError(f"{dataset.name} has {dataset.size} values for {count} frames; give one for each")
    return np.asarray(dataset[()]).ravel()


def _attribute(dataset: Any, name: str) -> str:
    parts = np.ravel(dataset.attrs.get(name, "")).tolist()
    return ":".join(p.decode(errors="replace") if isinstance(p, bytes) else str(p) for p in parts).lower()


def _angles(file: Any, names: list[str], count: int) -> Doubles | None:
    for dataset in (file[name] for name in names if name in file):
        unit = _attribute(dataset, "units") or _attribute(dataset, "unit") or "deg"
        if not unit.startswith(("deg", "rad", "\u00b0")):
            raise InputError(f"{dataset.name} has the units {unit!r}; give degrees or radians")
        angles = np.asarray(_per_frame(dataset, count), np.float64)
        return np.degrees(angles) if unit.startswith("rad") else angles
    return None


class _Dataset:
    """The file is opened for each read, so this holds no handle and can be sent to another process."""

    def __init__(self, path: Path, file: Any, name: str) -> None:
        data = file.get(name)
        if not hasattr(data, "dtype"):
            raise InputError(f"it has no dataset {name}, or a link to a file that is missing; check the name")
        if data.dtype.kind not in "biuf":
            raise InputError(f"{name} holds {data.dtype} values; give real numbers")
        for source in data.virtual_sources() if data.is_virtual else ():  # HDF5 would give zeros for it.
            places = (path.parent / source.file_name, path.parent / Path(source.file_name).name)
            if source.file_name != "." and not any(place.exists() for place in places):
                raise InputError(
                    f"its frames are in {source.file_name}, which is missing; put that beside it"
                )
        self.path, self._name, self._axes = path, name, data.ndim
        if data.ndim not in (2, 3):
            raise InputError(f"{name} has the shape {data.shape}; give views x rows x columns")
        frames, rows, columns = three_axes(data.shape)
        self._by_sinogram = data.ndim == 3 and _attribute(data, "axes").startswith("y:theta")
        self.shape = (rows, frames, columns) if self._by_sinogram else (frames, rows, columns)
        self.dtype = data.dtype.newbyteorder("=")

    def read(self, start: int, stop: int) -> NDArray[Any]:
        with _opened(self.path) as file:
            data = file[self._name]
            if self._by_sinogram:
                return np.ascontiguousarray(data[:, start:stop].swapaxes(0, 1), self.dtype)
            return np.asarray(data[start:stop] if self._axes == 3 else data[()][None], self.dtype)


@contextmanager
def _opened(path: Path) -> Iterator[Any]:
    import h5py

    with blame(path):
        try:
            with h5py.File(path, "r") as file:
                yield file
        except (PermissionError, BlockingIOError):
            raise
        except (OSError, KeyError, RuntimeError) as error:
            raise InputError(
                f"it is cut, is no HDF5 file, or needs a compression filter that is not installed ({error}); "
                "copy it again, or save it with gzip"
            ) from error
