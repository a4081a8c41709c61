"""Seeded objects that no typical ray describes. Each function gives (label, phantom, size in mm, kVp)."""

from collections.abc import Callable

import numpy as np
import wambte
from wambte import Material

VOXELS = 80
PMMA = Material("PMMA", formula="C5H8O2", density_g_cm3=1.19)
POLYETHYLENE = Material("polyethylene", formula="C2H4", density_g_cm3=0.94)
ALUMINIUM, TITANIUM = Material("aluminium", formula="Al"), Material("titanium", formula="Ti")
STEEL = Material("steel", mass_fractions={"Fe": 0.72, "Cr": 0.18, "Ni": 0.10}, density_g_cm3=7.9)
COPPER, TIN, TUNGSTEN, GOLD, LEAD = (Material(f, formula=f) for f in ("Cu", "Sn", "W", "Au", "Pb"))
LIGHT = (POLYETHYLENE, PMMA, wambte.water())

Drawn = tuple[str, wambte.Phantom, float, float]


def between(rng: np.random.Generator, low: float, high: float) -> float:
    """Evenly in the logarithm, reaching a little past both ends so that the ends themselves occur."""
    return float(np.clip(np.exp(rng.uniform(np.log(low / 1.15), np.log(high * 1.15))), low, high))


def _pick(rng: np.random.Generator, *choices):
    return choices[rng.integers(len(choices))]


def _solid(kind: str, centre=(0, 0, 0), half=(1, 1, 1)) -> np.ndarray:
    """In a volume that runs from -1 to 1 along z, y and x."""
    axes = np.meshgrid(*[(np.arange(VOXELS) + 0.5) * 2 / VOXELS - 1] * 3, indexing="ij", sparse=True)
    z, y, x = (np.abs(a - c) / h for a, c, h in zip(axes, centre, np.broadcast_to(half, 3), strict=True))
    if kind == "box":
        return (z < 1) & (y < 1) & (x < 1)
    return (z < 1) & (y**2 + x**2 < 1) if kind == "cylinder" else z**2 + y**2 + x**2 < 1


def _kind(rng: np.random.Generator) -> str:
    return _pick(rng, "box", "cylinder", "ellipsoid")


def _phantom(size_mm: float, *parts: tuple[Material, np.ndarray]) -> wambte.Phantom:
    """Each part is the share of every voxel that its material fills, and replaces the parts before it."""
    densities: dict[Material, np.ndarray] = {}
    for material, share in parts:
        for values in densities.values():
            values[share > 0] = 0
        values = densities.setdefault(material, np.zeros(share.shape, np.float32))
        values += np.float32(material.density_g_cm3) * share
    return wambte.Phantom(densities, size_mm / VOXELS)


def _depth(material: Material, kvp: float, mm: float) -> float:
    return float(material.attenuation_per_mm(0.55 * kvp)[0] * mm)


def dense_core(rng: np.random.Generator) -> Drawn:
    size_mm, kvp = between(rng, 20, 200), between(rng, 60, 300)
    shell, core = _pick(rng, *LIGHT, ALUMINIUM), _pick(rng, TITANIUM, STEEL, COPPER, TIN, TUNGSTEN, LEAD)
    inside = _solid(_kind(rng), rng.uniform(-0.15, 0.15, 3), rng.uniform(0.2, 0.6, 3))
    size_mm = min(size_mm, 6 / _depth(shell, kvp, 1))
    phantom = _phantom(size_mm, (shell, _solid(_kind(rng))), (core, inside))
    return f"{core.name} core in {shell.name}", phantom, size_mm, kvp


def dense_shell(rng: np.random.Generator) -> Drawn:
    kvp, shell = between(rng, 80, 450), _pick(rng, ALUMINIUM, TITANIUM, STEEL, COPPER)
    kind, wall, filling = _kind(rng), rng.uniform(0.03, 0.15), _pick(rng, *LIGHT)
    size_mm = min(between(rng, 20, 200), 4 / _depth(shell, kvp, wall))
    phantom = _phantom(size_mm, (shell, _solid(kind)), (filling, _solid(kind, half=1 - wall)))
    return f"{filling.name} in a {shell.name} {kind}", phantom, size_mm, kvp


def soft_spectrum(rng: np.random.Generator) -> Drawn:
    kvp, body = between(rng, 22, 50), _pick(rng, *LIGHT)
    size_mm, insert = min(between(rng, 8, 80), 6 / _depth(body, kvp, 1)), _pick(rng, wambte.bone(), ALUMINIUM)
    inside = _solid(_kind(rng), rng.uniform(-0.3, 0.3, 3), rng.uniform(0.1, 0.4, 3))
    phantom = _phantom(size_mm, (body, _solid(_kind(rng))), (insert, inside))
    return f"{body.name} with {insert.name}", phantom, size_mm, kvp


def contrast_agents(rng: np.random.Generator) -> Drawn:
    size_mm, kvp = between(rng, 25, 250), between(rng, 60, 140)
    parts, names = [(wambte.water(), _solid(_pick(rng, "cylinder", "ellipsoid")))], []
    for element in rng.choice(["I", "Ba", "Gd", "Au"], rng.integers(1, 3), replace=False).tolist():
        share = between(rng, 0.01, 0.35)
        fractions = {"H": 0.112 * (1 - share), "O": 0.888 * (1 - share), element: share}
        agent = Material(element, mass_fractions=fractions, density_g_cm3=1 + share)
        parts.append((agent, _solid(_kind(rng), rng.uniform(-0.35, 0.35, 3), rng.uniform(0.1, 0.4, 3))))
        names.append(f"{share:.0%} {element}")
    return f"water with {' and '.join(names)}", _phantom(size_mm, *parts), size_mm, kvp


def foils(rng: np.random.Generator) -> Drawn:
    """Sheets one voxel thick, which the metal fills only in part, in a light body or in nothing."""
    size_mm, kvp = between(rng, 15, 150), between(rng, 60, 225)
    metal, body = _pick(rng, ALUMINIUM, COPPER, TIN, GOLD, LEAD), _pick(rng, None, *LIGHT)
    sheets = np.zeros((VOXELS,) * 3)
    np.moveaxis(sheets, rng.integers(3), 0)[rng.integers(8, VOXELS - 8, rng.integers(1, 5))] = 1
    filled = min(1, between(rng, 0.1, 1.5) / _depth(metal, kvp, size_mm / VOXELS))
    parts = [(body, _solid("box", half=0.9))] if body else []
    phantom = _phantom(size_mm, *parts, (metal, filled * sheets * _solid("box", half=0.8)))
    return f"{metal.name} foils in {body.name if body else 'nothing'}", phantom, size_mm, kvp


def foam(rng: np.random.Generator) -> Drawn:
    kvp, solid, filled = (
        between(rng, 50, 300),
        _pick(rng, POLYETHYLENE, ALUMINIUM, STEEL),
        between(rng, 0.05, 0.5),
    )
    size_mm = min(between(rng, 15, 250), 5 / _depth(solid, kvp, filled))
    waves = np.meshgrid(*[np.fft.fftfreq(VOXELS)] * 3, indexing="ij", sparse=True)
    blur = np.exp(-sum(k**2 for k in waves) * (2 * np.pi * rng.uniform(1, 4)) ** 2 / 2)
    field = np.abs(np.fft.ifftn(np.fft.fftn(rng.normal(size=blur.shape)) * blur).real)
    walls = (field < np.quantile(field, filled)) & _solid(_kind(rng))
    return f"{solid.name} foam, {filled:.0%} solid", _phantom(size_mm, (solid, walls)), size_mm, kvp


def parts_far_apart(rng: np.random.Generator) -> Drawn:
    size_mm, kvp = between(rng, 30, 300), between(rng, 60, 300)
    parts = [
        (
            _pick(rng, PMMA, ALUMINIUM, TITANIUM, STEEL),
            _solid(_kind(rng), rng.uniform(-0.75, 0.75, 3) * (0.6, 1, 1), rng.uniform(0.05, 0.2, 3)),
        )
        for _ in range(rng.integers(2, 6))
    ]
    return f"{len(parts)} parts far apart", _phantom(size_mm, *parts), size_mm, kvp


FAMILIES: tuple[Callable[[np.random.Generator], Drawn], ...] = (
    dense_core,
    dense_shell,
    soft_spectrum,
    contrast_agents,
    foils,
    foam,
    parts_far_apart,
)
