"""FDK against RTK's CPU FDK, in one run and on the same threads. Needs itk-rtk, for this alone.

python bench/fdk.py [--small]
"""

import argparse
import os
import time

import itk
import numpy as np
import wambte
from itk import RTK
from wambte import _core

SOURCE_MM, DETECTOR_MM, PANEL_MM = 1000.0, 1500.0, (400.0, 300.0)
# Centre and semi-axes in mm, and added attenuation per mm.
ELLIPSOIDS = [
    ((5, -8, 0), (100, 85, 140), 0.02),
    ((35, 20, 15), (22, 22, 22), 0.02),
    ((-40, 0, -20), (15, 25, 30), -0.01),
]


def line_integrals(scanner):
    _, rows, columns = scanner.shape
    across = (np.arange(columns) - (columns - 1) / 2)[:, None] * scanner.detector.pixel_mm[0]
    up = (np.arange(rows) - (rows - 1) / 2)[:, None, None] * scanner.detector.pixel_mm[1]
    frames = np.zeros(scanner.shape, np.float32)
    for frame, (source, centre, u, v) in zip(frames, scanner.vectors(), strict=True):
        ray = centre - source + across * u + up * v
        length = np.linalg.norm(ray, axis=-1)
        for middle, axes, per_mm in ELLIPSOIDS:
            start, step = (source - middle) / axes, ray / axes
            a, b = np.einsum("rck,rck->rc", step, step), step @ start
            frame += 2 * per_mm * length * np.sqrt(np.maximum(b * b - a * (start @ start - 1), 0)) / a
    return frames


def by_rtk(scanner, frames, grid):
    """RTK turns about its y axis: its (x, y, z) are our (x, z, -y). Gives the volume and the seconds."""
    image_type = itk.Image[itk.F, 3]
    geometry = RTK.ThreeDCircularProjectionGeometry.New()
    for angle in scanner.geometry.angles_deg:
        geometry.AddProjection(SOURCE_MM, DETECTOR_MM, float(angle), scanner.detector.offset_mm[0], 0.0)
    stack, pitch = itk.image_from_array(frames), scanner.detector.pixel_mm
    stack.SetSpacing([*pitch, 1.0])
    stack.SetOrigin([-(frames.shape[2] - 1) / 2 * pitch[0], -(frames.shape[1] - 1) / 2 * pitch[1], 0.0])
    empty = itk.image_from_array(np.zeros(grid.shape, np.float32).transpose(1, 0, 2).copy())
    empty.SetSpacing([grid.voxel_mm[i] for i in (0, 2, 1)])
    empty.SetOrigin([grid.origin_mm[i] for i in (0, 2, 1)])
    offset = RTK.DisplacedDetectorImageFilter[image_type].New(Geometry=geometry)
    offset.SetInput(stack)
    short = RTK.ParkerShortScanImageFilter[image_type].New(Geometry=geometry)
    short.SetInput(offset.GetOutput())
    fdk = RTK.FDKConeBeamReconstructionFilter[image_type].New(Geometry=geometry)
    fdk.SetInput(0, empty)
    fdk.SetInput(1, short.GetOutput())
    start = time.perf_counter()
    fdk.Update()
    seconds = time.perf_counter() - start
    return itk.array_from_image(fdk.GetOutput()).transpose(1, 0, 2)[:, ::-1], seconds


def by_wambte(scanner, frames, reconstruction, isa):
    os.environ["WAMBTE_ISA"] = isa
    start = time.perf_counter()
    volume = wambte.reconstruct(wambte.Scan(scanner, frames, values="line_integrals"), reconstruction)
    return volume, time.perf_counter() - start


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--small", action="store_true", help="half the size along every axis")
    shrink = 2 if parser.parse_args().small else 1
    views, columns, rows, size = (
        360 // shrink,
        384 // shrink,
        288 // shrink,
        (256 // shrink,) * 2 + (160 // shrink,),
    )
    itk.MultiThreaderBase.SetGlobalDefaultNumberOfThreads(_core.available_threads())
    isas = _core.supported_isas()[::-1]
    print(f"{views} views of {columns} x {rows} to {size}, {_core.available_threads()} threads\n")
    print(
        "| scan | RTK, s |",
        *(f"{isa}, s (times faster) |" for isa in isas),
        "mean difference in the object, HU |",
    )
    print("| --- " * (3 + len(isas)) + "|")
    for name, arc_deg, offset_mm in (("full", 360, 0), ("short", 200, 0), ("half-fan", 360, 150)):
        scanner = wambte.Scanner(
            wambte.Orbit(SOURCE_MM, DETECTOR_MM, np.arange(views) * arc_deg / views),
            wambte.Detector(columns, rows, np.divide(PANEL_MM, (columns, rows)), offset_mm=(offset_mm, 0)),
            wambte.Source(wambte.Spectrum.line(60)),
        )
        frames, reconstruction = (
            line_integrals(scanner),
            wambte.Reconstruction(size, 1.0 * shrink, units="per_mm"),
        )
        ours = [by_wambte(scanner, frames, reconstruction, isa) for isa in isas]
        volume = ours[0][0]
        theirs, seconds = by_rtk(scanner, frames, volume.grid)
        difference = 1000 * np.abs(volume.values - theirs)[volume.values > 0.005].mean() / 0.02
        print(
            f"| {name} | {seconds:.2f} |",
            *(f"{t:.2f} ({seconds / t:.1f}) |" for _, t in ours),
            f"{difference:.2f} |",
            flush=True,
        )


if __name__ == "__main__":
    main()
