"""A clinical-size scan, streamed from disk: 900 views of 1024 x 768 to 512 x 512 x 200.

Each job runs in a process of its own, for its peak memory. It needs 7 GB in the temporary folder.

python bench/clinical.py [--shrink 4]

The loop's time does not depend on the scan's size, so the ratio to a reconstruction holds only at full size.
"""

import argparse
import multiprocessing
import resource
import sys
import tempfile
import time
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path

import numpy as np
import wambte
from wambte import _core, io, phantoms
from wambte.describe.panels import with_pixels

OPEN_COUNTS = 60000


def scanner_for(shrink):
    return phantoms.scanner(views=900 // shrink, columns=1024 // shrink, rows=768 // shrink)


def write_scan(folder, shrink):
    """A head, simulated on larger pixels and enlarged: the work depends on the sizes, not on the detail."""
    scanner = scanner_for(shrink)
    small = wambte.simulate(with_pixels(scanner, 128, 96), phantoms.head(), solved_views=12, quality="fast")
    frame = np.empty((1, *scanner.shape[1:]), np.float32)
    with (folder / "counts.npy").open("wb") as file:
        np.lib.format.write_array_header_1_0(
            file, {"descr": "<u2", "fortran_order": False, "shape": scanner.shape}
        )
        for signal in small.primary + small.scatter:
            _core.resize_frames(signal[None], frame, 1)
            file.write(np.rint(frame * OPEN_COUNTS).astype("<u2").tobytes())


def run(job, folder, shrink):
    scanner = scanner_for(shrink)
    scan = wambte.Scan(scanner, io.open_projections(folder / "counts.npy"), flat=OPEN_COUNTS)
    size = (512 // shrink, 512 // shrink, 200 // shrink)
    reconstruction = wambte.Reconstruction(size, np.multiply((0.5, 0.5, 1.0), shrink))
    wall, cpu = time.perf_counter(), time.process_time()
    if job == "reconstruct":
        wambte.reconstruct(scan, reconstruction)
    elif job == "calibrate":
        bare = scanner.with_spectrum(wambte.Spectrum.from_tube(120))
        wambte.calibrate(replace(scan, scanner=bare), reconstruction)
    else:
        with ExitStack() as files:
            names = ("projections_out", "scatter_out") if "writing" in job else ()
            sinks = {
                name: files.enter_context(io.ProjectionWriter(folder / f"{name}.mha", scanner))
                for name in names
            }
            wambte.correct(scan, reconstruction, keep_projections=False, **sinks)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    return time.perf_counter() - wall, time.process_time() - cpu, peak


def in_new_process(function, *arguments):
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        return pool.apply(function, arguments)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--shrink", type=int, default=1, help="divide every size by this")
    shrink = parser.parse_args().shrink
    with tempfile.TemporaryDirectory() as folder:
        in_new_process(write_scan, Path(folder), shrink)
        print(
            "| job | seconds | over a reconstruction | CPU seconds | peak memory, GB |\n" + "| --- " * 5 + "|"
        )
        first = None
        for job in ("reconstruct", "correct", "correct, writing projections and scatter", "calibrate"):
            wall, cpu, peak = in_new_process(run, job, Path(folder), shrink)
            first = first or wall
            print(f"| {job} | {wall:.1f} | {wall / first:.2f} | {cpu:.1f} | {peak / 1e9:.2f} |", flush=True)


if __name__ == "__main__":
    main()
