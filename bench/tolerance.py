"""Does the tolerance hold? Random objects and scanners against our Monte Carlo.

The error is the relative RMS difference on 16 x 12 blocks of the panel, with the reference's noise taken out.
"""

import argparse
import logging
from dataclasses import replace
from pathlib import Path

import numpy as np
import wambte
from random_cases import Case, random_case
from wambte.describe.settings import Settings
from wambte.methods.monte_carlo import MonteCarlo

BLOCK = 8
HISTORIES, LEAST_RUNS, MOST_RUNS = 3000, 10, 160
NOISE, COMMON_NOISE, MOST_NOISE = 0.008, 0.0015, 0.02
"""A reference runs until a block's noise and the part of it that all blocks share are down to the first two."""


def blocks(image: np.ndarray) -> np.ndarray:
    return image[0].astype(float).reshape(-1, BLOCK, image.shape[2] // BLOCK, BLOCK).mean((1, 3))


def common_noise(runs: np.ndarray) -> float:
    """The standard error of the runs' mean, as a shift of all blocks."""
    return float((runs / runs.mean(axis=0)).mean((1, 2)).std(ddof=1) / np.sqrt(len(runs)))


def noise(runs: np.ndarray) -> float:
    """The standard error of the runs' mean in a block, as an RMS over the blocks."""
    return float(np.sqrt(np.mean((runs / runs.mean(axis=0)).var(axis=0, ddof=1)) / len(runs)))


def reference(case: Case, path: Path, physics: str) -> np.ndarray:
    """Independent runs x (scatter, multiple scatter) x blocks."""
    if not path.exists():
        settings = {"method": "monte-carlo", "histories": HISTORIES, "threads": 1, "physics": physics}
        runs, total = [], np.zeros(0)
        while len(runs) < LEAST_RUNS or (
            len(runs) < MOST_RUNS and (common_noise(total) > COMMON_NOISE or noise(total) > NOISE)
        ):
            # A view's random numbers follow from its vectors, so a hair's turn makes an independent run.
            if not runs:
                orbit = case.scanner.geometry
                angles = orbit.angles_deg[0] + 2e-4 * np.arange(MOST_RUNS)
                turned = replace(case.scanner, geometry=replace(orbit, angles_deg=angles))
                method = MonteCarlo(turned, case.phantom, Settings(**settings))
            run = method.solve(turned.vectors()[[len(runs)]], True, None)
            runs.append([blocks(run.scatter), blocks(run.multiple)])
            total = np.array(runs)[:, 0]
        path.parent.mkdir(parents=True, exist_ok=True)
        np.save(path, np.array(runs, np.float32))
    return np.load(path).astype(float)


def error(estimate: np.ndarray, runs: np.ndarray) -> float:
    """The runs' noises are independent, so they drop out of the product of the two differences."""
    first, second = (blocks(estimate) - runs) / runs.mean(axis=0)
    return float(np.sqrt(max(0, np.mean(first * second))))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--first", type=int, default=600, help="the solver was tuned on cases below 600")
    parser.add_argument("--cases", type=int, default=35)
    parser.add_argument("--tolerances", type=float, nargs="+", default=[0.03, 0.01, 0.005])
    parser.add_argument("--cache", type=Path, default=Path("build/tolerance"), help="keeps the references")
    args = parser.parse_args()
    logging.disable(logging.WARNING)

    print("| case | " + " | ".join(f"error (estimate) at {t:.1%}" for t in args.tolerances) + " |")
    print("| --- " * (1 + len(args.tolerances)) + "|")
    results = []
    for number in range(args.first, args.first + args.cases):
        case = random_case(number)
        runs = reference(case, args.cache / f"{number}.npz")["scatter"]
        if (noise := np.sqrt(np.mean((np.diff(runs, axis=0) / runs.sum(axis=0)) ** 2))) > MOST_NOISE:
            print(f"| {number}: {case.label} | left out: the reference's noise is {noise:.0%} |")
            continue
        solved = [wambte.estimate(case.scanner, case.phantom, tolerance=t) for t in args.tolerances]
        row = [
            (error(s.scatter, runs), s.report["error_estimate"], s.report["seconds_per_view"]) for s in solved
        ]
        cells = " | ".join(f"{e:.2%} ({guess:.2%})" for e, guess, _ in row)
        print(f"| {number}: {case.label} | {cells} |", flush=True)
        results.append(row)

    print(
        "\n| tolerance | within it | median error | worst error | error over its estimate, median and worst ",
        end="",
    )
    print("| ms a view, median and worst |\n" + "| --- " * 6 + "|")
    for tolerance, (errors, guesses, seconds) in zip(
        args.tolerances, np.transpose(results, (1, 2, 0)), strict=True
    ):
        print(
            f"| {tolerance:.1%} | {np.sum(errors <= tolerance)} of {errors.size} | {np.median(errors):.2%} "
            f"| {errors.max():.2%} | {np.median(errors / guesses):.1f}, {np.max(errors / guesses):.1f} "
            f"| {1e3 * np.median(seconds):.0f}, {1e3 * seconds.max():.0f} |"
        )


if __name__ == "__main__":
    main()
