"""Telling materials apart by their attenuation."""

from collections.abc import Sequence

import numpy as np

from wambte._values import Floats
from wambte.correction.placing import DENSEST_G_CM3
from wambte.describe.materials import Material

_DENSER = 1.1  # Soft tissue is water of up to this density, not water with a little bone in it.
_ALIKE = 0.15  # Of a material's attenuation: voxels within this of it and of each other are its bulk.
_EDGE = 0.25  # Of the step to the next material: a neighbour this far up marks an edge between the two.


def decompose(
    attenuation: Floats, materials: Sequence[Material], energy_kev: float
) -> dict[Material, Floats]:
    """Densities with this attenuation per mm at this energy.

    Up to a little over its own attenuation a material is pure, at the density that fits. From there on it is
    mixed by volume with the next. Beside that one, all that exceeds the bulk is its blurred edge, so mixing
    starts at the bulk's density. The lowest is thinned down to vacuum, and the highest compressed.
    """
    by_level = {float(m.attenuation_per_mm(energy_kev)[0]): m for m in reversed(materials)}
    # The order is the user's, which the solver's `weights` follow.
    levels, densities = sorted(by_level), {material: np.zeros_like(attenuation) for material in materials}
    left, highest = np.maximum(attenuation, 0), _highest_around(attenuation)
    spread = highest + _highest_around(-attenuation)
    for level, above in zip(levels, [*levels[1:], None], strict=True):
        own = left
        if above is not None:
            most = min(level * _DENSER, (level + above) / 2)
            alike = attenuation[np.maximum(spread, np.abs(attenuation - level)) < _ALIKE * level]
            bulk = min(float(np.median(alike)), most) if alike.size else level
            pure = most + (bulk - most) * np.clip((highest - most) / (_EDGE * (above - level)), 0, 1)
            own = np.minimum(left, pure * np.maximum(above - attenuation, 0) / (above - pure))
            left = left - own
        material = by_level[level]
        densities[material] = np.minimum(own * ((material.density_g_cm3 or 0) / level), DENSEST_G_CM3)
    return densities


def _highest_around(values: Floats) -> Floats:
    """Of each voxel and those that touch it."""
    for axis in range(values.ndim):
        old, values = values.swapaxes(0, axis), values.copy()
        new = values.swapaxes(0, axis)
        np.maximum(new[1:], old[:-1], out=new[1:])
        np.maximum(new[:-1], old[1:], out=new[:-1])
    return values
