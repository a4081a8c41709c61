"""A scan's frames, as the core reads them."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from wambte import _core
from wambte._values import Floats, as_array
from wambte.correction.bowtie import with_inferred_bowtie
from wambte.describe.scan import Frames, Scan
from wambte.describe.scanner import Orbit, Scanner
from wambte.describe.settings import Settings
from wambte.errors import InputError
from wambte.solve.solver import solver_options


class _Source:
    """A number, a frame or a stack, as frames that the core asks for by their range."""

    def __init__(self, frames: Frames, frame: Sequence[int], name: str) -> None:
        self._frames, self._name = frames, name
        self.shape = (*(frames.shape[:-2] or (1,)), *frame)

    def __call__(self, first: int, end: int) -> NDArray[Any]:
        axes, expected = len(self._frames.shape), (end - first, *self.shape[1:])
        if axes < 3:
            return np.broadcast_to(as_array(self._frames[:] if axes else self._frames, self._name), expected)
        array = as_array(self._frames[first:end], self._name)
        if array.shape != expected:
            raise InputError(f"{self._name}[{first}:{end}] has the shape {array.shape}, not {expected}")
        return array


def readout(scan: Scan) -> dict[str, Any]:
    """It mirrors `Readout` in the core."""
    sources = {
        name: None
        if (frames := getattr(scan, name)) is None
        else _Source(frames, scan.scanner.shape[1:], name)
        for name in ("projections", "flat", "dark", "dead_pixels")
    }
    geometry, glare, lag = scan.scanner.geometry, scan.glare, scan.lag
    return sources | {
        "line_integrals": scan.values == "line_integrals",
        "flat_angles_deg": () if scan.flat_angles_deg is None else scan.flat_angles_deg,
        "view_angles_deg": geometry.angles_deg if isinstance(geometry, Orbit) else (),
        "tube_output": () if scan.tube_output is None else scan.tube_output,
        "saturation": scan.saturation or _largest_count(scan),
        "glare": list(zip(glare.share, glare.sigma_mm, strict=True)) if glare else (),
        "lag": list(zip(lag.share, lag.frames, strict=True)) if lag else (),
        "remove_rings": scan.remove_rings,
    }


def _largest_count(scan: Scan) -> float:
    if scan.values == "line_integrals":
        return np.inf
    dtype = getattr(scan.projections, "dtype", None)
    if not isinstance(dtype, np.dtype):
        dtype = as_array(scan.projections[0:1], "projections").dtype
    return float(np.iinfo(dtype).max) if dtype.kind in "iu" else np.inf


def binned_fractions(
    scan: Scan, views: Sequence[int], shape: Sequence[int], ceiling: Floats, threads: int | None
) -> tuple[Floats, Floats]:
    """Distinct views as fractions of the open beam, on larger pixels; and the share of each pixel that is
    over the ceiling, at the flat's exposure."""
    return _core.read_binned(readout(scan), scan.scanner, views, shape, ceiling[None], _on_the_cpu(threads))


def whole_scanner(scan: Scan) -> Scanner:
    """With the bowtie, if one is to be inferred from the flat."""
    if scan.bowtie_material is None:
        return scan.scanner
    _, (gain,), _ = _core.read_fractions(
        readout(scan) | {"remove_rings": False}, scan.scanner, (), _on_the_cpu(1)
    )
    return with_inferred_bowtie(
        scan.scanner, np.reciprocal(gain), scan.bowtie_material, scan.bowtie_distance_mm
    )


def _on_the_cpu(threads: int | None) -> dict[str, Any]:
    return solver_options(Settings(threads=threads, device="cpu"))
