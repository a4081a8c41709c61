"""What the core calls back for: a reconstructor of the user's, and the methods that live in Python."""

from collections.abc import Callable, Sequence
from dataclasses import asdict, replace
from typing import Any

import numpy as np

from wambte._values import Floats, Progress, as_array
from wambte.describe.materials import Material
from wambte.describe.panels import with_pixels
from wambte.describe.scanner import Scanner
from wambte.describe.settings import Settings
from wambte.describe.volume import Phantom, Volume, VoxelGrid
from wambte.errors import InputError
from wambte.plan import Plan

Reconstructor = Callable[[Floats, Scanner, VoxelGrid], Any]
"""From line integrals, their scanner and a grid to the attenuation per mm on that grid, indexed [z, y, x]."""
Geometry = tuple[list[int], int, int]
"""As the core has it: the indices of some of the scan's views, and the panel's rows and columns."""
Body = tuple[tuple[Any, ...], list[int], list[Floats]]
"""As the core has it: the arguments of a grid, the indices of materials, and their densities."""


def scanner_of(geometry: Geometry, whole: Scanner) -> Scanner:
    views, rows, columns = geometry
    same_panel = (rows, columns) == whole.shape[1:]
    scanner = whole if same_panel else with_pixels(whole, rows=rows, columns=columns)
    return scanner if views == list(range(whole.shape[0])) else scanner.select(views)


def phantom_of(body: Body, materials: Sequence[Material]) -> Phantom:
    grid, indices, densities = body
    return Phantom(
        {materials[i]: values for i, values in zip(indices, densities, strict=True)}, grid=VoxelGrid(*grid)
    )


class CheckedReconstructor:
    def __init__(self, function: Reconstructor, scanner: Scanner) -> None:
        self._function, self._scanner = function, scanner

    def __call__(self, line_integrals: Floats, geometry: Geometry, described: tuple[Any, ...]) -> Floats:
        grid = VoxelGrid(*described)
        result = self._function(line_integrals, scanner_of(geometry, self._scanner), grid)
        if isinstance(result, Volume) and result.grid != grid:
            raise InputError(
                "the reconstructor gave a volume on another grid; use the grid that it is passed"
            )
        values = as_array(
            result.values if isinstance(result, Volume) else result, "the reconstructor's result"
        )
        if values.shape != grid.shape or not np.isfinite(values).all():
            raise InputError(
                f"the reconstructor gave an array of the shape {values.shape}; "
                f"it must give finite values of the grid's shape {grid.shape}"
            )
        return values


class RivalMethod:
    """It mirrors `ScatterMethod` in the core."""

    def __init__(
        self, scanner: Scanner, materials: Sequence[Material], settings: Settings, poll: Progress
    ) -> None:
        self._scanner, self._materials, self._settings, self._poll = scanner, materials, settings, poll
        self.quick = settings.method == "kernel"
        self.report: dict[str, Any] = {}
        """Of the last solve."""

    def prepare(self, body: Body, geometry: Geometry, rough: bool) -> None:
        settings = replace(self._settings, tolerance=None, quality="fast") if rough else self._settings
        scanner, phantom = scanner_of(geometry, self._scanner), phantom_of(body, self._materials)
        self._plan = Plan(scanner, phantom, **asdict(settings))

    def solve(self, views: list[int]) -> Floats:
        estimate = self._plan.estimate(views, progress=self._poll)
        self.report = estimate.report
        return estimate.scatter
