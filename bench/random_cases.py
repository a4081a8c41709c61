"""Seeded random objects and scanners, for testing the tolerance away from any reference case."""

from dataclasses import dataclass

import numpy as np
import wambte
from hard_objects import ALUMINIUM, FAMILIES, PMMA, POLYETHYLENE, STEEL, TITANIUM, VOXELS, between
from wambte import Material

CONTRAST = Material("iodine solution", mass_fractions={"H": 0.11, "O": 0.87, "I": 0.02}, density_g_cm3=1.02)
BODIES = (POLYETHYLENE, wambte.water(), ALUMINIUM, PMMA, STEEL, wambte.water(), TITANIUM)
INSERTS = (wambte.bone(), ALUMINIUM, TITANIUM, STEEL, PMMA, CONTRAST)
SHAPES = ("ellipsoid", "cylinder", "box", "pipe", "lattice")
DEEPEST = 9.0
"""Mean free paths across the body. Nobody scans what lets less through."""
FIRST_WIDE = 1000
"""From this number on, seven cases in ten come from hard_objects.py."""


@dataclass(frozen=True)
class Case:
    number: int
    label: str
    scanner: wambte.Scanner
    phantom: wambte.Phantom


def random_case(number: int) -> Case:
    """Bodies and shapes take turns, so any 35 plain bodies in a row hold every pair. All else is drawn."""
    rng = np.random.default_rng(number)
    if number >= FIRST_WIDE and number % 10 < len(FAMILIES):
        name, phantom, size_mm, kvp = FAMILIES[number % 10](rng)
        gap_mm = between(rng, max(20, size_mm / 4), 1000)
        scanner, extras = _scanner(rng, phantom, size_mm, kvp, gap_mm, rng.choice([0.15, 0.5, 1]))
        label = f"{size_mm:.0f} mm {name}, {kvp:.0f} kVp, gap {gap_mm:.0f} mm{extras}"
        return Case(number, label, scanner, phantom)
    turn = number if number < FIRST_WIDE else number // 10 * 3 + number % 10
    body, shape = BODIES[turn % len(BODIES)], SHAPES[turn % len(SHAPES)]
    while True:
        size_mm, kvp = between(rng, 10, 450), between(rng, 40, 450)
        if body.attenuation_per_mm(0.55 * kvp)[0] * size_mm * (0.4 if shape in SHAPES[3:] else 1) < DEEPEST:
            break
    gap_mm = between(rng, 20, 1000)
    phantom = _phantom(rng, body, shape, size_mm)
    scanner, extras = _scanner(rng, phantom, size_mm, kvp, gap_mm)
    label = f"{size_mm:.0f} mm {body.name} {shape}, {kvp:.0f} kVp, gap {gap_mm:.0f} mm{extras}"
    return Case(number, label, scanner, phantom)


def _phantom(rng: np.random.Generator, body: Material, shape: str, size_mm: float) -> wambte.Phantom:
    half = np.array([rng.uniform(0.5, 1), rng.uniform(0.6, 1), 1])
    z, y, x = np.meshgrid(*(np.linspace(-1, 1, round(VOXELS * h)) for h in half), indexing="ij", sparse=True)
    everywhere = np.ones((z.size, y.size, x.size), bool)
    radius = np.hypot(x, y)
    ribs = sum(np.abs((3 * a + 0.5) % 1 - 0.5) < 0.12 for a in (x, y))
    inside = (
        everywhere
        & {
            "ellipsoid": radius**2 + z**2 < 1,
            "cylinder": radius < 1,
            "box": everywhere,
            "pipe": (radius < 1) & (radius > rng.uniform(0.6, 0.88)),
            "lattice": ribs > 0,
        }[shape]
    )
    densities = {body: inside * np.float32(body.density_g_cm3)}
    for _ in range(rng.integers(0, 7)):
        centre, width = rng.uniform(-0.55, 0.55, 3), rng.uniform(0.04, 0.22, 3) * rng.permutation([1, 1, 2])
        blob = sum(((a - c) / w) ** 2 for a, c, w in zip((z, y, x), centre, width, strict=True)) < 1
        for values in densities.values():
            values[blob] = 0
        if rng.random() < 0.7:
            insert = INSERTS[rng.integers(len(INSERTS))]
            densities.setdefault(insert, np.zeros(inside.shape, np.float32))[blob] = insert.density_g_cm3
    return wambte.Phantom(densities, size_mm / VOXELS)


def _scanner(
    rng: np.random.Generator,
    phantom: wambte.Phantom,
    size_mm: float,
    kvp: float,
    gap_mm: float,
    filtering: float = 1,
) -> tuple[wambte.Scanner, str]:
    angle = rng.uniform(0, 360)
    beam = np.array([-np.sin(np.radians(angle)), np.cos(np.radians(angle))])
    _, rows, columns = np.nonzero(sum(phantom.densities))
    places = np.stack([columns, rows], 1) * phantom.grid.voxel_mm[0] + phantom.grid.origin_mm[:2]
    to_axis = max(rng.uniform(2.5, 6) * size_mm, gap_mm / 8)
    to_detector = to_axis + (places @ beam).max() + gap_mm
    width = size_mm * to_detector / to_axis * rng.uniform(0.8, 1.5)

    # Kramers' law, so that the cases do not change with a tube model's version.
    energy = np.linspace(8, kvp, 121)[:-1] + (kvp - 8) / 240
    metal, thickness = (ALUMINIUM, kvp / 30) if kvp < 150 else (Material(formula="Cu"), kvp / 200)
    photons = (kvp / energy - 1) * np.exp(-metal.attenuation_per_mm(energy) * thickness * filtering)
    response = (
        wambte.Response.energy(),
        wambte.Response.counting(kvp / 5),
        wambte.Response.scintillator(Material(formula="CsI", density_g_cm3=4.51), 0.6),
    )[rng.integers(3)]
    grid = bowtie = None
    if kvp < 150 and rng.random() < 0.3:
        grid = wambte.AntiScatterGrid(0.04, 0.13, 1.2, to_detector, Material(formula="Pb"), ALUMINIUM)
    if rng.random() < 0.25:
        fan = np.linspace(-1, 1, 21)
        reach = np.degrees(np.arctan(width / 2 / to_detector))
        bowtie = wambte.Bowtie(ALUMINIUM, fan * reach, 2 + 0.2 * kvp * fan**2)
    offset = width * rng.uniform(0.2, 0.4) if rng.random() < 0.2 else 0
    detector = wambte.Detector(128, 96, width / 128, (offset, 0), response=response, grid=grid)
    source = wambte.Source(wambte.Spectrum(energy, photons), bowtie=bowtie)
    extras = "".join(
        f", {word}" for word, there in (("grid", grid), ("bowtie", bowtie), ("offset", offset)) if there
    )
    return wambte.Scanner(wambte.Orbit(to_axis, to_detector, [angle]), detector, source), extras
