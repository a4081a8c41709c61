"""What to reconstruct, and what is known of the object beforehand."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any

from wambte._values import choice, number, numbers, settle, whole
from wambte.describe.materials import HIGHEST_KEV, LOWEST_KEV, Material, bone, water
from wambte.describe.volume import Phantom, Volume, VoxelGrid
from wambte.errors import InputError

FILTERS = ("ramp", "shepp-logan", "cosine", "hann")


@dataclass(frozen=True, eq=False)
class Reconstruction:
    """The keys of a scan file's [reconstruction] table. docs/correction.md explains them."""

    size: Any = None
    """Voxels along x, y and z. Default: as many as cover the field of view."""
    voxel_mm: Any = None
    """One number or three. Default: the field of view over `size`, or else a pixel at the axis."""
    _: KW_ONLY
    centre_mm: Any = (0.0, 0.0, 0.0)
    units: str = "hu"
    """"hu" or "per_mm"."""
    water_per_mm: float | None = None
    """The attenuation that is 0 HU. Default: from the spectrum."""
    filter: str = "ramp"
    """"ramp", "shepp-logan", "cosine" or "hann"."""
    beam_hardening: Material | str | None = None
    """Correct the volume as if all were this material, or "water"."""
    energy_kev: float | None = None
    """Give the attenuation at this energy, with every material's hardening removed. It replaces the above."""
    materials: Sequence[Material] | None = None
    """What the object is made of, each with its density. Default: water and bone."""
    extend: bool = True
    """Take an object that reaches the edge of the field to go on past it, along z and sideways."""
    extra: Phantom | None = None
    """A fixed object that is there besides, such as a couch."""
    prior: Volume | Phantom | None = None
    """An earlier image of the object: a CT volume in HU, or a phantom."""
    prior_rotation_deg: Any = (0.0, 0.0, 0.0)
    """Turns the prior about the origin: right-handed about x, then y, then z."""
    prior_shift_mm: Any = (0.0, 0.0, 0.0)
    """Moves the prior after that."""
    register_prior: bool = True
    """Align the prior with the scan, and use it outside the field. If not, it alone is the object."""
    noise_filter: bool = False
    """Where scatter is high, smooth away the noise that its subtraction would amplify. Edges are kept."""
    max_iterations: int = 20
    solved_views: int | None = None
    """Solve for scatter on this many views. Default: as many as the interpolation between them needs."""

    def __post_init__(self) -> None:
        if self.size is not None:
            settle(self, size=VoxelGrid(self.size, 1.0).size)
        if self.voxel_mm is not None:
            settle(self, voxel_mm=numbers(self.voxel_mm, "reconstruction.voxel_mm", 3, above=0))
        for name in ("centre_mm", "prior_rotation_deg", "prior_shift_mm"):
            settle(self, **{name: numbers(getattr(self, name), f"reconstruction.{name}", 3)})
        choice(self.units, "reconstruction.units", ("hu", "per_mm"))
        choice(self.filter, "reconstruction.filter", FILTERS)
        if self.water_per_mm is not None:
            settle(self, water_per_mm=number(self.water_per_mm, "reconstruction.water_per_mm", above=0))
        if self.energy_kev is not None:
            settle(self, energy_kev=number(self.energy_kev, "reconstruction.energy_kev"))
            if not LOWEST_KEV <= self.energy_kev <= HIGHEST_KEV:
                raise InputError(
                    f"reconstruction.energy_kev is {self.energy_kev:g}; give it in keV, "
                    f"from {LOWEST_KEV:g} to {HIGHEST_KEV:g}, and best near the spectrum's mean"
                )
        for name in ("extend", "register_prior", "noise_filter"):
            if not isinstance(getattr(self, name), bool):
                raise InputError(f"reconstruction.{name} is {getattr(self, name)!r}; give true or false")
        settle(self, max_iterations=whole(self.max_iterations, "reconstruction.max_iterations", most=1000))
        if self.solved_views is not None:
            settle(self, solved_views=whole(self.solved_views, "reconstruction.solved_views"))
        self._check_materials()
        self._check_objects()

    def _check_materials(self) -> None:
        if isinstance(self.beam_hardening, str):
            choice(self.beam_hardening, "reconstruction.beam_hardening", ("water",))
            settle(self, beam_hardening=water())
        if self.beam_hardening is not None:
            _check_material(self.beam_hardening, "reconstruction.beam_hardening")
        given = (water(), bone()) if self.materials is None else self.materials
        if not isinstance(given, Sequence) or not given:
            raise InputError(f"reconstruction.materials is {given!r}; give a list of at least one material")
        for material in given:
            _check_material(material, "reconstruction.materials")
        settle(self, materials=tuple(dict.fromkeys(given)))

    def _check_objects(self) -> None:
        if not isinstance(self.extra, Phantom | None):
            raise InputError(f"reconstruction.extra is a {type(self.extra).__name__}; give a wambte.Phantom")
        if not isinstance(self.prior, Volume | Phantom | None):
            raise InputError(
                f"reconstruction.prior is a {type(self.prior).__name__}; "
                "give a wambte.Volume in HU or a Phantom"
            )
        if self.prior is None and any(self.prior_rotation_deg + self.prior_shift_mm):
            raise InputError("prior_rotation_deg and prior_shift_mm move a prior; give one, or remove them")


def _check_material(material: Any, name: str) -> None:
    if not isinstance(material, Material):
        raise InputError(f"{name} holds {material!r}; give a wambte.Material")
    if material.density_g_cm3 is None:
        raise InputError(f"{name}: {material.name!r} needs density_g_cm3; add it")
