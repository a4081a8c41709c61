"""Each GPU against the CPU, in one run: the times, and how far the results differ.

python bench/gpu.py [--small]
"""

import argparse
import sys
import time

import numpy as np
import wambte
from wambte import _core, phantoms
from wambte.jobs.selftest import relative_difference


def works(shrink):
    """Each goes from a device's name to an array, with all its set-up and copies."""
    phantom = phantoms.head(1.0 * shrink)
    shape = {"columns": 512 // shrink, "rows": 384 // shrink}
    few = phantoms.scanner(phantom, views=32 // shrink, **shape)
    scanner = phantoms.scanner(phantom, views=360 // shrink, **shape)
    simulation = wambte.simulate(scanner, phantom, solved_views=8, device="cpu")
    scan = simulation.scan()
    grid = simulation.reconstruction(size=(256 // shrink,) * 3, voxel_mm=1.0 * shrink, units="per_mm")
    views = few.shape[0]
    print(f"{shape['columns']} x {shape['rows']} pixels, {scanner.shape[0]} views, volumes of {grid.size}")
    return {
        f"scatter of {views} views": lambda device: wambte.estimate(few, phantom, device=device).scatter,
        f"primary of {views} views": lambda device: wambte.primary(few, phantom, device=device),
        "reconstruction": lambda device: wambte.reconstruct(scan, grid, device=device).values,
        "correction": lambda device: wambte.correct(scan, grid, device=device).volume.values,
    }


def timed(work, device, repeats):
    """The result, and the least seconds: a GPU's first run also loads its kernels."""
    seconds = np.inf
    for _ in range(repeats):
        start = time.perf_counter()
        result = work(device)
        seconds = min(seconds, time.perf_counter() - start)
    return result, seconds


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--small", action="store_true", help="an eighth of the size along every axis, run once"
    )
    shrink, repeats = (8, 1) if parser.parse_args().small else (1, 3)
    found = _core.gpu_inventory()
    if not found["gpus"]:
        sys.exit(f"there is no GPU to measure: {found['why_none']}")
    print(f"cpu: {_core.available_threads()} threads, {_core.supported_isas()[-1]}")
    gpus = [f"cuda:{index}" for index in range(len(found["gpus"]))]
    for name, gpu in zip(gpus, found["gpus"], strict=True):
        print(f"{name}: {gpu['name']}")
    all_works = works(shrink)
    print("\n| work | GPU | CPU, s | GPU, s | times faster | RMS difference |\n" + "| --- " * 6 + "|")
    for what, work in all_works.items():
        reference, cpu_seconds = timed(work, "cpu", repeats)
        for gpu in gpus:
            result, seconds = timed(work, gpu, repeats)
            print(
                f"| {what} | {gpu} | {cpu_seconds:.3f} | {seconds:.3f} | {cpu_seconds / seconds:.1f} |",
                f"{relative_difference(result, reference):.4%} |",
                flush=True,
            )


if __name__ == "__main__":
    main()
