"""The solver at `standard` against a released build, in one run: time a view, error, and memory.

python bench/view_release.py RELEASED CASE_FOLDER... [--threads 0] [--repeats 3] [--parts views sweep memory]

RELEASED is a folder that holds that build's package `wambte`. Each build runs with its default physics, in
processes of its own, and the two take turns. A case's own reference has the paper's physics, so that error is
measured with it. The error with the default physics is against the same build at a tolerance of 0.3 %.
"""

import argparse
import json
import logging
import os
import resource
import subprocess
import sys
import time
from dataclasses import replace
from pathlib import Path

import numpy as np
import wambte

VIEWS, SEEDS, CHECKED_VIEWS = 48, 6, slice(0, 48, 13)
SWEEP = range(600, 635)
"""The cases of the release's sweep."""
PAPER = {"physics": "paper"} if "physics" in wambte.estimate.__doc__ else {}


def turning(folder):
    from wambte import io

    case = io.load(Path(folder) / "case.toml")
    orbit = replace(case.scanner.geometry, angles_deg=3 + np.arange(VIEWS) * 360 / VIEWS)
    return case, replace(case.scanner, geometry=orbit)


def timed(call):
    wall, cpu = time.perf_counter(), time.process_time()
    call()
    return np.array([time.perf_counter() - wall, time.process_time() - cpu])


def child_views(folder, **settings):
    """Wall and CPU ms a view. No table is in a cache yet, but the libraries are loaded."""
    case, scanner = turning(folder)
    speck = wambte.Phantom({wambte.Material(formula="C"): np.ones((1, 1, 1))}, 1.0)
    wambte.Plan(case.scanner, speck, **settings)
    return list(1e3 / VIEWS * timed(lambda: wambte.estimate(scanner, case.phantom, **settings)))


def child_errors(folder, **settings):
    """RMS over seeds: against the case's reference, and over some of the views against a finer solve."""
    case, scanner = turning(folder)
    stored = np.load(Path(folder) / "hubbell.npz")
    truth, sigma = stored["scatter"][0].astype(float), stored["scatter_sigma"][0]
    fine = wambte.Plan(scanner, case.phantom, tolerance=0.003, seed=99, **settings).estimate(CHECKED_VIEWS)
    squares = []
    for seed in range(SEEDS):
        image = wambte.estimate(case.scanner, case.phantom, seed=seed, **PAPER, **settings).scatter[0]
        blocks = image.reshape(len(truth), 8, -1, 8).mean((1, 3), float)
        some = wambte.Plan(scanner, case.phantom, seed=seed, **settings).estimate(CHECKED_VIEWS)
        own = np.mean((some.scatter / fine.scatter - 1) ** 2, dtype=float)
        squares.append([np.mean(((blocks - truth) ** 2 - sigma**2) / truth**2), own])
    return list(np.sqrt(np.maximum(np.mean(squares, axis=0), 0)))


def child_sweep(_, **settings):
    """Wall and CPU ms of each case's view, without the set-up."""
    from random_cases import random_case

    plans = (wambte.Plan(case.scanner, case.phantom, **settings) for case in map(random_case, SWEEP))
    return [list(1e3 * np.minimum(timed(plan.estimate), timed(plan.estimate))) for plan in plans]


def child_memory(_, **settings):
    """The peak MB of a process that solves one view of a 128 mm tungsten cube, and the view's seconds."""
    cube = wambte.Phantom({wambte.Material(formula="W"): np.full((64,) * 3, 19.3, np.float32)}, 2.0)
    source = wambte.Source(wambte.Spectrum(np.arange(30.0, 150, 5), np.arange(24.0, 0, -1)))
    scanner = wambte.Scanner(wambte.Orbit(600, 1000, [20]), wambte.Detector(256, 192, 1.5), source)
    wall, _ = timed(lambda: wambte.estimate(scanner, cube, **settings))
    return [resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024, wall]


def both(given, child, folder="", repeats=1):
    """The least of each figure over the repeats, for the released build and for this one."""
    command = [sys.executable, __file__, ".", folder, "--child", child, "--threads", str(given.threads)]
    environments = (os.environ | {"PYTHONPATH": str(given.released.resolve())}, os.environ)
    runs = [
        [json.loads(subprocess.check_output(command, env=environment)) for environment in environments]
        for _ in range(repeats)
    ]
    return np.min(runs, axis=0)


def views(given):
    from reference import heading, row

    errors = ("error against the reference", "error against a finer solve")
    heading("case", "released, ms", "now, ms", "times faster", "in CPU time", *errors)
    ratios = []
    for folder in given.cases:
        old, new = both(given, "views", folder, given.repeats)
        ratios.append(old / new)
        errors = (f"{before:.2%} to {now:.2%}" for before, now in both(given, "errors", folder).T)
        row(Path(folder).name, f"{old[0]:.1f}", f"{new[0]:.1f}", *(f"{r:.2f}" for r in ratios[-1]), *errors)
    row("median", "", "", *(f"{ratio:.2f}" for ratio in np.median(ratios, axis=0)), "", "")


def sweep(given):
    from reference import heading, row

    heading("the sweep's views", "median, ms", "slowest, ms", "slowest, CPU ms", "which")
    for name, ms in zip(("released", "now"), both(given, "sweep"), strict=True):
        row(name, f"{np.median(ms[:, 0]):.0f}", *(f"{x:.0f}" for x in ms.max(0)), SWEEP[ms[:, 0].argmax()])


def memory(given):
    from reference import heading, row

    heading("a 128 mm tungsten cube", "peak memory, MB", "seconds")
    for name, (megabytes, seconds) in zip(("released", "now"), both(given, "memory"), strict=True):
        row(name, f"{megabytes:.0f}", f"{seconds:.1f}")


def main():
    parts = {"views": views, "sweep": sweep, "memory": memory}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("released", type=Path)
    parser.add_argument("cases", nargs="+")
    parser.add_argument("--threads", type=int, default=0)
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("--parts", nargs="+", choices=parts, default=list(parts))
    parser.add_argument("--child", help=argparse.SUPPRESS)
    given = parser.parse_args()
    if given.child:
        logging.disable(logging.WARNING)
        child = globals()[f"child_{given.child}"]
        return print(json.dumps(child(given.cases[0], threads=given.threads or None, device="cpu")))
    if not (given.released / "wambte").is_dir():
        parser.error(f"{given.released} holds no package wambte")
    for part in given.parts:
        parts[part](given)


if __name__ == "__main__":
    main()
