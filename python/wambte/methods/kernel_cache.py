"""Fitted kernels on disk, named by all that they depend on."""

import hashlib
import json
import logging
import math
import os
from contextlib import suppress
from dataclasses import asdict, astuple
from pathlib import Path

import numpy as np

from wambte.errors import InputError
from wambte.methods.pencil_beams import Group, Kernels, SetUp, fit_kernels
from wambte.scanner import Orbit, Scanner
from wambte.source import Spectrum
from wambte.volume import Phantom

FORMAT = 1
"""Goes up when the file or the fit changes. It is part of the name, so versions can share a folder."""

_log = logging.getLogger("wambte")


def cache_folder() -> Path:
    import platformdirs

    return Path(os.environ.get("WAMBTE_CACHE_DIR") or platformdirs.user_cache_dir("wambte")) / "kernels"


def kernels_for(scanner: Scanner, phantom: Phantom, threads: int | None = None) -> Kernels:
    """Reads the scanner's kernels, or fits and stores them. A file that cannot be used is replaced."""
    set_up = _set_up(scanner, phantom)
    path = cache_folder() / f"{FORMAT}-{_digest(set_up)}.json"
    with suppress(OSError, ValueError, KeyError, TypeError):
        return _read(path)
    _log.info("fitting scatter kernels for this spectrum and geometry")
    kernels = fit_kernels(set_up, threads)
    try:
        _write(path, kernels)
    except OSError as error:
        _log.warning("the kernels cannot be cached (%s); set WAMBTE_CACHE_DIR to a writable folder", error)
    return kernels


def _set_up(scanner: Scanner, phantom: Phantom) -> SetUp:
    panel, spectrum, bowtie = scanner.detector, scanner.source.spectrum, scanner.source.bowtie
    if isinstance(scanner.geometry, Orbit):
        to_object, to_panel = scanner.geometry.source_to_axis_mm, scanner.geometry.source_to_detector_mm
    else:
        source, centre, u, v = np.moveaxis(scanner.vectors(), 1, 0)
        grid, normal = phantom.grid, np.cross(u, v)
        middle = grid.origin_mm + (np.subtract(grid.size, 1) / 2 * grid.voxel_mm) @ np.array(grid.axes)
        far = np.sum((centre - source) * normal, axis=1)
        to_panel = float(np.abs(far).mean())
        share = float(np.mean(np.sum((middle - source) * normal, axis=1) / far))
        if not 0 < share < 1:
            raise InputError("the kernel method needs the object's middle between source and detector")
        to_object = to_panel * min(max(round(share, 2), 0.005), 0.995)
    if bowtie:
        lit = spectrum.photons > 0
        kev, centre_mm = spectrum.energy_kev[lit], np.interp(0, bowtie.fan_angle_deg, bowtie.thickness_mm)
        passed = np.exp(-centre_mm * bowtie.material.attenuation_per_mm(kev))
        spectrum = Spectrum(kev, spectrum.photons[lit] * passed)
    # In steps of an eighth of an octave, so that binning the panel seldom calls for another fit.
    side_mm = max(panel.columns * panel.pixel_mm[0], panel.rows * panel.pixel_mm[1])
    reach_mm = 2 ** (round(8 * math.log2(side_mm)) / 8)
    return SetUp(spectrum, panel.response, panel.grid, to_object, to_panel, reach_mm)


def _digest(set_up: SetUp) -> str:
    spectrum, response = set_up.spectrum, set_up.response
    numbers = np.concatenate(
        [
            [
                spectrum.energy_kev.size,
                set_up.source_to_object_mm,
                set_up.source_to_detector_mm,
                set_up.reach_mm,
            ],
            spectrum.energy_kev,
            spectrum.photons / spectrum.photons.sum(),
            response.energy_kev,
            response.signal,
        ]
    )
    return hashlib.sha256(numbers.astype("<f4").tobytes() + repr(set_up.grid).encode()).hexdigest()[:32]


def _read(path: Path) -> Kernels:
    stored = json.loads(path.read_bytes())
    kernels = Kernels(tuple(Group(**group) for group in stored["groups"]), stored["asymmetry"])
    if stored["format"] != FORMAT or stored["checksum"] != _checksum(kernels):
        raise ValueError(f"{path} is damaged")
    return kernels


def _write(path: Path, kernels: Kernels) -> None:
    from wambte.io.files import staged

    path.parent.mkdir(parents=True, exist_ok=True)
    with staged(path) as scratch:
        content = {"format": FORMAT, "checksum": _checksum(kernels), **asdict(kernels)}
        scratch.write_text(json.dumps(content, indent=2, allow_nan=False) + "\n", encoding="utf-8")


def _checksum(kernels: Kernels) -> str:
    return hashlib.sha256(repr(astuple(kernels)).encode()).hexdigest()[:16]
