"""What the noise filter does to the noise and to a bone's edge, at a clinical dose.

A 300 x 220 mm body with a 30 mm rod of bone is scanned without a grid, with 0.8 mm pixels. Only the middle
rows are read, but the beam is 270 mm tall. `python bench/noise.py [PHOTONS]` takes about 20 CPU seconds.
"""

import sys
from dataclasses import replace

import numpy as np
import wambte
from scipy.optimize import curve_fit
from scipy.special import erf

VOXEL_MM = 0.6
ROD_MM, ROD_AT_MM = 15.0, 35.0
# 660 views of 0.8 mAs at 125 kVp give a 0.8 mm pixel at 1.5 m about this many; this scan has half the views.
PHOTONS = float(sys.argv[1]) if sys.argv[1:] else 4e5


def body() -> wambte.Phantom:
    y, x = np.ogrid[-115:115:0.5, -155:155:0.5]
    rod = np.clip((ROD_MM - np.hypot(x + 0.25 - ROD_AT_MM, y + 0.25)) / 0.5 + 0.5, 0, 1)
    water = (np.hypot(x / 150, y / 110) < 1) * (1 - rod)
    return wambte.Phantom({wambte.water(): water[None], wambte.bone(): 1.92 * rod[None]}, (0.5, 0.5, 400))


def measures(volume: wambte.Volume, noiseless: wambte.Volume) -> tuple[float, float]:
    """The noise in the water around the middle, in HU, and the rod's edge from 10 to 90 %, in mm."""
    grid = volume.grid
    x, y = (grid.origin_mm[axis] + VOXEL_MM * np.arange(grid.size[axis]) for axis in (0, 1))
    past_edge_mm = np.hypot(x - ROD_AT_MM, y[:, None]) - ROD_MM
    noise = float((volume.values - noiseless.values)[:, past_edge_mm > 5].std())

    def edge(at_mm, level, step, slope, shift_mm, sigma_mm):
        return level + step * erf((at_mm - shift_mm) / (sigma_mm * np.sqrt(2))) + slope * np.minimum(at_mm, 0)

    near = np.abs(past_edge_mm) < 3
    fitted, _ = curve_fit(edge, past_edge_mm[near], volume.values.mean(axis=0)[near], (600, -600, 0, 0, 0.4))
    return noise, 2.563 * abs(float(fitted[-1]))


def main() -> None:
    spectrum = wambte.Spectrum.from_tube(125, filters=[(wambte.Material(formula="Al"), 6)])
    source = wambte.Source(spectrum, field_mm=((-256, 256), (-135, 135)))
    scanner = wambte.Scanner(
        wambte.Orbit(1000, 1500, np.arange(330) / 330 * 360), wambte.Detector(640, 24, 0.8), source
    )
    phantom = body()
    made = wambte.simulate(scanner, phantom, solved_views=12, quality="fast")
    wanted = wambte.Reconstruction(
        (200, 120, 16), VOXEL_MM, prior=phantom, register_prior=False, solved_views=12
    )
    random, flat = np.random.default_rng(0), PHOTONS * made.flat / made.flat.max()

    def scan(signal, noisy=True):
        return wambte.Scan(
            scanner, random.poisson(signal * flat).astype(np.float32) if noisy else signal * flat, flat=flat
        )

    measured = made.primary + made.scatter
    noisy, ideal = scan(measured), wambte.reconstruct(scan(made.primary, False), wanted)
    corrected = wambte.correct(noisy, wanted, quality="fast")
    filtered = wambte.correct(noisy, replace(wanted, noise_filter=True), quality="fast")
    rows = {
        "uncorrected": measures(
            wambte.reconstruct(noisy, wanted), wambte.reconstruct(scan(measured, False), wanted)
        ),
        "a scan with no scatter": measures(wambte.reconstruct(scan(made.primary), wanted), ideal),
        "corrected": measures(corrected.volume, ideal),
        "corrected and filtered": measures(filtered.volume, ideal),
    }
    print(f"{PHOTONS:g} photons a pixel; scatter to primary: {corrected.report['scatter_to_primary']}")
    print("| | noise, HU | edge, mm |\n| --- | --- | --- |")
    for name, (noise, width) in rows.items():
        print(f"| {name} | {noise:.1f} | {width:.3f} |")
    (before, _), _, (after, sharp), (left, blurred) = rows.values()
    print(f"Of the noise that subtraction adds, {(left - before) / (after - before):.0%} is left.")
    print(f"The edge is {blurred / sharp - 1:.1%} wider.")


if __name__ == "__main__":
    main()
