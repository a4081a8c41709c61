"""Scans of a known object, with their truth."""

import re
from copy import copy
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from wambte._values import Floats, Progress, number, settle
from wambte.describe.materials import Material, water
from wambte.describe.reconstruction import Reconstruction
from wambte.describe.scan import Scan
from wambte.describe.scanner import Orbit, Scanner
from wambte.describe.settings import settings_from
from wambte.describe.volume import Phantom, Volume
from wambte.errors import InputError
from wambte.plan import Plan
from wambte.solve.direct import flat_scatter, open_beam, primary
from wambte.solve.noise import noise_block, smoothed

_NOISELESS_LEVEL = 1e5
_MOST_PHOTONS = 1e15
_LEAST_PRIMARY = 1e-12  # Keeps the line integral finite behind metal and outside the collimated field.
_SCATTER_SHARE = 0.8  # Of the progress.


@dataclass(frozen=True, eq=False, kw_only=True)
class Simulation:
    """Images are views x rows x columns. `primary` and `scatter` are fractions of the open beam."""

    scanner: Scanner
    phantom: Phantom
    counts: Floats
    flat: Floats
    """The scan with no object and no noise: one frame, or one a view if the spectrum or the pose changes."""
    primary: Floats
    scatter: Floats
    report: dict[str, Any]

    @property
    def ideal(self) -> Floats:
        """The line integrals with no scatter and no noise."""
        return np.asarray(-np.log(np.maximum(self.primary, np.float32(_LEAST_PRIMARY))))

    def scan(self, *, ideal: bool = False) -> Scan:
        """What the scanner measured, or with `ideal` what a perfect correction would give."""
        if ideal:
            return Scan(self.scanner, self.ideal, values="line_integrals")
        return Scan(self.scanner, self.counts, flat=self.flat)

    def reconstruction(self, **keys: Any) -> Reconstruction:
        """A `Reconstruction` that names the phantom's materials."""
        return Reconstruction(**{"materials": _materials(self.phantom), **keys})

    def write(self, folder: str | Path) -> None:
        """Writes scan.toml, and the truth as ideal.toml and case.toml. docs/methods.md lists the files.

        Each file appears whole, and scan.toml last.
        """
        from wambte import io

        folder, scanner = Path(folder), self.scanner
        folder.mkdir(parents=True, exist_ok=True)
        (folder / "scan.toml").unlink(missing_ok=True)
        for name in ("counts", "flat", "primary", "scatter", "ideal"):
            io.write_projections(folder / f"{name}.mha", getattr(self, name), scanner)
        io.write_scan_file(
            folder / "case.toml",
            scanner,
            object={"materials": _write_densities(folder, self.phantom)},
            comment="The object of a simulated scan.",
        )
        materials = {"materials": _materials(self.phantom)}
        for name, projections, comment in (
            ("ideal", {"files": "ideal.mha", "values": "line_integrals"}, "with no scatter and no noise"),
            ("scan", {"files": "counts.mha", "flat": "flat.mha"}, f"with {self.report['method']} scatter"),
        ):
            io.write_scan_file(
                folder / f"{name}.toml",
                scanner,
                projections=projections,
                reconstruction=materials,
                comment=f"A simulated scan {comment}.",
            )


def simulate(
    scanner: Scanner,
    phantom: Phantom,
    *,
    photons: float | None = None,
    solved_views: int | None = None,
    progress: Progress | None = None,
    **settings: Any,
) -> Simulation:
    """Exact primary rays, scatter by any method, and Poisson noise.

    `photons` is the mean count of the brightest pixel in the open beam; with None there is no noise. With
    `solved_views`, scatter is solved on that many views and interpolated. The other keywords are those of
    `wambte.estimate`; `seed` also fixes the noise.
    """
    from wambte.system.files import check_fits

    chosen = settings_from(settings)
    if not isinstance(scanner, Scanner) or not isinstance(phantom, Phantom):
        raise InputError("give a wambte.Scanner and then a wambte.Phantom")
    level = _NOISELESS_LEVEL if photons is None else number(photons, "photons", above=0)
    if level > _MOST_PHOTONS:
        raise InputError(f"photons is {level:g}; give at most {_MOST_PHOTONS:g}, or none for no noise")
    check_fits(scanner.shape, 16, "the simulated projections")

    def stage(start: float, share: float) -> Progress | None:
        return (lambda done: progress(start + share * done)) if progress else None

    if solved_views is None:
        solved = Plan(scanner, phantom, **settings).estimate(progress=stage(0, _SCATTER_SHARE))
    else:
        from wambte.correction import estimate_interpolated

        solved = estimate_interpolated(
            scanner, phantom, solved_views, progress=stage(0, _SCATTER_SHARE), **settings
        )
    direct = primary(
        scanner,
        phantom,
        physics=chosen.physics,
        threads=chosen.threads,
        device=chosen.device,
        progress=stage(_SCATTER_SHARE, 1 - _SCATTER_SHARE),
    )
    beam, flat = (frames * np.float32(level) for frames in _flats(scanner, chosen.physics))
    scatter = solved.scatter
    counts, random = np.empty_like(direct), np.random.default_rng(chosen.seed)
    for view, open_frame in enumerate(np.broadcast_to(beam, counts.shape)):
        if chosen.method == "monte-carlo":
            scatter[view] = without_pixel_noise(scatter[view], open_frame)
        mean = (direct[view] + scatter[view]) * open_frame
        counts[view] = mean if photons is None else random.poisson(mean)
    report = solved.report | {"photons": None if photons is None else level, "seed": chosen.seed}
    return Simulation(
        scanner=scanner,
        phantom=phantom,
        counts=counts,
        flat=flat,
        primary=direct,
        scatter=scatter,
        report=report,
    )


def _flats(scanner: Scanner, physics: str) -> tuple[Floats, Floats]:
    """The open beam, and the flat that is measured of it: one frame each, or one a view if they differ."""
    count, spectra = scanner.shape[0], scanner.source.spectrum.views
    source, centre, u, v = np.moveaxis(scanner.vectors(), 1, 0)
    poses = np.einsum("aij,ij->ia", np.array([u, v, np.cross(u, v)]), source - centre)
    moves = not isinstance(scanner.geometry, Orbit) and np.ptp(poses, axis=0).max() > 1e-3
    views = np.arange(count if moves or spectra else 1)
    beams, flats = np.empty((2, len(views), *scanner.shape[1:]), np.float32)
    for alike in views[:, None] if moves else scanner.by_spectrum(views):
        beams[alike] = beam = open_beam(scanner, alike[0], physics=physics)
        flats[alike] = beam * (1 + flat_scatter(scanner, alike[0], physics=physics))
    return (beams, flats) if len(views) > 1 else (beams[0], flats[0])


def without_pixel_noise(scatter: Floats, flat: Floats) -> Floats:
    """Monte Carlo's own noise is not the scan's. It is small only over blocks, so smooth to their size."""
    sigma = np.array(noise_block(scatter.shape)[::-1]) / 2
    return np.asarray(smoothed(scatter * flat, sigma) / flat, np.float32)


def _materials(phantom: Phantom) -> list[Material]:
    """A reconstruction needs each pure density; where none is given, the phantom's largest stands in."""
    found = []
    for material, density in zip(phantom.materials, phantom.densities, strict=True):
        if material.density_g_cm3 is not None:
            found.append(material)
        elif density.max() > 0:
            found.append(copy(material))
            settle(found[-1], density_g_cm3=float(density.max()))
    return found or [water()]


def _write_densities(folder: Path, phantom: Phantom) -> list[dict[str, Any]]:
    from wambte.io import write_volume
    from wambte.io.writers import material_keys

    parts = []
    for index, (material, density) in enumerate(zip(phantom.materials, phantom.densities, strict=True)):
        name = f"density-{index}-{re.sub('[^a-z0-9]+', '-', material.name.lower())[:40]}.mha"
        write_volume(folder / name, Volume(density, phantom.grid), compress=True)
        parts.append(material_keys(material) | {"density_g_cm3": None, "density": name})
    return parts
