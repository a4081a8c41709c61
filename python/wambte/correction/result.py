"""What a correction gives."""

from dataclasses import dataclass
from typing import Any, Protocol

from wambte._values import Floats
from wambte.describe.volume import Volume


class Sink(Protocol):
    """Takes `sink[a:b] = frames`, once for each view and in their order. A NumPy array is one.

    The frames' memory is used again after the call, so a sink must write or copy them at once.
    """

    def __setitem__(self, views: slice, frames: Floats, /) -> None: ...


@dataclass(frozen=True, eq=False, kw_only=True)
class Preview:
    """Small images for a report, from the binned scan."""

    before: Volume | None
    after: Volume | None
    """Both are on one grid and in the units of the result; None where nothing reconstructs the path."""
    views: tuple[int, ...]
    scatter_to_primary: Floats
    """For those views: views x binned rows x binned columns."""
    refinement: Volume | None
    """`Plan.refinement` for the first of those views; None for a method that has no blocks."""


@dataclass(frozen=True, eq=False, kw_only=True)
class Correction:
    volume: Volume | None
    """None only for a prior on a path that FDK cannot reconstruct, with no `reconstructor`."""
    projections: Floats | None
    """Line integrals with the scatter removed. None if they went to a sink or were not kept."""
    scatter: Floats | None
    """As a fraction of the open beam. None likewise."""
    report: dict[str, Any]
    """JSON can hold it. docs/correction.md lists the keys."""
    preview: Preview
