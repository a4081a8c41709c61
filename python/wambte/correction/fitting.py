"""The loop alone, for calibration: the object that a scan shows, and what that object would give."""

from dataclasses import dataclass
from typing import Any

from wambte import _core
from wambte._values import Floats, Progress
from wambte.correction.callbacks import phantom_of, scanner_of
from wambte.correction.problem import Problem
from wambte.describe.reconstruction import Reconstruction
from wambte.describe.scan import Scan
from wambte.describe.scanner import Scanner
from wambte.describe.settings import settings_from
from wambte.describe.volume import Phantom


@dataclass(frozen=True, eq=False, kw_only=True)
class FittedObject:
    """Its images are the lit pixels of the binned scan, as fractions of the open beam."""

    phantom: Phantom
    scanner: Scanner
    """With the binned panel, and only `views`."""
    views: list[int]
    """Their indices in the scan, in the order of the path."""
    lit: tuple[slice, slice]
    """The rows and columns of that panel that the images have."""
    measured: Floats
    scatter: Floats
    """What the correction removes: the modelled scatter, adjusted to the data."""
    modelled_scatter: Floats
    """Of `phantom`, times the scan's `scatter_scale`."""
    modelled_primary: Floats
    report: dict[str, Any]
    """The entries of a correction's report that concern the loop. Its warnings are not logged."""


def fit_object(
    scan: Scan, reconstruction: Reconstruction, *, progress: Progress | None = None, **settings: Any
) -> FittedObject:
    """Reads only the views that the loop needs, and reconstructs no volume. `settings` are the solver's."""
    problem = Problem(scan, reconstruction, settings_from(settings), progress)
    found = _core.fit_object(problem.described, problem.readout, problem.advance)
    geometry, (column, columns, row, rows) = found.pop("geometry"), found.pop("lit")
    return FittedObject(
        phantom=phantom_of(found.pop("body"), problem.materials),
        scanner=scanner_of(geometry, problem.scanner),
        views=geometry[0],
        lit=(slice(row, row + rows), slice(column, column + columns)),
        **found,
    )
