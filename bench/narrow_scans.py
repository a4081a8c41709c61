"""Seeded scans that see only a part of a body, or that have metal in them."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
import wambte
from wambte import Material, Phantom, Scanner, VoxelGrid, phantoms
from wambte.describe.shapes import ENDLESS, Canvas

Random = np.random.Generator
ALUMINIUM = Material("aluminium", formula="Al", density_g_cm3=2.699)
PMMA = Material("PMMA", formula="C5H8O2", density_g_cm3=1.19)
TITANIUM = Material("titanium", formula="Ti", density_g_cm3=4.54)
IRON = Material("iron", formula="Fe", density_g_cm3=7.874)
COBALT = Material("cobalt", formula="Co", density_g_cm3=8.4)
COPPER = Material("copper", formula="Cu", density_g_cm3=8.96)
SILVER = Material("silver", formula="Ag", density_g_cm3=10.5)
LEAD = Material("lead", formula="Pb", density_g_cm3=11.35)
TISSUES = (wambte.water(), wambte.bone())
FAT, MUSCLE, SPONGY, CORTICAL, FOAM, SHELL = (0.92, 0), (1.04, 0), (0.8, 0.4), (0, 1.92), (0.05, 0), (1.2, 0)
COLUMNS, ROWS, VIEWS = 112, 64, 120


@dataclass(frozen=True)
class Drawn:
    scanner: Scanner
    phantom: Phantom
    listed: tuple[Material, ...] = TISSUES


def _scanner(
    rng: Random, field_mm: float, source_mm: float, kvp: tuple[int, int], arc_deg: float = 360
) -> Scanner:
    zoom = rng.uniform(1.35, 1.7)
    spectrum = wambte.Spectrum.from_tube(
        10 * rng.integers(kvp[0] // 10, kvp[1] // 10 + 1), filters=[(ALUMINIUM, 5.0)]
    )
    angles = rng.uniform(0, 360) + np.linspace(0, arc_deg, VIEWS, endpoint=False)
    detector = wambte.Detector(COLUMNS, ROWS, field_mm * zoom / COLUMNS)
    return Scanner(wambte.Orbit(source_mm, source_mm * zoom, angles), detector, wambte.Source(spectrum))


def _placed(rng: Random, body: Phantom, middle_mm: tuple[float, float, float], stray_mm: float) -> Phantom:
    """Stretched a little along each axis, with that point near the origin."""
    stretch = rng.uniform(0.9, 1.1, 3)
    origin = np.subtract(body.grid.origin_mm, middle_mm) * stretch + rng.uniform(-stray_mm, stray_mm, 3)
    grid = VoxelGrid(body.grid.size, body.grid.voxel_mm * stretch, origin)
    return Phantom(dict(zip(body.materials, body.densities, strict=True)), grid=grid)


def _with_rods(body: Phantom, metal: Material, *rods: tuple[object, object, float]) -> Phantom:
    """Each rod runs from one point to another, with a radius and round ends."""
    grid = body.grid
    axes = [
        first + step * np.arange(n)
        for first, step, n in zip(grid.origin_mm, grid.voxel_mm, grid.size, strict=True)
    ]
    points = np.stack(np.meshgrid(*axes[::-1], indexing="ij")[::-1], -1).astype(np.float32)
    share = np.zeros(grid.shape, np.float32)
    for start, end, radius in rods:
        along, offset = np.subtract(end, start), points - np.float32(start)
        offset -= np.clip(offset @ along / (along @ along + 1e-9), 0, 1)[..., None] * along
        inside = 0.5 + (radius - np.linalg.norm(offset, axis=-1)) / np.mean(grid.voxel_mm)
        share = np.maximum(share, np.clip(inside, 0, 1))
    densities = {m: d * (1 - share) for m, d in zip(body.materials, body.densities, strict=True)}
    return Phantom(densities | {metal: share * metal.density_g_cm3}, grid=grid)


def _pelvis(rng: Random) -> Phantom:
    """It narrows to a waist and parts into thighs, on a couch."""
    wide, deep = rng.uniform(150, 185), rng.uniform(95, 120)
    canvas = Canvas((440, 2 * deep + 90, 360), 3.0)
    canvas.ellipsoid((0, -deep - 20, 0), (215, 20, ENDLESS), SHELL)
    canvas.ellipsoid((0, -deep - 20, 0), (208, 17, ENDLESS), FOAM)
    for inset, tissue in ((0, FAT), (rng.uniform(8, 25), MUSCLE)):
        canvas.ellipsoid((0, 0, 20), np.subtract((wide, deep, 260), inset), tissue)
        for side in (-1, 1):
            canvas.ellipsoid(
                (side * wide / 2, -8, -150), np.subtract((wide / 2, 0.85 * deep, 190), inset), tissue
            )
    canvas.ellipsoid((rng.uniform(-40, 40), 40, 50), rng.uniform(10, 22, 3), (0, 0))
    for inset, tissue in ((0, CORTICAL), (2.5, SPONGY)):
        canvas.arc((0, 0, 55), (105, 62), np.subtract((8, 48), inset), (65, 180), tissue)
        canvas.arc((0, 0, -25), (80, 50), np.subtract((8, 13), inset), (0, 100), tissue)
        for side in (-1, 1):
            canvas.ellipsoid((side * 88, 0, -10), 25 - inset, tissue)
            canvas.ellipsoid((side * 112, -5, -130), np.subtract((17, 17, 120), 2 * inset), tissue)
    return canvas.phantom()


def jaw(rng: Random) -> Drawn:
    return Drawn(
        _scanner(rng, rng.uniform(70, 130), 420, (80, 110)), _placed(rng, phantoms.head(), (0, 50, -55), 8)
    )


def ear(rng: Random) -> Drawn:
    return Drawn(
        _scanner(rng, rng.uniform(70, 120), 500, (90, 120)), _placed(rng, phantoms.head(), (40, -12, -15), 8)
    )


def spine(rng: Random) -> Drawn:
    scanner = _scanner(rng, rng.uniform(130, 200), 700, (90, 120))
    return Drawn(scanner, _placed(rng, phantoms.thorax(), (0, -45, 0), 15))


def c_arm(rng: Random) -> Drawn:
    scanner = _scanner(rng, rng.uniform(190, 260), 780, (100, 120), arc_deg=210)
    return Drawn(_with_grid(scanner), _placed(rng, _pelvis(rng), (rng.uniform(-60, 60), -10, 10), 20))


def _with_grid(scanner: Scanner) -> Scanner:
    grid = wambte.AntiScatterGrid(0.036, 0.131, 1.31, scanner.geometry.source_to_detector_mm, LEAD, ALUMINIUM)
    return replace(scanner, detector=replace(scanner.detector, grid=grid))


def hip(rng: Random) -> Drawn:
    """Half-fan, with a ball and a stem."""
    scanner, metal = _with_grid(_scanner(rng, 270, 1000, (120, 130))), (TITANIUM, COBALT)[rng.integers(2)]
    offset = 0.4 * COLUMNS * scanner.detector.pixel_mm[0]
    ball, neck = (88, 0, -10), (112, -5, -45)
    rods = (ball, ball, rng.uniform(14, 22)), (ball, neck, 6), (neck, (112, -5, -150), 7)
    body = _placed(rng, _with_rods(_pelvis(rng), metal, *rods), (0, 0, -10), 12)
    return Drawn(
        replace(scanner, detector=replace(scanner.detector, offset_mm=(offset, 0))), body, (*TISSUES, metal)
    )


def screws(rng: Random) -> Drawn:
    starts = rng.uniform((-45, -20, -80), (45, 55, -10), (rng.integers(2, 5), 3))
    rods = [(start, start + rng.normal(0, 12, 3), rng.uniform(1.8, 3)) for start in starts]
    body = _placed(rng, _with_rods(phantoms.head(), IRON, *rods), (0, 0, -35), 6)
    return Drawn(_scanner(rng, 260, 900, (100, 120)), body, (*TISSUES, IRON))


def fillings(rng: Random) -> Drawn:
    """In a narrow field, and not listed."""
    angles = np.radians(rng.choice(np.linspace(-98, 98, 14), 3, replace=False))
    middles = [(27 * np.sin(angle), 44 + 32 * np.cos(angle), -64) for angle in angles]
    body = _with_rods(phantoms.head(1.5), SILVER, *((middle, middle, 2.5) for middle in middles))
    return Drawn(_scanner(rng, rng.uniform(90, 130), 420, (90, 110)), _placed(rng, body, (0, 50, -58), 5))


def core(rng: Random) -> Drawn:
    """A metal that is not listed, in plastic."""
    canvas, radius = Canvas((124, 124, 100), 1.5), rng.uniform(40, 58)
    canvas.ellipsoid((0, 0, 0), (radius, radius * rng.uniform(0.7, 1), ENDLESS), (1.19, 0))
    block = canvas.phantom()
    start = np.append(rng.uniform(-15, 15, 2), -15)
    rod = start, start + np.append(rng.normal(0, 4, 2), 30), rng.uniform(3, 10)
    body = _with_rods(
        Phantom({PMMA: block.densities[0]}, grid=block.grid), (IRON, COPPER)[rng.integers(2)], rod
    )
    return Drawn(_scanner(rng, 130, 400, (120, 160)), body, (PMMA,))


KINDS: tuple[Callable[[Random], Drawn], ...] = (jaw, ear, spine, c_arm, hip, screws, fillings, core)


def drawn(seed: int) -> tuple[str, Drawn]:
    kind = KINDS[seed % len(KINDS)]
    return kind.__name__, kind(np.random.default_rng(seed))
