"""The methods that the core's transport solver runs: wam, coarse and full."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from wambte import _core
from wambte._values import Doubles, Floats, Progress
from wambte.describe.scanner import Scanner
from wambte.describe.settings import Settings, instruction_set
from wambte.describe.volume import Phantom, Volume, VoxelGrid
from wambte.solve.result import Estimate, merge_reports
from wambte.tables.sampling import build_tables

CORE_METHODS = ("wam", "coarse", "full")


class Solver:
    """`marked` names the blocks of level W to refine, in place of any rule."""

    def __init__(
        self,
        scanner: Scanner,
        phantom: Phantom,
        settings: Settings,
        marked: NDArray[np.bool_] | None = None,
        allow_contact: bool = False,
    ) -> None:
        options = solver_options(settings, marked, allow_contact)
        tables = build_tables(scanner, phantom.materials, settings.physics)
        upright = scanner.vectors()[0, 3].tolist()
        self._core = _core.Solver(tables, scanner, phantom.grid, phantom.densities, upright, options)
        self._settings, self._marked = settings, marked is not None

    def solve(self, vectors: Doubles, components: bool, progress: Progress | None) -> Estimate:
        images, views = self._core.solve(vectors, components, progress)
        return Estimate(**images, report=solver_report(self._core, views, self._settings, self._marked))

    def leaf_levels(self, vectors: Doubles) -> Volume:
        return block_levels(self._core, vectors)

    def top_level(self) -> tuple[Floats, Floats]:
        """Level W: the block means [z, y, x, material], and the weighted detail energy for each voxel."""
        return self._core.top_level()


def solver_options(
    settings: Settings, marked: NDArray[np.bool_] | None = None, allow_contact: bool = False
) -> dict[str, Any]:
    """It mirrors `SolverOptions` in the core."""
    return {
        "method": settings.method,
        "tolerance": settings.target_error,
        "level": -1 if settings.level is None else settings.level,
        "threshold": -1.0 if settings.threshold is None else settings.threshold,
        "weights": settings.weights or (),
        "marked": np.zeros(0, bool) if marked is None else marked,
        "allow_contact": allow_contact,
        "seed": settings.seed,
        "threads": settings.threads or 0,
        "isa": instruction_set(),
        "device": settings.device,
    }


def solver_report(
    core: _core.Solver, views: list[dict[str, Any]], settings: Settings, marked: bool = False
) -> dict[str, Any]:
    report = core.describe() | merge_reports(views)
    # Blocks that stay whole at their centroids have a bias that the estimate does not see.
    if settings.method == "full" or (settings.method == "wam" and not settings.threshold and not marked):
        return report
    return report | {"error_estimate": None, "first_order_error": None}


def block_levels(core: _core.Solver, vectors: Doubles) -> Volume:
    levels, voxel_mm, origin_mm, axes = core.leaf_levels(vectors)
    return Volume(levels.astype(np.float32), VoxelGrid(levels.shape[::-1], voxel_mm, origin_mm, axes))


def check_clearance(scanner: Scanner, phantom: Phantom) -> list[str]:
    """Refuses a source or detector inside the object, but only warns if the detector is so in some views."""
    return _core.check_clearance(scanner, scanner.vectors(), phantom.grid, phantom.densities)
