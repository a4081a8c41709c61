"""`reconstruct` at clinical size against a released build, in one run: 900 views of 1024 x 768, from disk.

python bench/fdk_release.py RELEASED [--views 900] [--threads 0] [--scans full half-fan fine]

RELEASED is a folder that holds that build's package `wambte`. Time grows with the views, so fewer give a
quick look. The frames take 1.4 GB in the temporary folder.
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

COLUMNS, ROWS, PIXEL_MM, SOURCE_MM, DETECTOR_MM, OPEN_COUNTS = 1024, 768, 0.388, 1000.0, 1500.0, 60000
# The panel's offset in mm, the radius of the body in mm, and the volume's size and voxel.
SCANS = {
    "full": (0.0, 95.0, (512, 512, 200), (0.5, 0.5, 1.0)),
    "half-fan": (148.0, 170.0, (512, 512, 200), (0.9, 0.9, 1.0)),
    "fine": (0.0, 95.0, (512, 512, 400), (0.5, 0.5, 0.5)),
}


def write_counts(path, views, offset_mm, radius_mm):
    """A water cylinder with a steel ball, both off the axis, and noise: sharp edges in every direction."""
    u = ((np.arange(COLUMNS) - (COLUMNS - 1) / 2) * PIXEL_MM + offset_mm).astype("f4")
    v = ((np.arange(ROWS) - (ROWS - 1) / 2) * PIXEL_MM).astype("f4")[:, None]
    noise = np.random.default_rng(0).standard_normal((ROWS + views, COLUMNS), "f4")
    frames = np.lib.format.open_memmap(path, "w+", "<u2", (views, ROWS, COLUMNS))
    for view, angle in enumerate(np.linspace(0, 2 * np.pi, views, endpoint=False).tolist()):
        across, along = float(np.cos(angle)), float(-np.sin(angle))
        miss = (u * (SOURCE_MM + 10 * along) - DETECTOR_MM * 10 * across) / np.hypot(u, DETECTOR_MM)
        water = 0.04 * np.sqrt(np.maximum(radius_mm**2 - miss**2, 0))
        shrink = (SOURCE_MM + 40 * along) / DETECTOR_MM
        ball = 0.6 * np.sqrt(np.maximum(16 - (u * shrink - 40 * across) ** 2 - (v * shrink - 30) ** 2, 0))
        counts = OPEN_COUNTS * np.exp(-water - ball)
        frames[view] = np.maximum(counts + np.sqrt(counts) * noise[view : view + ROWS], 1)
    frames.flush()


def reconstruct(folder, name, threads):
    import wambte
    from wambte import io

    offset_mm, _, size, voxel_mm = SCANS[name]
    frames = io.open_projections(folder / "counts.npy")
    scanner = wambte.Scanner(
        wambte.Orbit(SOURCE_MM, DETECTOR_MM, np.linspace(0, 360, frames.shape[0], endpoint=False)),
        wambte.Detector(COLUMNS, ROWS, PIXEL_MM, offset_mm=(offset_mm, 0)),
        wambte.Source(wambte.Spectrum.line(60)),
    )
    scan, how = (
        wambte.Scan(scanner, frames, flat=OPEN_COUNTS),
        wambte.Reconstruction(size, voxel_mm, water_per_mm=0.02),
    )
    wall, cpu = time.perf_counter(), time.process_time()
    volume = wambte.reconstruct(scan, how, threads=threads or None, device="cpu")
    print(time.perf_counter() - wall, time.process_time() - cpu)
    np.save(folder / "volume.npy", volume.values)


def timed(folder, name, threads, package=None):
    """In a process of its own: the seconds, the CPU seconds and the volume."""
    environment = os.environ | ({"PYTHONPATH": str(package)} if package else {})
    command = [sys.executable, __file__, folder, "--child", "--scans", name, "--threads", str(threads)]
    printed = subprocess.run(command, env=environment, check=True, stdout=subprocess.PIPE).stdout
    return *map(float, printed.split()), np.load(folder / "volume.npy")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("released", type=Path)
    parser.add_argument("--views", type=int, default=900)
    parser.add_argument("--threads", type=int, default=0)
    parser.add_argument("--scans", nargs="+", choices=SCANS, default=list(SCANS))
    parser.add_argument("--child", action="store_true", help=argparse.SUPPRESS)
    given = parser.parse_args()
    if given.child:
        return reconstruct(given.released, given.scans[0], given.threads)
    if not (given.released / "wambte").is_dir():
        parser.error(f"{given.released} holds no package wambte")
    print("| scan | released, s | now, s | times faster | in CPU time | largest difference, HU | RMS, HU |")
    print("| --- " * 7 + "|")
    for name in given.scans:
        with tempfile.TemporaryDirectory() as scratch:
            folder = Path(scratch)
            write_counts(folder / "counts.npy", given.views, *SCANS[name][:2])
            old_wall, old_cpu, old = timed(folder, name, given.threads, given.released.resolve())
            wall, cpu, new = timed(folder, name, given.threads)
        difference = np.abs(new - old)
        print(
            f"| {name} | {old_wall:.1f} | {wall:.1f} | {old_wall / wall:.2f} | {old_cpu / cpu:.2f} |",
            f"{difference.max():.2f} | {np.sqrt(np.mean(difference**2)):.3f} |",
            flush=True,
        )


if __name__ == "__main__":
    main()
