"""A small simulated head scan, corrected and held against the same scan with no scatter."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

import wambte
from wambte import phantoms
from wambte._values import Progress
from wambte.describe.volume import Volume
from wambte.jobs import commands
from wambte.jobs.running import part_of, running
from wambte.report import pictures
from wambte.report.pictures import Scale
from wambte.report.sheets import save_sheet

PICTURES = ("before.png", "after.png", "error.png")
_BODY_FROM_HU = -500
_ERROR_SCALE = Scale(-200, 200, pictures.SIGNED, "HU")
_WINDOW = Scale(-300, 400, pictures.GREY, "HU")


def run(
    output: Path, *, overwrite: bool = False, progress: Progress | None = None, **hardware: Any
) -> dict[str, Any]:
    images = ("projections.mha", "scatter.mha")
    with running(
        "demo", (), output, overwrite, ["scan", "volume.mha", *images, *PICTURES, commands.PAGE]
    ) as job:
        phantom = phantoms.head()
        scanner = phantoms.scanner(phantom, views=180, columns=160, rows=144)
        # Monte Carlo would be an independent truth, but it takes minutes; `wambte bench` uses it.
        made = wambte.simulate(
            scanner, phantom, solved_views=24, progress=part_of(progress, 0, 0.4), **hardware
        )
        made.write(job.path / "scan")
        scan, wanted = made.scan(), made.reconstruction(size=(136, 136, 136), voxel_mm=1.7, filter="hann")
        before, ideal = (wambte.reconstruct(s, wanted, **hardware) for s in (scan, made.scan(ideal=True)))
        after = commands.correct_into(
            job, "the demo's head", scan, wanted, "volume.mha", images, part_of(progress, 0.4, 1), hardware
        ).volume
        assert after is not None
        job.note({"error_hu": _save_pictures(job.path, before, after, ideal)})
    return job.report


def _save_pictures(folder: Path, before: Volume, after: Volume, ideal: Volume) -> dict[str, float]:
    """Gives the mean absolute error inside the body, before and after."""
    body = ideal.values > _BODY_FROM_HU
    errors: dict[str, float] = {}
    rows: dict[str, Sequence[pictures.Slice]] = {}
    for name, volume in (("before", before), ("after", after)):
        difference = volume.values - ideal.values
        errors[name] = float(np.abs(difference[body]).mean())
        title = f"{name.capitalize()} scatter correction"
        save_sheet(folder / f"{name}.png", {title: pictures.middle_slices(volume)}, _WINDOW)
        title += f": {errors[name]:.1f} HU from the scatter-free scan, on average in the body"
        rows[title] = pictures.middle_slices(Volume(difference, ideal.grid))
    save_sheet(folder / "error.png", rows, _ERROR_SCALE)
    return errors
