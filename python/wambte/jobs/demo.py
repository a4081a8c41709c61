"""A simulated head scan, corrected and held against the same scan with no scatter."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

import wambte
from wambte import phantoms
from wambte._values import Progress, part_of
from wambte.describe.volume import Phantom, Volume
from wambte.jobs import commands
from wambte.jobs.running import running
from wambte.report import pictures
from wambte.report.pictures import Scale, Slice
from wambte.report.sheets import save_comparison, save_sheet

PICTURES = ("demo.png", "before.png", "after.png", "error.png")
_SMOOTHING_PIXELS = (0, 11, 11)
_BODY_FROM_HU = -500
_ERROR_SCALE = Scale(-200, 200, pictures.SIGNED, "HU")
_WINDOW = Scale(-200, 250, pictures.GREY, "HU")
# The planes cross in a ventricle, which has 40 HU less than the brain. They pass beside the nasal septum.
_THROUGH_MM = (13.0, -6.0, 42.0)


def run(
    output: Path, *, overwrite: bool = False, progress: Progress | None = None, **hardware: Any
) -> dict[str, Any]:
    images = ("projections.mha", "scatter.mha")
    with running(
        "demo", (), output, overwrite, ["scan", "volume.mha", *images, *PICTURES, commands.PAGE]
    ) as job:
        made = _simulated(part_of(progress, 0, 0.85), hardware)
        made.write(job.path / "scan")
        scan = made.scan()
        wanted = made.reconstruction(size=(150, 180, 180), voxel_mm=1.25, filter="hann", energy_kev=65)
        before, ideal = (wambte.reconstruct(s, wanted, **hardware) for s in (scan, made.scan(ideal=True)))
        after = commands.correct_into(
            job, "the demo's head", scan, wanted, "volume.mha", images, part_of(progress, 0.85, 1), hardware
        ).volume
        assert after is not None
        job.note({"error_hu": save_pictures(job.path, before, after, ideal)})
    return job.report


def _simulated(progress: Progress | None, hardware: Mapping[str, Any]) -> wambte.Simulation:
    """The scatter is Monte Carlo's, so the truth owes nothing to the solver that corrects it."""
    from scipy.ndimage import gaussian_filter

    # A focal spot and a pixel blur every edge. Exact rays through sharp voxels would alias into rings.
    sharp = phantoms.head(1.25)
    blurred = (gaussian_filter(density, 0.7, mode="nearest") for density in sharp.densities)
    phantom = Phantom(dict(zip(sharp.materials, blurred, strict=True)), grid=sharp.grid)
    scanner = phantoms.scanner(phantom, views=240, columns=256, rows=240)
    made = wambte.simulate(
        scanner,
        phantom,
        method="monte-carlo",
        quality="fast",
        solved_views=16,
        progress=progress,
        threads=hardware.get("threads"),
    )
    # A solved view's noise would be drawn out into arcs. Twice the blur less the blur of the blur removes it,
    # and keeps the scatter's own curvature.
    once = gaussian_filter(np.log(made.scatter), _SMOOTHING_PIXELS, mode="nearest")
    scatter = np.exp(2 * once - gaussian_filter(once, _SMOOTHING_PIXELS, mode="nearest"))
    return replace(made, scatter=scatter, counts=(made.primary + scatter) * made.flat)


def save_pictures(folder: Path, before: Volume, after: Volume, ideal: Volume) -> dict[str, float]:
    """Gives the mean absolute error inside the body, before and after."""
    body = ideal.values > _BODY_FROM_HU
    errors: dict[str, float] = {}
    rows: dict[str, Sequence[Slice]] = {}
    for name, volume in (("before", before), ("after", after)):
        difference = volume.values - ideal.values
        errors[name] = float(np.abs(difference[body]).mean())
        title = f"{name.capitalize()} scatter correction"
        save_sheet(folder / f"{name}.png", {title: _planes(volume)}, _WINDOW)
        title += f": {errors[name]:.1f} HU from the scatter-free scan, on average in the body"
        rows[title] = _planes(Volume(difference, ideal.grid))
    save_sheet(folder / "error.png", rows, _ERROR_SCALE)

    volumes = {
        f"Uncorrected: {errors['before']:.0f} HU mean error": before,
        f"Corrected: {errors['after']:.1f} HU": after,
        "With no scatter": ideal,
    }
    _, y, z = _crossing(ideal)
    grid = ideal.grid
    save_comparison(
        folder / "demo.png",
        "A head at 120 kVp with no grid. The scatter is from Monte Carlo.",
        {title: _planes(volume)[::2] for title, volume in volumes.items()},
        _WINDOW,
        grid.origin_mm[0] + grid.voxel_mm[0] * np.arange(grid.size[0]),
        [volume.values[z, y] for volume in volumes.values()],
    )
    return errors


def _crossing(volume: Volume) -> list[int]:
    grid = volume.grid
    return [
        round((mm - first) / step)
        for mm, first, step in zip(_THROUGH_MM, grid.origin_mm, grid.voxel_mm, strict=True)
    ]


def _planes(volume: Volume) -> list[Slice]:
    """As a radiologist has them: the face up in the axial plane, and to the left in the sagittal one."""
    (x, y, z), values = _crossing(volume), volume.values[:, ::-1]
    width, depth, height = np.multiply(volume.grid.size, volume.grid.voxel_mm).tolist()
    return [
        Slice("axial", values[z], width, depth),
        Slice("coronal", values[::-1, -1 - y], width, height),
        Slice("sagittal", values[::-1, :, x], depth, height),
    ]
