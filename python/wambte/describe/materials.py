"""Materials by composition, and their attenuation."""

import difflib
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from wambte._values import Doubles, choice, number, series, settle
from wambte.describe.atoms import cross_section_cm2_g
from wambte.describe.settings import PHYSICS
from wambte.describe.structure import (
    Structure,
    attenuation_change_cm2_g,
    checked_structure,
    coherent_change_per_g,
)
from wambte.errors import InputError

LOWEST_KEV = 1.0
DENSEST_G_CM3 = 25.0  # Osmium has 22.6.
HIGHEST_KEV = 9000.0  # Above this, the bremsstrahlung of electrons, which is left out, grows too large.
EDGE_GAP = 1e-3
"""A step in a table is two samples, this share of its energy to either side."""
_HEAVIEST_ELEMENT = 98


@dataclass(frozen=True, init=False)
class Material:
    """A composition, given by exactly one of `formula`, `mass_fractions` and `nist`.

    `density_g_cm3` is the density of the pure material. Filters and reconstructions need it; a phantom
    brings its own densities. A NIST name or a single element has a default.

    `structure` is how its atoms interfere under the full physics: "atoms" for not at all, "polycrystal", or a
    pair of lists, q and the form factor. By default it follows from the composition; see docs/physics.md.
    """

    name: str
    mass_fractions: tuple[tuple[int, float], ...]
    """Pairs of atomic number and share of the mass."""
    density_g_cm3: float | None
    structure: Structure = None

    def __init__(
        self,
        name: str | None = None,
        *,
        formula: str | None = None,
        mass_fractions: Mapping[str, float] | None = None,
        nist: str | None = None,
        density_g_cm3: float | None = None,
        structure: Any = None,
    ) -> None:
        label = name or formula or nist or "material"
        if sum(given is not None for given in (formula, mass_fractions, nist)) != 1:
            raise InputError(f"material {label!r} needs exactly one of formula, mass_fractions and nist")
        if formula is not None:
            fractions, density = _from_formula(formula)
        elif nist is not None:
            fractions, density = _from_nist(nist)
        else:
            fractions, density = _from_fractions(mass_fractions or {}, label), None
        if max(fractions) > _HEAVIEST_ELEMENT:
            raise InputError(f"material {label!r} has an element past californium, where the tables end")
        if density_g_cm3 is not None:
            density = number(density_g_cm3, f"density_g_cm3 of {label!r}", above=0)
            if density > DENSEST_G_CM3:
                raise InputError(
                    f"density_g_cm3 of {label!r} is {density:g}, more than any matter has; if that is in "
                    f"kg/m3, give {density / 1000:g}"
                )
        total = sum(fractions.values())
        shares = tuple(sorted((z, share / total) for z, share in fractions.items() if share > 0))
        settle(self, name=label, mass_fractions=shares, density_g_cm3=density)
        settle(self, structure=checked_structure(structure, shares, label))

    def attenuation_cm2_g(self, energy_kev: Any, physics: str = "paper") -> Doubles:
        """The total mass attenuation coefficient, coherent scatter included.

        By default it is the tabulated one, of free atoms. With `physics="full"` it allows for interference.
        """
        energies = series(energy_kev, "energy_kev")
        if energies.min() < LOWEST_KEV or energies.max() > HIGHEST_KEV:
            raise InputError(f"energy_kev must lie from {LOWEST_KEV:g} to {HIGHEST_KEV:g} keV")
        total = cross_section_cm2_g(self.mass_fractions, "total", energies)
        if choice(physics, "physics", PHYSICS) == "paper":
            return total
        change = coherent_change_per_g(self.mass_fractions, self.structure)
        return total if change is None else total + attenuation_change_cm2_g(change, energies)

    def attenuation_per_mm(self, energy_kev: Any, physics: str = "paper") -> Doubles:
        """The linear attenuation coefficient at `density_g_cm3`."""
        if self.density_g_cm3 is None:
            raise InputError(f"material {self.name!r} needs density_g_cm3 here; add it")
        return self.attenuation_cm2_g(energy_kev, physics) * (self.density_g_cm3 / 10)


def edge_steps_kev(material: Material) -> Doubles:
    """The energies just below and above its K and L absorption edges over 1 keV, at which a table steps."""
    import xraylib

    shells = (xraylib.K_SHELL, xraylib.L1_SHELL, xraylib.L2_SHELL, xraylib.L3_SHELL)
    edges = [xraylib.EdgeEnergy(z, s) for z, _ in material.mass_fractions if z > 10 for s in shells]
    return np.outer([edge for edge in edges if edge > LOWEST_KEV], [1 - EDGE_GAP, 1 + EDGE_GAP]).ravel()


def _from_formula(formula: str) -> tuple[dict[int, float], float | None]:
    import xraylib

    try:
        parsed = xraylib.CompoundParser(formula)
    except (ValueError, TypeError) as error:
        raise InputError(f"formula {formula!r} cannot be read ({error}); write it like 'H2O'") from error
    elements = parsed["Elements"]
    pure = len(elements) == 1 and elements[0] <= _HEAVIEST_ELEMENT
    density = xraylib.ElementDensity(elements[0]) if pure else None
    return dict(zip(elements, parsed["massFractions"], strict=True)), density


def _from_nist(name: str) -> tuple[dict[int, float], float]:
    import xraylib

    known = {entry.lower(): entry for entry in xraylib.GetCompoundDataNISTList()}
    wanted = name.lower()
    if wanted not in known:
        near = [k for k in known if wanted in k][:5] or difflib.get_close_matches(wanted, known, 3, 0.3)
        raise InputError(f"nist {name!r} is no NIST compound; the nearest are {[known[k] for k in near]}")
    data = xraylib.GetCompoundDataNISTByName(known[wanted])
    return dict(zip(data["Elements"], data["massFractions"], strict=True)), data["density"]


def _from_fractions(fractions: Mapping[str, float], label: str) -> dict[int, float]:
    import xraylib

    shares = {}
    for symbol, share in fractions.items():
        try:
            z = xraylib.SymbolToAtomicNumber(symbol)
        except (ValueError, TypeError) as error:
            raise InputError(f"mass_fractions of {label!r}: {symbol!r} is no symbol like 'Ca'") from error
        shares[z] = number(share, f"the mass fraction of {symbol} in {label!r}", at_least=0)
    if abs(sum(shares.values()) - 1) > 0.02:
        raise InputError(f"mass_fractions of {label!r} add up to {sum(shares.values()):g}; make that 1")
    return shares


def water() -> Material:
    return Material("water", formula="H2O", density_g_cm3=1.0)


def bone() -> Material:
    """Adult cortical bone."""
    shares = dict(H=0.036, C=0.159, N=0.042, O=0.448, Na=0.003, Mg=0.002, P=0.094, S=0.003, Ca=0.213)
    return Material("bone", mass_fractions=shares, density_g_cm3=1.92)


def air() -> Material:
    """Dry, at sea level."""
    return Material("air", nist="Air, Dry (near sea level)")
