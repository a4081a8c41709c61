"""Does the tolerance hold? Random objects and scanners against our Monte Carlo.

The error is the relative RMS difference on 32 x 24 blocks of the panel, with the reference's noise taken out.
"""

import argparse
import logging
from pathlib import Path

import numpy as np
import wambte
from random_cases import Case, random_case

BLOCK = 4
HALF_NOISE, MOST_NOISE = 0.011, 0.03
PILOT_HISTORIES, LEAST_PILOTS, MOST_PILOTS = 8000, 5, 60
LEAST_RUNS, COMMON_NOISE, MOST_HISTORIES = 8, 0.0015, 1_000_000
"""All blocks share a part of their noise, above all where a small insert gives much of the scatter."""


def blocks(image: np.ndarray) -> np.ndarray:
    return image[0].astype(float).reshape(-1, BLOCK, image.shape[2] // BLOCK, BLOCK).mean((1, 3))


def common_noise(runs: np.ndarray) -> float:
    """The standard error of the runs' mean, as a shift of all blocks."""
    return float((runs / runs.mean(axis=0)).mean((1, 2)).std(ddof=1) / np.sqrt(len(runs)))


def reference(case: Case, path: Path) -> dict[str, np.ndarray]:
    """Two independent halves, whose difference measures their noise."""
    if not path.exists():
        pilot = wambte.estimate(case.scanner, case.phantom, method="monte-carlo", histories=PILOT_HISTORIES)
        pilots = np.clip((pilot.report["error_estimate"] / HALF_NOISE) ** 2, LEAST_PILOTS, MOST_PILOTS)
        histories = int(2 * pilots * PILOT_HISTORIES / LEAST_RUNS)
        settings = {"method": "monte-carlo", "histories": histories, "components": True}
        parts, runs = ("scatter", "compton", "rayleigh", "multiple"), []
        while len(runs) < LEAST_RUNS or (
            common_noise(np.array(runs)[:, 0]) > COMMON_NOISE and len(runs) * histories < MOST_HISTORIES
        ):
            for seed in (len(runs) + 1, len(runs) + 2):
                run = wambte.estimate(case.scanner, case.phantom, seed=seed, **settings)
                runs.append([blocks(getattr(run, part)) for part in parts])
        halves = np.stack([np.mean(runs[half::2], axis=0) for half in (0, 1)], axis=1)
        path.parent.mkdir(parents=True, exist_ok=True)
        np.savez(path, **dict(zip(parts, halves, strict=True)))
    return dict(np.load(path))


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
