"""The X-ray source: spectrum, bowtie and collimator."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from wambte._values import Doubles, curve, number, numbers, series, settle
from wambte.describe.materials import HIGHEST_KEV, LOWEST_KEV, Material
from wambte.errors import InputError
from wambte.system.cache import cached

_TARGET_MM_PER_MV = 0.3  # A target stops the electrons, whose range in tungsten is about this.


@dataclass(frozen=True, eq=False)
class Spectrum:
    """Relative photon numbers at bin centres. One value is one line."""

    energy_kev: Doubles
    photons: Doubles
    views: tuple["Spectrum", ...] = field(default=(), init=False, repr=False)
    """Each view's own spectrum, if they differ; see `by_view`. The two arrays are then their mean."""

    def __post_init__(self) -> None:
        energy, photons = curve(self.energy_kev, self.photons, "the spectrum's energy_kev", "photons")
        lit = energy[photons > 0]
        if lit.size == 0:
            raise InputError("the spectrum has no photons; give at least one bin above 0")
        if lit[0] < LOWEST_KEV or lit[-1] > HIGHEST_KEV:
            raise InputError(
                f"the spectrum runs from {lit[0]:g} to {lit[-1]:g} keV; "
                f"give energies in keV, from {LOWEST_KEV:g} to {HIGHEST_KEV:g}"
            )
        settle(self, energy_kev=energy, photons=photons)

    @classmethod
    def line(cls, energy_kev: float) -> "Spectrum":
        return cls(np.array([number(energy_kev, "energy_kev")]), np.ones(1))

    @classmethod
    def by_view(cls, spectra: Sequence["Spectrum"]) -> "Spectrum":
        """A spectrum that changes during the scan: one for each view. Give the same object for equal ones."""
        views = tuple(spectra)
        if not views or not all(isinstance(one, Spectrum) and not one.views for one in views):
            raise InputError("give one plain wambte.Spectrum for each view")
        counts = Counter(views)
        if len(counts) == 1:
            return views[0]
        energy, place = np.unique(np.concatenate([one.energy_kev for one in counts]), return_inverse=True)
        shares = np.concatenate([count * one.photons / one.photons.sum() for one, count in counts.items()])
        mean = cls(energy, np.bincount(place, shares) / len(views))
        settle(mean, views=views)
        return mean

    @classmethod
    def from_linac(cls, mv: float, *, filters: Sequence[tuple[Material, float]] = ()) -> "Spectrum":
        """A model of the forward beam from a linac's tungsten target, behind `filters` as for a tube.

        It is Kramers' law for a thick target, less what the target itself absorbs.
        """
        if not 0.5 <= number(mv, "mv") <= HIGHEST_KEV / 1000:
            raise InputError(f"mv is {mv:g}; give the linac's voltage in megavolts, from 0.5 to 9")
        edges = np.geomspace(100, 1000 * mv, 101)
        energy = (edges[1:] + edges[:-1]) / 2
        target = (Material(formula="W"), _TARGET_MM_PER_MV * mv)
        return cls(energy, (1000 * mv / energy - 1) * np.diff(edges))._behind([target, *filters])

    @classmethod
    def from_tube(
        cls,
        kvp: float | Sequence[float],
        *,
        anode: str = "W",
        anode_angle_deg: float = 12.0,
        filters: Sequence[tuple[Material, float]] = (),
    ) -> "Spectrum":
        """SpekPy's model of a tube, behind `filters`: pairs of a material and its thickness in mm.

        `kvp` is one voltage, or one for each view.
        SpekPy takes seconds to start, so each bare tube's spectrum is cached on disk.
        """
        from importlib import metadata

        if np.ndim(kvp) > 0:
            voltages = series(kvp, "kvp").tolist()
            same: dict[str, Any] = {"anode": anode, "anode_angle_deg": anode_angle_deg, "filters": filters}
            spectra = {voltage: cls.from_tube(voltage, **same) for voltage in set(voltages)}
            return cls.by_view([spectra[voltage] for voltage in voltages])
        kvp = number(kvp, "kvp", above=0)
        angle = number(anode_angle_deg, "anode_angle_deg", above=0)
        tube = {"kvp": kvp, "th": angle, "targ": anode, "dk": 1.0 if kvp <= 200 else 2.0}
        key = repr((metadata.version("spekpy"), tube)).encode()
        return cls(*np.array(cached("spectra", key, lambda: _bare_tube(tube))))._behind(filters)

    def _behind(self, filters: Sequence[tuple[Material, float]]) -> "Spectrum":
        energy, photons = self.energy_kev, self.photons
        for material, thickness_mm in filters:
            thickness = number(thickness_mm, f"the thickness of the {material.name} filter", at_least=0)
            photons = photons * np.exp(-material.attenuation_per_mm(energy) * thickness)
        return Spectrum(energy, photons)

    @property
    def mean_kev(self) -> float:
        return float(np.average(self.energy_kev, weights=self.photons))


def _bare_tube(tube: dict[str, Any]) -> Any:
    """Bin centres and photon numbers, for these arguments of SpekPy's."""
    import spekpy

    try:
        return np.asarray_chkfinite(spekpy.Spek(**tube).get_spectrum()).tolist()
    except Exception as error:  # SpekPy raises nothing narrower.
        raise InputError(
            f"SpekPy has no {tube['targ']!r} tube at {tube['kvp']:g} kVp ({error}); "
            "change them, or give a spectrum file"
        ) from error


@dataclass(frozen=True, eq=False)
class Bowtie:
    """Path length through a filter by fan angle. It attenuates and hardens.

    With `distance_mm`, from the source to its flat face, it also scatters under the full physics.
    """

    material: Material
    fan_angle_deg: Doubles
    thickness_mm: Doubles
    distance_mm: float | None = None

    def __post_init__(self) -> None:
        angle, thickness = curve(self.fan_angle_deg, self.thickness_mm, "fan_angle_deg", "thickness_mm")
        if self.material.density_g_cm3 is None:
            raise InputError("the bowtie's material needs density_g_cm3; add it")
        settle(self, fan_angle_deg=angle, thickness_mm=thickness)
        if self.distance_mm is not None:
            settle(self, distance_mm=number(self.distance_mm, "the bowtie's distance_mm", above=0))


@dataclass(frozen=True, eq=False)
class Source:
    """An isotropic point.

    `field_mm` is the collimated field ((u_lo, u_hi), (v_lo, v_hi)) in the detector plane, from the central
    ray. By default it is the detector.
    """

    spectrum: Spectrum
    field_mm: tuple[tuple[float, float], tuple[float, float]] | None = None
    bowtie: Bowtie | None = None

    def __post_init__(self) -> None:
        if not isinstance(self.spectrum, Spectrum):
            raise InputError(f"spectrum is {self.spectrum!r}; give a wambte.Spectrum")
        if self.field_mm is not None:
            sides = tuple(numbers(side, "field_mm", 2) for side in self.field_mm)
            if len(sides) != 2 or any(lo >= hi for lo, hi in sides):
                raise InputError(f"field_mm is {self.field_mm!r}; give (low, high) for u and for v")
            settle(self, field_mm=sides)
