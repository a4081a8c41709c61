"""Small simulated scans of bodies, with what a right correction would give."""

from dataclasses import replace

import numpy as np
import wambte
from objects import TUBE
from scipy import ndimage

WATER, BONE = wambte.water(), wambte.bone()
PMMA = wambte.Material("PMMA", formula="C5H8O2", density_g_cm3=1.19)
IRON = wambte.Material("iron", formula="Fe", density_g_cm3=7.874)
KEV = 60.0
VOXEL_MM = 1.5
Y, X = np.meshgrid(*2 * [VOXEL_MM * (np.arange(128) - 63.5)], indexing="ij")


def disc(radius_mm, x=0.0, y=0.0, squash=1.0):
    return np.clip(0.5 + (radius_mm - np.hypot(X - x, (Y - y) / squash)) / VOXEL_MM, 0, 1).astype(np.float32)


def prism(densities, height_mm=200):
    return wambte.Phantom({m: d[None] for m, d in densities.items()}, (VOXEL_MM, VOXEL_MM, height_mm))


def scanner(width_mm=330, views=72, columns=80, rows=24, spectrum=TUBE, **detector):
    orbit = wambte.Orbit(600, 900, np.arange(views) * 360 / views)
    panel = wambte.Detector(columns, rows, (width_mm / columns, 150 / rows), **detector)
    return wambte.Scanner(orbit, panel, wambte.Source(spectrum))


def simulated(machine, body):
    return wambte.simulate(machine, body, solved_views=12, tolerance=0.015)


def grid(**keys):
    keys = {"size": (64, 64, 4), "voxel_mm": (3, 3, 10), "units": "per_mm", "solved_views": 12} | keys
    return wambte.Reconstruction(**keys)


def volume_of(machine, line_integrals, wanted):
    scan = wambte.Scan(machine, line_integrals, values="line_integrals")
    return wambte.reconstruct(scan, replace(wanted, energy_kev=None)).values


def at_one_energy(machine, body, wanted):
    line = replace(machine, source=wambte.Source(wambte.Spectrum.line(KEV)))
    return volume_of(machine, -np.log(wambte.primary(line, body)), wanted)


def error_hu(volume, truth):
    """The mean over boxes of 3 x 3 voxels, away from the skin and from metal."""
    volume, truth = volume.mean(axis=0), truth.mean(axis=0)
    bulk = np.median(truth[truth > 0.01])
    inside = ndimage.minimum_filter((truth > bulk / 2) & (truth < 3.5 * bulk), 5)
    error = float(1e3 * np.abs(ndimage.uniform_filter(volume - truth, 3))[inside].mean() / bulk)
    print(f"{error:.1f} HU")
    return error
