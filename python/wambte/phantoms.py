"""Built-in phantoms of water and bone, and a scanner that fits them.

The body's long axis is z and its front faces +y. They are test objects, not anatomical models.
"""

import math
from functools import lru_cache
from typing import Any

import numpy as np

from wambte._values import number, whole
from wambte.describe.detector import Detector
from wambte.describe.materials import Material
from wambte.describe.scanner import Orbit, Scanner
from wambte.describe.shapes import ENDLESS, Canvas
from wambte.describe.source import Source, Spectrum
from wambte.describe.volume import Phantom
from wambte.errors import InputError

__all__ = ["head", "scanner", "sphere", "thorax"]

_AIR, _LUNG, _FAT, _WATER, _SOFT = (0.0, 0.0), (0.26, 0.0), (0.92, 0.0), (1.0, 0.0), (1.04, 0.0)
_SPONGY, _CORTICAL, _ENAMEL = (0.8, 0.4), (0.0, 1.92), (0.0, 2.6)
_SIDES = (-1, 1)


def sphere(voxel_mm: Any = 2.0) -> Phantom:
    """A 200 mm sphere of water around an 80 mm sphere of bone."""
    canvas = Canvas((208, 208, 208), voxel_mm)
    canvas.ellipsoid((0, 0, 0), 100, _WATER)
    canvas.ellipsoid((0, 0, 0), 40, _CORTICAL)
    return canvas.phantom()


def head(voxel_mm: Any = 2.0) -> Phantom:
    """A head and neck: a three-layer skull, sinuses, inner ears with air cells, jaws, teeth and vertebrae."""
    canvas = Canvas((168, 216, 224), voxel_mm)
    canvas.ellipsoid((0, -16, -90), (54, 56, 110), _SOFT)
    canvas.ellipsoid((0, 32, -42), (62, 60, 64), _SOFT)
    canvas.ellipsoid((0, 88, -18), (13, 16, 24), _SOFT)
    for inset, tissue in ((0, _SOFT), (5, _CORTICAL), (7.5, _SPONGY), (10, _CORTICAL), (12, _SOFT)):
        canvas.ellipsoid((0, -6, 32), np.subtract((78, 98, 76), inset), tissue)
    for side in _SIDES:
        canvas.ellipsoid((side * 11, -6, 42), (7, 30, 11), _WATER)
        _hollow(canvas, (side * 29, 62, 2), (19, 22, 18), 2, _FAT)
        canvas.ellipsoid((side * 29, 72, 2), 12, _WATER)
        _hollow(canvas, (side * 25, 58, -33), (16, 18, 16), 1.5, _AIR)
        _hollow(canvas, (side * 11, 77, 30), (10, 6, 9), 1.5, _AIR)
        canvas.ellipsoid((side * 6, 66, -20), (4, 28, 18), _AIR)
        canvas.ellipsoid((side * 42, -12, -17), (25, 15, 12), _CORTICAL)
        for x, y, z in np.ndindex(4, 3, 2):
            canvas.ellipsoid((side * (36 + 7 * x), -19 + 7 * y, -20.5 + 7 * z), 2.2, _AIR)
        _hollow(canvas, (side * 47, 14, -54), (5, 14, 30), 2, _SPONGY)
    canvas.ellipsoid((0, 66, -20), (1.2, 27, 20), _CORTICAL)
    canvas.ellipsoid((0, 12, -72), (11, 8, 45), _AIR)
    canvas.arc((0, 24, -14), (57, 50), (2.5, 4), (45, 105), _CORTICAL)
    canvas.arc((0, 46, -52), (27, 33), (5, 5), (0, 105), _CORTICAL)
    for section, tissue in (((6, 11), _CORTICAL), ((3.5, 8), _SPONGY)):
        canvas.arc((0, 20, -76), (43, 52), section, (0, 92), tissue, slope=-0.15)
    for angle in np.radians(np.linspace(-98, 98, 14)):
        for z in (-60, -71):
            canvas.ellipsoid((27 * np.sin(angle), 44 + 32 * np.cos(angle), z), (3.2, 3.2, 6), _ENAMEL)
    for z in (-54, -71, -88, -105):
        _vertebra(canvas, -12, z, 0.62)
    return canvas.phantom()


def thorax(voxel_mm: Any = 2.5) -> Phantom:
    """A chest of 320 x 220 x 240 mm: lungs with vessels, a heart, ribs, a spine and shoulder blades."""
    canvas = Canvas((330, 230, 240), voxel_mm)
    canvas.ellipsoid((0, 0, 0), (160, 110, ENDLESS), _FAT)
    canvas.ellipsoid((0, 0, 0), (152, 102, ENDLESS), _SOFT)
    for side in _SIDES:
        canvas.ellipsoid((side * 70, 0, 5), (54, 66, 135), _LUNG)
        for turn in range(14):
            angle, z = 2.4 * turn, 13 * turn - 80  # The golden angle spreads them evenly.
            canvas.ellipsoid((side * 70 + 28 * math.cos(angle), 36 * math.sin(angle), z), (3, 3, 16), _SOFT)
    canvas.ellipsoid((62, 0, -125), (66, 70, 62), _SOFT)
    canvas.ellipsoid((-20, 26, -25), (54, 46, 56), (1.06, 0.0))
    canvas.ellipsoid((0, 0, 95), (8, 8, 70), _AIR)
    for z in range(-108, 120, 27):
        _vertebra(canvas, -48, z, 1.0)
        for section, tissue in (((4, 7), _CORTICAL), ((2.2, 5), _SPONGY)):
            canvas.arc((0, 0, z - 18), (135, 86), section, (22, 172), tissue, slope=-0.25)
    _hollow(canvas, (0, 88, 25), (17, 7, 85), 2, _SPONGY)
    canvas.arc((0, 0, 68), (146, 97), (2, 48), (125, 160), _CORTICAL)
    return canvas.phantom()


def scanner(
    phantom: Phantom | None = None,
    *,
    views: int = 180,
    columns: int = 256,
    rows: int = 192,
    kvp: float = 120.0,
) -> Scanner:
    """A full circle, 1000 mm from source to axis and 1500 mm to an ideal, energy-integrating panel.

    The panel is 400 mm wide, or wider if the phantom needs that, with square pixels. The tungsten tube has
    5 mm of aluminium.
    """
    radius = 0.0 if phantom is None else _radius_mm(phantom)
    if radius > 450:
        raise InputError(f"the phantom reaches {radius:.0f} mm from the axis; describe a scanner for it")
    width = max(400.0, 20 * math.ceil(1.04 * 2 * 1500 * math.tan(math.asin(radius / 1000)) / 20))
    pixel = width / whole(columns, "columns")
    angles = np.linspace(0, 360, whole(views, "views", most=10**6), endpoint=False)
    source = Source(_spectrum(number(kvp, "kvp", above=0)))
    return Scanner(Orbit(1000, 1500, angles), Detector(columns, rows, (pixel, pixel)), source)


@lru_cache(maxsize=8)
def _spectrum(kvp: float) -> Spectrum:
    return Spectrum.from_tube(kvp, filters=[(Material(formula="Al"), 5.0)])


def _radius_mm(phantom: Phantom) -> float:
    """From the axis to the furthest matter."""
    grid, furthest = phantom.grid, 0.0
    steps = np.array(grid.axes)[:, :2] * np.array(grid.voxel_mm)[:, None]
    for z in range(grid.size[2]):
        y, x = np.nonzero(np.sum([density[z] for density in phantom.densities], axis=0))
        points = np.outer(x, steps[0]) + np.outer(y, steps[1]) + z * steps[2] + grid.origin_mm[:2]
        furthest = max(furthest, float(np.hypot(*points.T).max(initial=0)))
    return furthest


def _hollow(canvas: Canvas, centre_mm: Any, radii_mm: Any, wall_mm: float, filling: Any) -> None:
    canvas.ellipsoid(centre_mm, radii_mm, _CORTICAL)
    canvas.ellipsoid(centre_mm, np.subtract(radii_mm, wall_mm), filling)


def _vertebra(canvas: Canvas, y: float, z: float, scale: float) -> None:
    _hollow(canvas, (0, y, z), np.multiply((18, 15, 12), scale), 1.8, _SPONGY)
    ring, section = np.multiply((12, 11), scale), np.multiply((3, 7), scale)
    canvas.arc((0, y - 22 * scale, z), ring, section, (0, 180), _CORTICAL)
    canvas.ellipsoid((0, y - 42 * scale, z - 4 * scale), np.multiply((3, 11, 6), scale), _CORTICAL)
