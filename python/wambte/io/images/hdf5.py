"""HDF5 files in the NXtomo and Data Exchange layouts."""

import math
import os
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from wambte._values import Doubles
from wambte.errors import InputError
from wambte.io.images.stack import Stack, scaled, three_axes
from wambte.system.files import blame, existing

_PROJECTION, _FLAT, _DARK = 0, 1, 2  # NXtomo's image_key; 3 is a frame to skip.
_MOST_PER_FRAME_VALUES = 10**7
_MOST_NESTING = 16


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
        self._needs_plugins = _check_storage(data)
        self._scale, self._unwritten = _scale(data), _unwritten(data)
        self.path, self._name, self._axes = path, name, data.ndim
        if data.ndim not in (2, 3):
            raise InputError(f"{name} has the shape {data.shape}; give views x rows x columns")
        frames, rows, columns = three_axes(data.shape)
        self._by_sinogram = data.ndim == 3 and _attribute(data, "axes").startswith("y:theta")
        self.shape = (rows, frames, columns) if self._by_sinogram else (frames, rows, columns)
        self.dtype = data.dtype.newbyteorder("=") if self._scale == (1.0, 0.0) else np.dtype(np.float32)

    def read(self, start: int, stop: int) -> NDArray[Any]:
        if lacking := [n for n in self._unwritten if start <= n < stop or self._by_sinogram]:
            raise InputError(
                f"{self.path}: {self._name}[{lacking[0]}] was never written; give a scan that was "
                "finished, or leave those frames out"
            )
        if self._needs_plugins:
            import hdf5plugin  # noqa: F401  Importing it registers its filters.
        with _opened(self.path) as file:
            data = file[self._name]
            if self._by_sinogram:
                frames = data[:, start:stop].swapaxes(0, 1)
            else:
                frames = data[start:stop] if self._axes == 3 else data[()][None]
            return np.ascontiguousarray(scaled(frames, self._scale), self.dtype)


def _scale(data: Any) -> tuple[float, float]:
    """The slope and intercept that netCDF's or NeXus's attributes put on the stored numbers."""

    def value(name: str, default: float) -> float:
        stored = np.ravel(data.attrs.get(name, default))
        if stored.size != 1 or stored.dtype.kind not in "iuf" or not np.isfinite(stored[0]):
            raise InputError(f"the attribute {name} of {data.name} is {stored}; give one number")
        return float(stored[0])

    if "scaling_factor" in data.attrs:
        return value("scaling_factor", 1), value("offset", 0) * value("scaling_factor", 1)
    return value("scale_factor", 1), value("add_offset", 0)


def _check_storage(data: Any, depth: int = 0) -> bool:
    """Refuses values that HDF5 cannot reach, and says whether any need a filter from hdf5plugin."""
    import h5py

    if data.is_virtual:
        return _check_sources(data, depth)
    creation = data.id.get_create_plist()
    filters = [creation.get_filter(i) for i in range(creation.get_nfilters())]
    added = [(code, name) for code, _, _, name in filters if code >= 256 and code != h5py.h5z.FILTER_LZF]
    if added:
        import hdf5plugin  # noqa: F401
    for code, name in added:
        if not h5py.h5z.filter_avail(code):
            raise InputError(
                f"{data.name} needs the filter {code} ({name.decode(errors='replace')[:40]}), which "
                "hdf5plugin lacks; put it on HDF5_PLUGIN_PATH, or save the file with gzip"
            )
    for name, offset, size in data.external or ():
        prefix = os.environ.get("HDF5_EXTFILE_PREFIX", "").replace(
            "${ORIGIN}", str(Path(data.file.filename).parent)
        )
        if existing(Path(prefix, name)).stat().st_size < offset + min(size, data.nbytes):
            raise InputError(f"{name}, which holds the values of {data.name}, is cut; copy it again")
    if data.size and not data.id.get_storage_size():
        raise InputError(f"{data.name} was never written; give a scan that was finished")
    return bool(added)


def _unwritten(data: Any) -> list[int]:
    """The places along the first axis that lack a chunk. HDF5 gives zeros for those, and no error."""
    if not data.chunks or data.ndim != 3 or data.shape[0] > _MOST_PER_FRAME_VALUES:
        return []
    layers, *others = (-(-size // chunk) for size, chunk in zip(data.shape, data.chunks, strict=True))
    if data.id.get_num_chunks() == layers * math.prod(others):
        return []
    held: Counter[int] = Counter()
    data.id.chunk_iter(lambda chunk: held.update([chunk.chunk_offset[0] // data.chunks[0]]))
    return [n for n in range(data.shape[0]) if held[n // data.chunks[0]] < math.prod(others)]


def _check_sources(data: Any, depth: int) -> bool:
    """HDF5 gives zeros, and no error, for any part of a virtual data set that it cannot find."""
    if depth > _MOST_NESTING:
        raise InputError(f"the sources of {data.name} lead in a circle; write it again")
    holder, needs_plugins = Path(data.file.filename), False
    covered = np.zeros(min(data.shape[0], _MOST_PER_FRAME_VALUES), bool)
    wanted: dict[tuple[str, str], list[Any]] = {}
    for source in data.virtual_sources():
        bounds = _bounds(source.vspace)
        covered[slice(bounds[0][0], bounds[1][0] + 1) if bounds else slice(None)] = True
        if "%b" not in source.file_name + source.dset_name:  # Such a series ends where its files do.
            wanted.setdefault((source.file_name, source.dset_name), []).append(_bounds(source.src_space))
    for (file_name, name), parts in wanted.items():
        with _opened(_source_path(holder, file_name)) as file:
            inner = file.get(name)
            if not hasattr(inner, "dtype"):
                raise InputError(f"it has no dataset {name}, where {holder.name} has its frames")
            if any(last >= n for p in parts if p for last, n in zip(p[1], inner.shape, strict=False)):
                raise InputError(f"{name} holds {inner.shape}, less than {holder.name} takes from it")
            for n in _unwritten(inner):
                if any(not p or p[0][0] <= n <= p[1][0] for p in parts):
                    raise InputError(f"frame {n} of {name} was never written; give a scan that was finished")
            needs_plugins |= _check_storage(inner, depth + 1)
    if not covered.all():
        raise InputError(f"frame {covered.argmin()} of {data.name} has no source; write it again")
    return needs_plugins


def _bounds(space: Any) -> Any:
    """The first and last corner of a selection, or None if it is everything or has no end."""
    import h5py

    try:
        bounds = space.get_select_bounds() if space.get_select_type() != h5py.h5s.SEL_ALL else None
    except (RuntimeError, ValueError):
        return None
    return bounds if bounds and max(bounds[1]) < 2**62 else None


def _source_path(holder: Path, file_name: str) -> Path:
    """Where HDF5 itself looks, in its order."""
    if file_name == ".":
        return holder
    named = Path(file_name.replace("%%", "%"))
    relative = Path(named.name) if named.is_absolute() else named
    prefixes = os.environ.get("HDF5_VDS_PREFIX", "").replace("${ORIGIN}", str(holder.parent)).split(":")
    places = [Path(prefix, relative) for prefix in (*filter(None, prefixes), str(holder.parent), ".")]
    found = next(filter(Path.is_file, [named, *places] if named.is_absolute() else places), None)
    if found is None:
        raise InputError(
            f"its frames are in {file_name}, which is missing; put that at {holder.parent / relative}"
        )
    return found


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
            raise InputError(f"it is cut or damaged, or is no HDF5 file ({error}); copy it again") from error
