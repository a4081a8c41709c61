"""Reconstructors: the core's FDK, or the user's function behind the same two calls."""

from collections.abc import Callable
from typing import Any

import numpy as np

from wambte import _core
from wambte._values import Floats, Progress, as_array
from wambte.describe.scanner import Scanner
from wambte.describe.settings import Settings, instruction_set
from wambte.describe.volume import Volume, VoxelGrid
from wambte.errors import InputError

Reconstructor = Callable[[Floats, Scanner, VoxelGrid], Any]
"""From line integrals, their scanner and a grid to the attenuation per mm on that grid, indexed [z, y, x]."""


def start_fdk(
    scanner: Scanner,
    grid: VoxelGrid,
    settings: Settings,
    window: str = "ramp",
    edge_per_mm: float = 0.0,
    margins_mm: tuple[float, float] = (0.0, 0.0),
) -> _core.Fdk:
    """See FdkOptions in the core. The margins are sideways and along z."""
    return _core.Fdk(
        scanner,
        grid,
        window,
        edge_per_mm,
        *margins_mm,
        settings.threads or 0,
        instruction_set(),
        settings.device,
    )


def fdk_bytes(scanner: Scanner, grid: VoxelGrid) -> tuple[int, int]:
    """For the volume, which is held in two orders at the end, and for a chunk of filtered frames."""
    x, y, z = grid.size
    _, rows, columns = scanner.shape
    return 4 * x * y * (2 * z + 16), 4 * 16 * (rows + 48) * 2 * columns


def describe_orbit(scanner: Scanner, grid: VoxelGrid) -> tuple[str, list[str]]:
    """The kind of scan, and warnings. Raises InputError if FDK cannot reconstruct it."""
    coverage = _core.fdk_coverage(scanner, grid)
    if coverage["closed"]:
        return "half-fan" if coverage["offset"] else "full", []
    warnings = []
    if coverage["arc_deg"] < 180 + coverage["fan_deg"] - 1:
        warnings.append(
            f"the scan covers {coverage['arc_deg']:.0f} degrees, less than 180 and the fan's "
            f"{coverage['fan_deg']:.0f}; expect shading away from the axis"
        )
    if coverage["offset"]:
        warnings.append(
            "a short scan with an offset panel is complete only within the panel's nearer edge; "
            "expect shading outside it"
        )
    return "short, offset" if coverage["offset"] else "short", warnings


class UserReconstruction:
    """Gathers the frames, since the user's function takes them all at once."""

    def __init__(self, function: Reconstructor, scanner: Scanner, grid: VoxelGrid) -> None:
        self._function, self._scanner, self._grid = function, scanner, grid
        self._frames = np.empty(scanner.shape, np.float32)
        self._added = 0

    def add(self, frames: Floats, progress: Progress | None) -> None:
        self._frames[self._added : self._added + len(frames)] = frames
        self._added += len(frames)

    def finish(self) -> Floats:
        result = self._function(self._frames, self._scanner, self._grid)
        if isinstance(result, Volume) and result.grid != self._grid:
            raise InputError(
                "the reconstructor gave a volume on another grid; use the grid that it is passed"
            )
        values = as_array(
            result.values if isinstance(result, Volume) else result, "the reconstructor's result"
        )
        if values.shape != self._grid.shape or not np.isfinite(values).all():
            raise InputError(
                f"the reconstructor gave an array of the shape {values.shape}; "
                f"it must give finite values of the grid's shape {self._grid.shape}"
            )
        return values.astype(np.float32)
