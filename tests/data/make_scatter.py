"""The scans that whole corrections are tested on. Run this file to make their scatter anew by Monte Carlo."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import wambte
from scipy import ndimage, signal
from wambte.solve.direct import open_beam

STORE = Path(__file__).with_name("scatter.npz")
VIEWS, ROWS, COLUMNS = 16, 8, 16  # Of the stored scatter, over a full turn.
STEP_DEG = 4

PLASTIC = wambte.Material("PMMA", formula="C5H8O2", density_g_cm3=1.19)
STEEL = wambte.Material("steel", formula="Fe")
ALUMINIUM = wambte.Material("aluminium", formula="Al")
LONG = 1e5


def phantom(size, voxel_mm, shapes):
    """Each shape is an ellipsoid that replaces what was there: material, density, centre and semi-axes."""
    z, y, x = ((np.arange(2 * n) - n + 0.5) * voxel_mm / 2 for n in size[::-1])
    densities = {material: np.zeros([2 * n for n in size[::-1]], np.float32) for material, *_ in shapes}
    for material, density, (cx, cy, cz), (a, b, c) in shapes:
        inside = ((x - cx) / a) ** 2 + ((y[:, None] - cy) / b) ** 2 + ((z[:, None, None] - cz) / c) ** 2 < 1
        for other, values in densities.items():
            values[inside] = density if other == material else 0
    halved = (size[2], 2, size[1], 2, size[0], 2)
    return wambte.Phantom({m: d.reshape(halved).mean(axis=(1, 3, 5)) for m, d in densities.items()}, voxel_mm)


def scanner(distances_mm, pixel_mm, kvp, rows=32, bowtie=None):
    """With a triangular spectrum from a quarter of the tube voltage up."""
    spectrum = wambte.Spectrum(kvp * np.linspace(0.25, 0.95, 8), np.array([2, 6, 7, 6, 4.5, 3, 2, 1]))
    orbit = wambte.Orbit(*distances_mm, np.arange(0, 360, STEP_DEG))
    return wambte.Scanner(orbit, wambte.Detector(64, rows, pixel_mm), wambte.Source(spectrum, bowtie=bowtie))


def head():
    water, bone = wambte.water(), wambte.bone()
    shapes = [
        (water, 1.0, (4, 0, 0), (74, 92, LONG)),
        (bone, 1.6, (4, 0, 10), (68, 86, 90)),
        (water, 1.03, (4, 0, 10), (61, 79, 83)),
        (water, 0.0, (14, 50, -20), (16, 14, 20)),
    ]
    return scanner((800, 1100), 5.0, 110), phantom((42, 48, 76), 4.0, shapes)


def wide_body():
    """Half as wide again as the field, behind a bowtie."""
    water, bone = wambte.water(), wambte.bone()
    shapes = [(water, 1.0, (0, -6, 0), (165, 105, LONG)), (bone, 1.4, (10, -55, 0), (22, 20, LONG))]
    angles = np.linspace(-8, 8, 33)
    bowtie = wambte.Bowtie(ALUMINIUM, angles, 0.2 * angles**2)
    return scanner((1000, 1500), 5.2, 125, bowtie=bowtie), phantom((58, 40, 60), 6.0, shapes)


def steel_in_plastic():
    shapes = [
        (PLASTIC, 1.19, (0, 0, 0), (46, 36, 40)),
        (STEEL, 7.874, (14, 6, 0), (5, 5, 18)),
        (ALUMINIUM, 2.699, (-18, -8, 4), (11, 11, 11)),
    ]
    return scanner((400, 520), 2.2, 200, rows=52), phantom((64, 50, 56), 1.5, shapes)


def thick_body():
    """Just before the panel and in a wide beam, so that the scatter is over ten times the primary."""
    shapes = [(wambte.water(), 1.0, (0, 0, 0), (190, 165, LONG))]
    return scanner((1000, 1220), 7.8, 110, rows=44), phantom((50, 44, 72), 8.0, shapes)


CASES = {case.__name__: case for case in (head, wide_body, steel_in_plastic, thick_body)}


def coarse(full):
    """The same panel with the stored scatter's pixels and views."""
    panel = full.detector
    pixel_mm = (panel.pixel_mm[0] * panel.columns / COLUMNS, panel.pixel_mm[1] * panel.rows / ROWS)
    orbit = replace(full.geometry, angles_deg=np.arange(VIEWS) * 360 / VIEWS)
    return replace(full, geometry=orbit, detector=wambte.Detector(COLUMNS, ROWS, pixel_mm))


def load(name):
    """The scanner, the object, and its primary and scatter as fractions of the open beam."""
    full, body = CASES[name]()
    with np.load(STORE) as store:
        logs = np.log(store[name] * open_beam(coarse(full)) / open_beam(coarse(full)).mean())
    views, rows, columns = full.shape
    # Two more samples on each side, in a straight line, carry the slope out to the panel's edge.
    logs = np.pad(signal.resample(logs, views), ((0, 0), (2, 2), (2, 2)), "reflect", reflect_type="odd")
    at = np.meshgrid(
        (np.arange(rows) + 0.5) * ROWS / rows + 1.5,
        (np.arange(columns) + 0.5) * COLUMNS / columns + 1.5,
        indexing="ij",
    )
    scatter = np.exp([ndimage.map_coordinates(frame, at, mode="nearest") for frame in logs])
    return full, body, wambte.primary(full, body), scatter * open_beam(full).mean() / open_beam(full)


if __name__ == "__main__":
    stored = {}
    for name, case in CASES.items():
        full, body = case()
        result = wambte.estimate(coarse(full), body, method="monte-carlo", histories=100_000)
        stored[name] = result.scatter
        print(f"{name}: noise {np.mean(result.sigma / result.scatter):.1%} a pixel", flush=True)
    np.savez_compressed(STORE, **stored)
