"""Solving for scatter on a few views, and interpolating between them."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from wambte import _core
from wambte._values import Floats, Progress, part_of, whole
from wambte.describe.anchors import Anchors
from wambte.describe.scanner import Scanner
from wambte.describe.settings import Settings
from wambte.describe.volume import Phantom
from wambte.plan import Plan
from wambte.solve.direct import primary
from wambte.solve.result import Estimate, merge_reports
from wambte.solve.solver import solver_options
from wambte.system.memory import require_memory


class Path:
    """The views in the order of their trajectory."""

    def __init__(self, scanner: Scanner, threads: int | None = None) -> None:
        self._core, self._options = (
            _core.Path(scanner),
            solver_options(Settings(threads=threads, device="cpu")),
        )
        self.closed = self._core.closed

    def evenly(self, count: int) -> list[int]:
        """So many views, as evenly spread as may be, in the path's order. Views that coincide count once."""
        return self._core.evenly(count)

    def interpolate(self, known: Sequence[int], frames: Floats) -> Floats:
        """Every view, from a cubic spline through the logarithms of the known views' frames."""
        return self._core.interpolate(known, frames, self._options)


def estimate_interpolated(
    scanner: Scanner,
    phantom: Phantom,
    solved_views: int,
    *,
    components: bool = False,
    progress: Progress | None = None,
    **settings: Any,
) -> Estimate:
    """Like `estimate`, but solves only so many evenly spread views. The primary is exact in every view."""
    path = Path(scanner, settings.get("threads"))
    views = path.evenly(whole(solved_views, "solved_views"))
    size = 4 * int(np.prod(scanner.shape)) * (6 if components else 2)
    require_memory({"estimate fewer views at a time": size})
    # The spectrum may jump from one view to the next, so each of a few is solved all along the path.
    spectrum = scanner.source.spectrum
    anchors = Anchors.of(spectrum) if spectrum.views else Anchors([spectrum], np.zeros(scanner.shape[0]))
    shares, count = anchors.shares().T[:, :, None, None].astype(np.float32), len(anchors.spectra)
    solved = [
        Plan(scanner.with_spectrum(one), phantom, **settings).estimate(
            views, components=components, progress=part_of(progress, k / count, (k + 1) / count)
        )
        for k, one in enumerate(anchors.spectra)
    ]

    def spread(name: str) -> Floats | None:
        if getattr(solved[0], name) is None:
            return None
        frames = (path.interpolate(views, getattr(few, name)) for few in solved)
        return next(frames) if count == 1 else np.asarray(sum(map(np.multiply, frames, shares)))

    scatter, *parts = map(spread, ("scatter", "compton", "rayleigh", "multiple"))
    assert scatter is not None
    if present := [part for part in parts if part is not None]:
        scale = scatter / sum(present)  # Interpolated apart, they would not quite add up.
        for part in present:
            part *= scale
    return Estimate(
        scatter=scatter,
        primary=primary(
            scanner,
            phantom,
            physics=settings.get("physics", "full"),
            threads=settings.get("threads"),
            device=settings.get("device", "auto"),
        )
        if components
        else None,
        compton=parts[0],
        rayleigh=parts[1],
        multiple=parts[2],
        sigma=spread("sigma"),
        report=merge_reports([few.report for few in solved]) | {"solved_views": sorted(views)},
    )
