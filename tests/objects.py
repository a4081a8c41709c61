"""Small scanners and objects for the solver's tests."""

import numpy as np
import wambte

ALUMINIUM, LEAD = wambte.Material(formula="Al"), wambte.Material(formula="Pb")
TUBE = wambte.Spectrum(np.arange(25.0, 100, 5), np.arange(15.0, 0, -1) * np.arange(1.0, 16) ** 0.5)


def scanner(angles=(0,), spectrum=TUBE, distances=(500, 800), field=None, bowtie=None, **detector):
    panel = wambte.Detector(**({"columns": 41, "rows": 31, "pixel_mm": 6} | detector))
    return wambte.Scanner(wambte.Orbit(*distances, angles), panel, wambte.Source(spectrum, field, bowtie))


def ball(voxels=40, centre=(0, 0, 0), radius=1.0):
    z, y, x = np.meshgrid(*[np.linspace(-1, 1, voxels)] * 3, indexing="ij", sparse=True)
    return ((x - centre[0]) ** 2 + (y - centre[1]) ** 2 + (z - centre[2]) ** 2 < radius**2).astype(np.float32)


def lopsided(voxel_mm=2.5):
    """A water ball with a bone off its centre."""
    bone = ball(centre=(0.4, -0.2, 0.3), radius=0.3)
    return wambte.Phantom({wambte.water(): ball() - bone, wambte.bone(): 1.9 * bone}, voxel_mm)


def rms(image, truth):
    return float(np.sqrt(np.mean((image.astype(float) / truth - 1) ** 2)))
