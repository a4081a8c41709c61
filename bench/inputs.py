"""How much memory a large stack takes to stream, and what the checks cost. Prints a Markdown table.

Usage: python bench/inputs.py [views]. The default of 900 views needs 2.9 GB of scratch space.
"""

import multiprocessing
import resource
import sys
import tempfile
import time
import zlib
from pathlib import Path

import numpy as np
import tifffile
import wambte
from wambte import checks, io

ROWS, COLUMNS, CHUNK = 768, 1024, 16


def scanner(views):
    orbit = wambte.Orbit(1000, 1500, np.arange(views) * 360 / views)
    detector = wambte.Detector(COLUMNS, ROWS, 0.388)
    return wambte.Scanner(orbit, detector, wambte.Source(wambte.Spectrum.line(60)))


def frame():
    """The line integrals of a water cylinder."""
    u_mm = (np.arange(COLUMNS) - COLUMNS / 2) * 0.388 / 1.5
    return np.tile(np.float32(0.04 * np.sqrt(np.maximum(100**2 - u_mm**2, 0))), (ROWS, 1))


def write_plain(path, views):
    with io.ProjectionWriter(path, scanner(views)) as writer:
        for view in range(views):
            writer[view] = frame()


def write_compressed(path, views):
    header = (
        f"NDims = 3\nDimSize = {COLUMNS} {ROWS} {views}\nElementType = MET_FLOAT\nCompressedData = True\n"
    )
    packer = zlib.compressobj(1)
    with path.open("wb") as file:
        file.write(f"{header}ElementDataFile = LOCAL\n".encode())
        for _ in range(views):
            file.write(packer.compress(frame().tobytes()))
        file.write(packer.flush())


def write_folder(path, views):
    path.mkdir()
    for view in range(views):
        tifffile.imwrite(path / f"view_{view}.tif", frame())


def measure(path):
    start = time.process_time()
    stack = io.open_projections(path)
    findings = checks.check(wambte.Scan(scanner(len(stack)), stack, values="line_integrals"))
    checked = time.process_time()
    total = sum(float(stack[a : a + CHUNK][:, 0].sum()) for a in range(0, len(stack), CHUNK))
    if findings or not np.isclose(total, len(stack) * frame()[0].sum(), rtol=1e-4):
        raise SystemExit(f"{path.name} was misread: {findings}")
    peak_mb = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (1e6 if sys.platform == "darwin" else 1e3)
    return checked - start, time.process_time() - checked, peak_mb


def main(views=900):
    print(f"{views} views of {COLUMNS} x {ROWS}, {views * ROWS * COLUMNS * 4e-9:.1f} GB; CPU seconds.\n")
    print("| stack | open and check | read all | peak resident MB |\n| --- | --- | --- | --- |")
    for name, write in (
        ("plain.mha", write_plain),
        ("compressed.mha", write_compressed),
        ("tiff-folder", write_folder),
    ):
        with tempfile.TemporaryDirectory() as folder:
            write(Path(folder, name), views)
            with multiprocessing.get_context("spawn").Pool(1) as fresh:
                check_s, read_s, peak_mb = fresh.apply(measure, [Path(folder, name)])
        print(f"| {name} | {check_s:.2f} | {read_s:.2f} | {peak_mb:.0f} |", flush=True)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
