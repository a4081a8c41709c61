"""Coherent scatter from a metal as an ideal powder: grains that are small, many, and turned every way.

The Bragg rings follow from the lattice and fade by the Debye-Waller factor. What they lose is thermal diffuse
scatter, as from atoms that vibrate independently. An alloy is a random solution in the lattice of its main
metal. Texture, coarse grains and second phases are left out. docs/physics.md has the equations.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from wambte._values import Doubles
from wambte.describe.atoms import Fractions, atoms_per_g, scattering_per_g

RING_WIDTH = 0.01
"""A ring's standard deviation in q, per angstrom. A tube's spectrum spreads the rings far more than this."""
RINGS_END = 1.5
"""By this q the rings are so weak and close that they add up to the scatter of free atoms."""
_DIFFUSE_FLOOR = 0.01  # Of the free atoms' scatter: from defects, and from sound waves at small q.

_ATOMS_IN_A_CELL = {
    "bcc": [(0, 0, 0), (1 / 2, 1 / 2, 1 / 2)],
    "fcc": [(0, 0, 0), (0, 1 / 2, 1 / 2), (1 / 2, 0, 1 / 2), (1 / 2, 1 / 2, 0)],
    "hcp": [(0, 0, 0), (1 / 2, 1 / 2, 0), (0, 1 / 3, 1 / 2), (1 / 2, 5 / 6, 1 / 2)],  # In a rectangular cell.
    "tin": [(0, 0, 0), (1 / 2, 1 / 2, 1 / 2), (0, 1 / 2, 1 / 4), (1 / 2, 0, 3 / 4)],
}


@dataclass(frozen=True)
class Crystal:
    lattice: str
    a_angstrom: float
    debye_waller: float
    """B at room temperature, in square angstroms."""
    c_over_a: float = 1.0

    @property
    def cell_angstrom(self) -> Doubles:
        return np.multiply(self.a_angstrom, [1, math.sqrt(3) if self.lattice == "hcp" else 1, self.c_over_a])

    @property
    def atom_volume(self) -> float:
        return float(self.cell_angstrom.prod()) / len(_ATOMS_IN_A_CELL[self.lattice])


METALS = {
    4: Crystal("hcp", 2.286, 0.45, 1.568),
    12: Crystal("hcp", 3.209, 1.8, 1.624),
    13: Crystal("fcc", 4.050, 0.81),
    22: Crystal("hcp", 2.951, 0.52, 1.587),
    23: Crystal("bcc", 3.03, 0.58),
    24: Crystal("bcc", 2.885, 0.26),
    26: Crystal("bcc", 2.867, 0.34),
    27: Crystal("hcp", 2.507, 0.39, 1.623),
    28: Crystal("fcc", 3.524, 0.34),
    29: Crystal("fcc", 3.615, 0.56),
    30: Crystal("hcp", 2.665, 1.15, 1.856),
    40: Crystal("hcp", 3.232, 0.57, 1.593),
    41: Crystal("bcc", 3.300, 0.45),
    42: Crystal("bcc", 3.147, 0.22),
    46: Crystal("fcc", 3.891, 0.45),
    47: Crystal("fcc", 4.085, 0.73),
    50: Crystal("tin", 5.832, 1.15, 0.546),
    73: Crystal("bcc", 3.301, 0.32),
    74: Crystal("bcc", 3.165, 0.16),
    78: Crystal("fcc", 3.924, 0.37),
    79: Crystal("fcc", 4.078, 0.62),
    82: Crystal("fcc", 4.951, 2.11),
}
"""By atomic number."""
_IRON, _NICKEL = 26, 28
_AUSTENITE = Crystal("fcc", 3.59, 0.57)
_AUSTENITIC_NICKEL = 0.065  # By mass. Stainless steels with this much keep that lattice when cold.
_IN_COMPOUNDS = (1, 7, 8, 9, 16, 17, 35, 53)  # H, N, O, S and the halogens make a compound, not an alloy.


def crystal_of(fractions: Fractions) -> Crystal | None:
    """The lattice of a metal or an alloy; None for any other composition."""
    atoms = _atom_shares(fractions)
    metals = {z: share for z, share in atoms.items() if z in METALS}
    # Cast iron and casting aluminium have up to a fifth of their atoms as carbon and silicon.
    if sum(metals.values()) < 0.78 or sum(atoms.get(z, 0) for z in _IN_COMPOUNDS) > 0.03:
        return None
    main = max(metals, key=lambda z: metals[z])
    austenitic = main == _IRON and dict(fractions).get(_NICKEL, 0) >= _AUSTENITIC_NICKEL
    crystal = _AUSTENITE if austenitic else METALS[main]
    # Each metal keeps its own volume, which is Vegard's rule.
    volume = sum(share * METALS[z].atom_volume for z, share in metals.items()) / sum(metals.values())
    return replace(crystal, a_angstrom=crystal.a_angstrom * (volume / crystal.atom_volume) ** (1 / 3))


def powder_change_per_g(fractions: Fractions, crystal: Crystal, q: Doubles) -> Doubles:
    """What the lattice adds to the free atoms' F(q)^2 in a gram."""
    # Only the mean atom interferes. The differences between the atoms scatter as they would alone.
    mean_f = sum(
        share * np.sqrt(scattering_per_g(((z, 1.0),), q)[1] / atoms_per_g(z))
        for z, share in _atom_shares(fractions).items()
    )
    atoms = sum(share * atoms_per_g(z) for z, share in fractions)
    ordered = np.exp(-2 * crystal.debye_waller * q**2) * np.clip((RINGS_END - q) / 0.3, 0, 1)
    return np.asarray(atoms * mean_f**2 * (1 - _DIFFUSE_FLOOR) * ordered * (_rings(crystal, q) - 1))


def _rings(crystal: Crystal, q: Doubles) -> Doubles:
    """The structure factor of atoms at rest. Its mean over the rings is 1."""
    cell, places = crystal.cell_angstrom, np.array(_ATOMS_IN_A_CELL[crystal.lattice])
    most = np.ceil(2 * RINGS_END * cell).astype(int)
    hkl = np.stack(np.meshgrid(*(np.arange(n + 1) for n in most)), axis=-1).reshape(-1, 3)[1:]
    # These cells scatter alike into the mirror images of a reflection, so one octant stands for all.
    strength = 2.0 ** (hkl > 0).sum(axis=1) * np.abs(np.exp(2j * np.pi * hkl @ places.T).sum(axis=1)) ** 2
    ring_q, ring = np.unique((np.linalg.norm(hkl / cell, axis=1) / 2).round(4), return_inverse=True)
    area = np.bincount(ring, strength) / (len(places) * cell.prod() * 32 * np.pi * ring_q**2)
    seen = (area > 1e-9) & (ring_q < RINGS_END + 3 * RING_WIDTH)
    shapes = np.exp(-np.minimum(0.5 * ((q[:, None] - ring_q[seen]) / RING_WIDTH) ** 2, 50))
    return np.asarray(shapes @ area[seen] / (RING_WIDTH * math.sqrt(2 * math.pi)))


def _atom_shares(fractions: Fractions) -> dict[int, float]:
    atoms = {z: share * atoms_per_g(z) for z, share in fractions}
    return {z: count / sum(atoms.values()) for z, count in atoms.items()}
