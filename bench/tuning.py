"""What the constants of cpp/src/transport/tuning.hpp trade: time, error, and the truth of the error estimate.

    python bench/tuning.py kBlockShare kStep=1.4,2 "kPathShare=0.5 kCacheShare=0.2"

It needs a build with -DWAMBTE_TUNING=ON, in which the environment overrides a constant. A bare name is tried
at two thirds of its value and at one and a half times. Each row is for the sweep's development cases.
"""

import argparse
import logging
import os
import re
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
from random_cases import FIRST_WIDE
from reference import heading, row
from tolerance import Outcome, add_case_options, solve, usable_cases

HEADER = Path(__file__).parents[1] / "cpp/src/transport/tuning.hpp"
CASES: list = []


def variants(asked: list[str]) -> Iterator[dict[str, str]]:
    values = dict(re.findall(r"WAMBTE_TUNED\((\w+), ([\d.]+)\)", HEADER.read_text()))
    for word in asked:
        name, _, listed = word.partition("=")
        if " " in word:
            yield dict(part.split("=") for part in word.split())
        elif listed:
            yield from ({name: value} for value in listed.split(","))
        else:
            yield from ({name: f"{float(values[name]) * factor:.3g}"} for factor in (2 / 3, 1.5))


def solve_with(index: int, constants: dict[str, str], settings: dict) -> Outcome:
    os.environ.update(constants)
    try:
        return solve(*CASES[index], **settings)
    finally:
        for name in constants:
            del os.environ[name]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("constants", nargs="*")
    add_case_options(parser, FIRST_WIDE, 200)
    parser.add_argument("--tolerance", type=float, default=0.01)
    parser.add_argument("--seeds", type=int, default=2)
    args = parser.parse_args()
    logging.disable(logging.WARNING)
    CASES.extend(usable_cases(args))
    tasks = [(index, seed) for index in range(len(CASES)) for seed in range(args.seeds)]
    heading(
        "constants",
        "CPU ms, geometric mean",
        "RMS error",
        "over the tolerance",
        "over twice the estimate",
        "warned",
    )
    with ProcessPoolExecutor() as pool:
        for constants in ({}, *variants(args.constants)):
            settings = {"tolerance": args.tolerance, "physics": args.physics}
            jobs = [
                pool.submit(solve_with, index, constants, settings | {"seed": seed}) for index, seed in tasks
            ]
            errors, estimates, seconds = np.transpose([list(vars(job.result()).values()) for job in jobs])
            shares = (errors > args.tolerance, errors > 2 * estimates, estimates > args.tolerance)
            row(
                " ".join(map("=".join, constants.items())) or "as they are",
                f"{1e3 * np.exp(np.log(seconds).mean()):.2f}",
                f"{np.sqrt(np.mean(errors**2)):.3%}",
                *(f"{share.mean():.1%}" for share in shares),
            )


if __name__ == "__main__":
    main()
