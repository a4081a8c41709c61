"""The detector: pixels, energy response and anti-scatter grid."""

from dataclasses import dataclass, field

import numpy as np

from wambte._values import Doubles, curve, number, numbers, settle, whole
from wambte.describe.atoms import XRAYLIB_KEV
from wambte.describe.materials import EDGE_GAP, HIGHEST_KEV, LOWEST_KEV, Material, edge_steps_kev
from wambte.describe.scintillator import absorbed_kev
from wambte.errors import InputError

MOST_PIXELS_A_SIDE = 32768


@dataclass(frozen=True, eq=False)
class Response:
    """Signal for each incident photon by energy: linear between samples, level beyond them, at any angle."""

    energy_kev: Doubles
    signal: Doubles

    def __post_init__(self) -> None:
        energy, signal = curve(self.energy_kev, self.signal, "the response's energy_kev", "signal")
        if signal.max() == 0:
            raise InputError("the response is 0 at every energy; give the signal for each photon")
        settle(self, energy_kev=energy, signal=signal)

    @classmethod
    def energy(cls) -> "Response":
        """Ideal and energy-integrating."""
        return cls(np.array([0, HIGHEST_KEV]), np.array([0, HIGHEST_KEV]))

    @classmethod
    def counting(cls, threshold_kev: float = 0.0) -> "Response":
        """Ideal and photon-counting: every photon from the threshold up counts once."""
        threshold = max(number(threshold_kev, "threshold_kev", at_least=0), LOWEST_KEV / 2)
        return cls(np.array([threshold * (1 - EDGE_GAP), threshold]), np.array([0.0, 1.0]))

    @classmethod
    def scintillator(cls, material: Material, thickness_mm: float) -> "Response":
        """The mean energy that a photon at normal incidence leaves in a layer, over all its collisions.

        K fluorescence and scattered photons escape through either face or are absorbed again.
        """
        thickness = number(thickness_mm, "the scintillator's thickness_mm", above=0)
        steps = edge_steps_kev(material)
        energy = np.union1d(np.geomspace(LOWEST_KEV, XRAYLIB_KEV, 300), steps[steps > LOWEST_KEV])
        energy = np.append(energy, np.geomspace(XRAYLIB_KEV, HIGHEST_KEV, 25)[1:])
        return cls(energy, absorbed_kev(material, thickness, energy))


@dataclass(frozen=True)
class AntiScatterGrid:
    """Strips along v that aim at a line on the central ray, `focus_mm` before the detector.

    A `crossed` grid has a second, equal layer with its strips along u. The grid emits no scatter.
    """

    strip_mm: float
    gap_mm: float
    height_mm: float
    focus_mm: float
    strip_material: Material
    gap_material: Material | None = None
    crossed: bool = False

    def __post_init__(self) -> None:
        for name in ("strip_mm", "gap_mm", "height_mm", "focus_mm"):
            settle(self, **{name: number(getattr(self, name), f"the grid's {name}", above=0)})
        for material in (self.strip_material, self.gap_material):
            if material is not None and material.density_g_cm3 is None:
                raise InputError(f"the grid's material {material.name!r} needs density_g_cm3; add it")


@dataclass(frozen=True, eq=False)
class Detector:
    """A pixel grid. Column 0 and row 0 are at the lowest u and v.

    `offset_mm` is its middle from the central ray. `tilt_deg` turns it about the point where that ray meets
    it: right-handed about u, then v, then the beam. With `radius_mm` it is bent towards the source about an
    axis along v, and `pixel_mm` is measured along the arc.
    """

    columns: int
    rows: int
    pixel_mm: tuple[float, float]
    offset_mm: tuple[float, float] = (0.0, 0.0)
    tilt_deg: tuple[float, float, float] = (0.0, 0.0, 0.0)
    radius_mm: float = 0.0
    response: Response = field(default_factory=Response.energy)
    grid: AntiScatterGrid | None = None

    def __post_init__(self) -> None:
        settle(
            self,
            columns=whole(self.columns, "detector.columns", most=MOST_PIXELS_A_SIDE),
            rows=whole(self.rows, "detector.rows", most=MOST_PIXELS_A_SIDE),
            pixel_mm=numbers(self.pixel_mm, "detector.pixel_mm", 2, above=0),
            offset_mm=numbers(self.offset_mm, "detector.offset_mm", 2),
            tilt_deg=numbers(self.tilt_deg, "detector.tilt_deg", 3),
            radius_mm=number(self.radius_mm, "detector.radius_mm", at_least=0),
        )
        if max(map(abs, self.tilt_deg[:2])) >= 60:
            raise InputError(f"detector.tilt_deg is {self.tilt_deg}; about u and v it must be under 60")
        if 0 < self.radius_mm <= self.columns * self.pixel_mm[0] / 2:
            raise InputError(f"detector.radius_mm is {self.radius_mm:g}; it must exceed half the width")
        if not isinstance(self.response, Response):
            raise InputError(f"detector.response is {self.response!r}; give a wambte.Response")
