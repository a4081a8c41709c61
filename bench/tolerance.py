"""Does the tolerance hold? Random objects and scanners against our Monte Carlo.

The error is the relative RMS difference on 16 x 12 blocks of the panel, with the reference's noise taken out.
"""

import argparse
import logging
import time
import zlib
from collections.abc import Iterator
from dataclasses import astuple, dataclass, replace
from pathlib import Path

import numpy as np
import wambte
from random_cases import Case, random_case
from reference import heading, row
from wambte.describe.settings import Settings
from wambte.methods.monte_carlo import MonteCarlo
from wambte.tables.sampling import build_tables

BLOCK = 8
FIRST_FRESH = 7000
HISTORIES, LEAST_RUNS, MOST_RUNS = 3000, 10, 120
NOISE, COMMON_NOISE, MOST_NOISE = 0.008, 0.0015, 0.02
"""A reference runs until a block's noise, and the part of it that all blocks share, are at the first two."""


def blocks(image: np.ndarray) -> np.ndarray:
    return image[0].astype(float).reshape(-1, BLOCK, image.shape[2] // BLOCK, BLOCK).mean((1, 3))


def common_noise(runs: np.ndarray) -> float:
    """The standard error of the runs' mean, as a shift of all blocks."""
    return float((runs / runs.mean(axis=0)).mean((1, 2)).std(ddof=1) / np.sqrt(len(runs)))


def noise(runs: np.ndarray) -> float:
    """The standard error of the runs' mean in a block, as an RMS over the blocks."""
    return float(np.sqrt(np.mean((runs / runs.mean(axis=0)).var(axis=0, ddof=1)) / len(runs)))


def _path(case: Case, physics: str, cache: Path) -> Path:
    """Named after the cross sections too, so that a change of the physics makes a new reference."""
    tables = build_tables(case.scanner, case.phantom.materials, physics)
    values = np.concatenate([np.concatenate(astuple(material)[1:]) for material in tables.materials])
    return cache / f"{case.number}-{physics}-{zlib.crc32(values.astype(np.float32).tobytes()):08x}.npy"


def reference(case: Case, physics: str, cache: Path) -> np.ndarray:
    """Independent runs x (scatter, multiple scatter) x blocks."""
    path = _path(case, physics, cache)
    if not path.exists():
        # A view's random numbers follow from its vectors, so a hair's turn makes an independent run.
        orbit = case.scanner.geometry
        angles = orbit.angles_deg[0] + 2e-4 * np.arange(MOST_RUNS)
        turned = replace(case.scanner, geometry=replace(orbit, angles_deg=angles))
        settings = Settings(method="monte-carlo", histories=HISTORIES, threads=1, physics=physics)
        method, runs = MonteCarlo(turned, case.phantom, settings), []
        for view in turned.vectors():
            run = method.solve(view[None], True, None)
            runs.append([blocks(run.scatter), blocks(run.multiple)])
            total = np.array(runs)[:, 0]
            if len(runs) >= LEAST_RUNS and common_noise(total) < COMMON_NOISE and noise(total) < NOISE:
                break
        cache.mkdir(parents=True, exist_ok=True)
        np.save(path, np.array(runs, np.float32))
    return np.load(path).astype(float)


def error(estimate: np.ndarray, runs: np.ndarray) -> float:
    """The variance of the runs' mean is taken out of the squared difference."""
    mean = runs.mean(axis=0)
    return float(np.sqrt(max(0, np.mean((blocks(estimate) / mean - 1) ** 2) - noise(runs) ** 2)))


@dataclass(frozen=True)
class Outcome:
    error: float
    estimate: float
    seconds: float
    """The CPU time of the view on one thread, which a busy machine changes little."""


def solve(case: Case, runs: np.ndarray, **settings) -> Outcome:
    plan = wambte.Plan(case.scanner, case.phantom, threads=1, device="cpu", **settings)
    start = time.process_time()
    result = plan.estimate()
    seconds = time.process_time() - start
    return Outcome(error(result.scatter, runs), result.report["error_estimate"], seconds)


SUMMARY = (
    "within it",
    "median error",
    "worst error",
    "error over its estimate, median and worst",
    "CPU ms a view, median and worst",
)


def summary(outcomes: list[Outcome], tolerance: float) -> tuple[str, ...]:
    errors, estimates, seconds = np.transpose([astuple(outcome) for outcome in outcomes])
    return (
        f"{np.sum(errors <= tolerance)} of {errors.size}",
        f"{np.median(errors):.2%}",
        f"{errors.max():.2%}",
        f"{np.median(errors / estimates):.1f}, {np.max(errors / estimates):.1f}",
        f"{1e3 * np.median(seconds):.0f}, {1e3 * seconds.max():.0f}",
    )


def add_case_options(parser: argparse.ArgumentParser, first: int, cases: int) -> None:
    parser.add_argument("--first", type=int, default=first, help=f"those below {FIRST_FRESH} were tuned on")
    parser.add_argument("--cases", type=int, default=cases)
    parser.add_argument("--physics", default="full")
    parser.add_argument("--cache", type=Path, default=Path("build/tolerance"), help="keeps the references")


def usable_cases(args: argparse.Namespace) -> Iterator[tuple[Case, np.ndarray]]:
    """Each with its reference's runs. One whose reference stays too noisy is named, and left out."""
    for number in range(args.first, args.first + args.cases):
        case = random_case(number)
        runs = reference(case, args.physics, args.cache)[:, 0]
        if noise(runs) > MOST_NOISE:
            row(f"{number}: {case.label}", f"left out: the reference's noise is {noise(runs):.1%}")
        else:
            yield case, runs


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    add_case_options(parser, FIRST_FRESH, 104)
    parser.add_argument("--tolerances", type=float, nargs="+", default=[0.03, 0.01, 0.005])
    args = parser.parse_args()
    logging.disable(logging.WARNING)

    heading("case", "the reference's noise", *(f"error (estimate) at {t:.1%}" for t in args.tolerances))
    results = []
    for case, runs in usable_cases(args):
        results.append([solve(case, runs, tolerance=t, physics=args.physics) for t in args.tolerances])
        cells = (f"{o.error:.2%} ({o.estimate:.2%}), {1e3 * o.seconds:.0f} ms" for o in results[-1])
        row(f"{case.number}: {case.label}", f"{noise(runs):.2%}", *cells)

    heading("tolerance", *SUMMARY)
    for tolerance, outcomes in zip(args.tolerances, zip(*results, strict=True), strict=True):
        row(f"{tolerance:.1%}", *summary(outcomes, tolerance))


if __name__ == "__main__":
    main()
