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
RUN_NOISE, MOST_NOISE = 0.011, 0.03
PILOT_HISTORIES, LEAST_PILOTS, MOST_PILOTS = 8000, 5, 60
"""Even a quiet case needs many histories, since all blocks share a part of their noise."""


def blocks(image: np.ndarray) -> np.ndarray:
    return image[0].astype(float).reshape(-1, BLOCK, image.shape[2] // BLOCK, BLOCK).mean((1, 3))


def reference(case: Case, path: Path) -> dict[str, np.ndarray]:
    """Two independent runs, whose difference measures their noise."""
    if not path.exists():
        pilot = wambte.estimate(case.scanner, case.phantom, method="monte-carlo", histories=PILOT_HISTORIES)
        histories = (
            np.clip((pilot.report["error_estimate"] / RUN_NOISE) ** 2, LEAST_PILOTS, MOST_PILOTS)
            * PILOT_HISTORIES
        )
        settings = {"method": "monte-carlo", "histories": int(histories), "components": True}
        runs = [wambte.estimate(case.scanner, case.phantom, seed=seed, **settings) for seed in (1, 2)]
        parts = ("scatter", "compton", "rayleigh", "multiple")
        path.parent.mkdir(parents=True, exist_ok=True)
        np.savez(path, **{part: [blocks(getattr(run, part)) for run in runs] for part in parts})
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
