"""The bowtie that a flat field shows."""

from dataclasses import replace

import numpy as np

from wambte import _core
from wambte._values import Floats
from wambte.describe.anchors import with_mean_spectrum
from wambte.describe.field import fan_angles_deg, lit_pixels
from wambte.describe.materials import Material
from wambte.describe.scanner import Scanner
from wambte.describe.source import Bowtie
from wambte.errors import InputError
from wambte.solve.direct import flat_scatter, open_beam
from wambte.tables.sampling import build_tables

_MOST_SAMPLES = 96


def with_inferred_bowtie(
    scanner: Scanner, flat: Floats, material: Material, distance_mm: float | None = None
) -> Scanner:
    """`flat` is without its dark level, and NaN at dead pixels.

    The flat's scale is unknown, so the thinnest part counts as 0 mm: the spectrum must be the one behind it.
    """
    bowtie = _bowtie_of(scanner, flat, material, distance_mm)
    found = replace(scanner, source=replace(scanner.source, bowtie=bowtie))
    if distance_mm is None:
        return found
    # Its own scatter brightens the flat most where it is thickest. A first guess tells by how much.
    bowtie = _bowtie_of(scanner, flat / (1 + flat_scatter(found)), material, distance_mm)
    return replace(scanner, source=replace(scanner.source, bowtie=bowtie))


def _bowtie_of(scanner: Scanner, flat: Floats, material: Material, distance_mm: float | None) -> Bowtie:
    scanner = with_mean_spectrum(scanner)
    rows, columns = lit_pixels(scanner)
    relative = (flat / open_beam(scanner))[rows, columns]
    angles = fan_angles_deg(scanner)[columns]
    # Medians over bands of columns leave out dead pixels and the pixels' own gains.
    bands = np.array_split(np.arange(angles.size), min(angles.size, _MOST_SAMPLES))
    bands = [band for band in bands if np.isfinite(relative[:, band]).any()]
    level = np.array([np.nanmedian(relative[:, band]) for band in bands], dtype=np.float64)
    if level.max() < 1.02 * level.min():
        raise InputError(
            "the flat is level, so no bowtie can be inferred from it; give the flat as measured, "
            "or the bowtie's profile, or remove bowtie_material"
        )
    tables = build_tables(scanner, [material], "paper" if distance_mm is None else "full")
    line_integrals = np.log(level.max() / level)
    thickness = np.array(_core.thickness_mm(tables, scanner, material.density_g_cm3 or 0, line_integrals))
    angle = np.array([angles[band].mean() for band in bands])
    # Past the nearer edge of an offset panel the beam is not seen; a bowtie is most often symmetric.
    unseen = (-angle < angle.min()) | (-angle > angle.max())
    return Bowtie(
        material, np.append(angle, -angle[unseen]), np.append(thickness, thickness[unseen]), distance_mm
    )
