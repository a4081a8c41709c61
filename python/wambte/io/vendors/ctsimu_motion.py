"""A CTSimU scenario's source, detector and stage in each view: drifts, the turn, then deviations."""

from pathlib import Path
from typing import Any

import numpy as np

from wambte._values import Doubles, number
from wambte.describe.placement import turned
from wambte.errors import InputError
from wambte.io.text.lists import OUTPUT, read_list
from wambte.system.units import DEGREES, MM

_UNITS = (
    MM
    | DEGREES
    | {"kV": 1, "MV": 1e3, "V": 1e-3, "g/cm^3": 1, "kg/m^3": 1e-3, "px": 1, "relative": 1, None: 1}
)


def value(parameter: Any, default: float | None = None) -> float:
    """A bare number, or one with a unit, in mm, degrees, kV or g/cm3."""
    given, unit = (
        (parameter.get("value"), parameter.get("unit")) if isinstance(parameter, dict) else (parameter, None)
    )
    return default if given is None and default is not None else number(given, "a value") * _scale(unit)


def _scale(unit: Any) -> float:
    if unit not in _UNITS:
        raise InputError(f"{unit!r} is no unit of CTSimU's; mend it")
    return float(_UNITS[unit])


class Motion:
    """A pose is views x 4 x 3: an object's centre, and its axes u, v and w."""

    def __init__(self, views: int, folder: Path) -> None:
        self._views, self._folder = views, folder
        self.files: list[Path] = []
        self.hidden = False
        """Whether the scenario keeps some motion from the reconstruction."""

    def vectors(self, geometry: dict[str, Any], acquisition: dict[str, Any]) -> Doubles:
        """In the axes of the stage."""
        start, stop = value(acquisition.get("start_angle"), 0), value(acquisition.get("stop_angle"), 360)
        angles = np.linspace(start, stop, self._views, endpoint=bool(acquisition.get("include_final_angle")))
        stage = self._pose(geometry["stage"], -angles if acquisition.get("direction") == "CW" else angles)
        source, detector = self._pose(geometry["source"]), self._pose(geometry["detector"])
        in_world = [source[:, 0] - stage[:, 0], detector[:, 0] - stage[:, 0], detector[:, 1], detector[:, 2]]
        return np.asarray(np.stack(in_world, axis=1) @ np.swapaxes(stage[:, 1:], 1, 2))

    def _pose(self, part: dict[str, Any], turn_deg: Doubles | None = None) -> Doubles:
        if any(_moves(part.get(old)) for old in ("deviation", "rotation")):
            raise InputError("its deviations are in the file format 0.x; convert the scenario to 1.x")
        u, w = (_unit(self._vector(part[name], "xyz")) for name in ("vector_u", "vector_w"))
        centre = self._vector(part.get("center") or part["centre"], "xyz")
        pose = np.stack([centre, u, np.cross(w, u), w], axis=1)
        if turn_deg is not None:
            pose = _turned(pose, w, turn_deg, centre)
        for deviation in filter(self._is_known, part.get("deviations") or ()):
            axis, amount = _unit(self._in_world(deviation["axis"], pose)), self._by_view(deviation["amount"])
            if deviation["type"] == "translation":
                pose[:, 0] += amount[:, None] * axis
            else:
                pivot = deviation.get("pivot") or {"u": 0}
                origin = pose[:, 0] if pivot.keys() & set("uvw") else 0
                pose = _turned(pose, axis, amount, origin + self._in_world(pivot, pose))
        return pose

    def _in_world(self, given: Any, pose: Doubles) -> Doubles:
        """An axis's name or a vector, in the world's x, y, z or the object's own u, v, w."""
        given = {given: 1} if isinstance(given, str) else given
        if given.keys() & set("uvw"):
            return np.asarray(np.einsum("vi,vij->vj", self._vector(given, "uvw"), pose[:, 1:]))
        return self._vector(given, "xyz")

    def _vector(self, given: dict[str, Any], axes: str) -> Doubles:
        return np.stack([self._by_view(given.get(axis)) for axis in axes], axis=1)

    def _by_view(self, parameter: Any) -> Doubles:
        values = np.full(self._views, value(parameter, 0))
        for drift in filter(self._is_known, (isinstance(parameter, dict) and parameter.get("drifts")) or ()):
            if drift.get("file"):
                self.files.append(self._folder / drift["file"])
            steps = read_list(self.files[-1], OUTPUT).values if drift.get("file") else drift.get("value")
            steps = np.atleast_1d(np.array(0 if steps is None else steps, np.float64))
            spread = np.interp(np.linspace(0, 1, self._views), np.linspace(0, 1, len(steps)), steps)
            values += spread * _scale(drift.get("unit") or parameter.get("unit"))
        return values

    def _is_known(self, motion: dict[str, Any]) -> bool:
        known = motion.get("known_to_reconstruction") is not False
        self.hidden |= not known
        return known


def _moves(entry: Any) -> bool:
    """Whether any number in it is not 0."""
    if isinstance(entry, dict):
        return bool(entry.get("drift")) or any(map(_moves, entry.values()))
    return type(entry) in (int, float) and entry != 0


def _unit(vectors: Doubles) -> Doubles:
    return np.asarray(vectors / np.linalg.norm(vectors, axis=1, keepdims=True))


def _turned(pose: Doubles, axis: Doubles, degrees: Doubles, pivot: Doubles) -> Doubles:
    from scipy.spatial.transform import Rotation

    matrices = Rotation.from_rotvec(axis * np.radians(degrees)[:, None]).as_matrix()
    around = np.pad(pivot[:, None], ((0, 0), (0, 3), (0, 0)))  # Only the centre is a point.
    return turned(matrices, pose - around) + around
