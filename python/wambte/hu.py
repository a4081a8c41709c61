"""A CT volume in Hounsfield units as an object made of water and bone."""

import numpy as np

from wambte._values import number
from wambte.describe.materials import bone, water
from wambte.describe.volume import Phantom, Volume
from wambte.errors import InputError

_SOFT_TISSUE_ENDS_HU = 100.0
_AIR_ENDS_HU = -950.0
_MOST_BONE_G_CM3 = 20.0


def phantom_from_hu(volume: Volume, *, energy_kev: float = 70.0) -> Phantom:
    """Water and bone that attenuate as the CT did at its effective energy, `energy_kev`.

    Up to 100 HU a voxel is water of that density. From there to cortical bone it is a mix of the two by
    volume, and past that it is denser bone. Below -950 HU, where noise and padding are, it is vacuum.
    """
    hu = volume.values
    low, high = float(hu.min()), float(hu.max())
    if not np.isfinite(low + high):
        raise InputError("the CT volume holds NaN or infinity; replace them with -1000 HU")
    if low > -100 and 0 < high < 25:
        raise InputError(
            f"the CT volume runs from {low:g} to {high:g}, which looks like density or attenuation; "
            "give HU, with air at -1000"
        )
    if (
        low >= 0
        and np.mean(hu[::2, ::2, ::2] < 100) > 0.1
        and np.mean(np.abs(hu[::2, ::2, ::2] - 1024) < 150) > 0.05
    ):
        raise InputError(
            f"the CT volume runs from {low:g} to {high:g} with air near 0, so its rescale intercept was not "
            "applied; give HU, with air at -1000"
        )
    energy = number(energy_kev, "energy_kev", above=0)
    cortical = float(bone().attenuation_per_mm(energy)[0] / water().attenuation_per_mm(energy)[0])
    soft, full = 1 + _SOFT_TISSUE_ENDS_HU / 1000, bone().density_g_cm3 or 0.0
    wet, bony = np.empty_like(hu), np.empty_like(hu)
    for z, layer in enumerate(hu):  # By slices, to keep the temporaries small.
        relative = np.where(layer < _AIR_ENDS_HU, 0, 1 + layer / 1000)
        share = np.clip((relative - soft) / (cortical - soft), 0, 1)
        wet[z] = np.minimum(relative, soft) * (1 - share)
        bony[z] = np.minimum(full * share * np.maximum(relative / cortical, 1), _MOST_BONE_G_CM3)
    return Phantom(
        {water(): wet, bone(): bony} if high > _SOFT_TISSUE_ENDS_HU else {water(): wet}, grid=volume.grid
    )
