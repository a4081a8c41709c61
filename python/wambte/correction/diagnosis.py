"""What a correction says of itself: the report's figures, and warnings."""

from typing import Any

import numpy as np

from wambte._values import Floats
from wambte.correction.binned import BinnedScan
from wambte.correction.frames import FAULTS, FrameReader
from wambte.correction.loop import Solution, primary_of, shadow_of
from wambte.correction.model import ObjectModel
from wambte.correction.model_grid import unseen_beam_mm
from wambte.describe.reconstruction import Reconstruction

_MISMATCH_LIMIT = 0.05
_DENSITY_LIMIT = 0.15
_CLAMPED_LIMIT = 1e-4
_MENDED_LIMIT = 0.01
_UNSEEN_LIMIT = 0.1  # Of the height that the detector sees.

Findings = tuple[dict[str, Any], list[str]]


def lit_pixel_count(reader: FrameReader) -> int:
    return reader.scanner.shape[0] * reader.window[1] * reader.window[3]


def of_pixels(reader: FrameReader) -> Findings:
    counts = dict(zip(FAULTS, reader.faults.sum(axis=0).tolist(), strict=True))
    starved, pixels, warnings = counts.pop("starved"), lit_pixel_count(reader), []
    if starved:
        warnings.append(
            f"{starved} pixels lie in patches with no signal, as behind metal; they were given their "
            "frame's least signal, so expect streaks"
        )
    if (share := sum(counts.values()) / pixels) > _MENDED_LIMIT:
        kinds = ", ".join(f"{count} {kind.replace('_', ' ')}" for kind, count in counts.items() if count)
        warnings.append(
            f"{share:.1%} of the pixels could not be used ({kinds}); check the flat, dark and exposure"
        )
    return {"mended_pixels": counts, "starved_share": starved / pixels}, warnings


def of_clamping(reader: FrameReader, clamped: int) -> Findings:
    share = clamped / lit_pixel_count(reader)
    warning = (
        f"in {share:.2%} of the pixels the scatter is all of the signal, as where metal stops a ray or the "
        "noise is high; they keep 1 % of it"
    )
    return {"clamped_share": share}, [warning] if share > _CLAMPED_LIMIT else []


def of_solution(scan: BinnedScan, solution: Solution, tolerance: float, from_prior: bool) -> Findings:
    primary = primary_of(scan.measured, solution.scatter)
    ratio = (solution.scatter / primary)[shadow_of(primary)]
    mismatch, warnings = _mismatch(scan, solution), []
    if not solution.converged:
        warnings.append(
            f"the correction did not converge: the line integrals still changed by "
            f"{solution.iterations[-1]['change']:.3f} in iteration {len(solution.iterations)}, and the "
            f"limit is {tolerance:g}; raise max_iterations, and check the spectrum, geometry and materials"
        )
    if mismatch > _MISMATCH_LIMIT:
        warnings.append(
            f"the modelled signal is {mismatch:.0%} from the measured one; check the spectrum, the geometry "
            + ("and the prior's position" if from_prior else "(offsets, distances, angles) and the flat")
        )
    median, p99 = np.quantile(ratio, [0.5, 0.99]).tolist()
    return {
        "converged": solution.converged,
        "iterations": solution.iterations,
        "tolerance": tolerance,
        "scatter_to_primary": {
            "mean": float(ratio.mean()),
            "median": median,
            "p99": p99,
            "max": float(ratio.max()),
        },
        "model_mismatch": mismatch,
    }, warnings


def _mismatch(scan: BinnedScan, solution: Solution) -> float:
    """The relative RMS difference, past the few pixels over which the model's coarse grid blurs an edge."""
    modelled = solution.modelled_primary + solution.modelled_scatter
    difference: Floats = scan.blur(np.log(modelled / scan.measured), solution.detail_width)
    return float(np.sqrt(np.mean(difference**2)))


def of_unseen_beam(scan: BinnedScan, model: ObjectModel) -> Findings:
    """What the beam lights scatters as much as what is seen, and no mismatch shows a wrong guess at it."""
    unseen_mm, slices = unseen_beam_mm(scan), model.attenuation.sum(axis=(1, 2))
    reaches_an_end = max(slices[0], slices[-1]) > 0.1 * slices.max()
    warning = (
        f"the beam lights {unseen_mm:.0f} mm of the object past the detector along z, where its shape is a "
        "guess; if it narrows or ends there, give a prior, or check source.field_mm"
    )
    return {}, [warning] if reaches_an_end and unseen_mm > _UNSEEN_LIMIT * np.ptp(scan.field.z_mm) else []


def of_densities(model: ObjectModel, reconstruction: Reconstruction) -> Findings:
    """A wrong spectrum fits the data nearly as well as the right one, but only with wrong densities."""
    levels = {
        m.name: float(m.attenuation_per_mm(model.energy_kev)[0]) for m in reconstruction.materials or ()
    }
    values = model.attenuation
    # Partly filled voxels say nothing of the material, so take those that are like their neighbours.
    inner = values[:, 1:-1, 1:-1]
    around = np.array([values[:, 2:, 1:-1], values[:, :-2, 1:-1], values[:, 1:-1, 2:], values[:, 1:-1, :-2]])
    solid = inner[(inner > 0.4 * min(levels.values())) & (np.ptp(around, axis=0) < 0.15 * inner)]
    if solid.size < 0.25 * np.count_nonzero(values > 0.4 * min(levels.values())) or solid.size == 0:
        return {"bulk": None}, []
    typical = float(np.median(solid))
    name = min(levels, key=lambda name: abs(np.log(typical / levels[name])))
    ratio = typical / levels[name]
    warning = (
        f"the bulk of the object attenuates {ratio:.2f} times as much as {name}, the nearest material; "
        "check the spectrum, the geometry's scale and reconstruction.materials"
    )
    return {"bulk": {"material": name, "relative_density": ratio}}, [warning] if abs(
        ratio - 1
    ) > _DENSITY_LIMIT else []
