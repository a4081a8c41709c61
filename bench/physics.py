"""What the full physics costs, and how well stray radiation is solved.

python bench/physics.py CASE_FOLDER... [--stray 6]

The cost is the time of a view at `standard` over that with the paper's physics. Stray radiation is held
against our Monte Carlo, on the first cases of bench/tolerance.py that have a bowtie, here with air as well.
"""

import argparse
import logging
from dataclasses import replace
from itertools import count, islice
from pathlib import Path

import numpy as np
import wambte
from random_cases import random_case
from reference import Reference, fastest, heading, row, seconds_of
from tolerance import error, reference


def cost(folders):
    heading("case", "paper, ms", "full, ms", "ratio")
    for case in map(Reference, folders):
        orbit = replace(case.scanner.geometry, angles_deg=3 + 30.0 * np.arange(12))
        scanner = replace(case.scanner, geometry=orbit)
        plans = [wambte.Plan(scanner, case.phantom, physics=name, device="cpu") for name in ("paper", "full")]
        paper, full = map(seconds_of, fastest(plans, list(range(12)), 5))
        row(case.name, f"{1e3 * paper:.1f}", f"{1e3 * full:.1f}", f"{full / paper:.2f}")


def stray(cases, cache):
    heading("case", "stray share of the scatter", "error", "estimate", "error with no stray radiation")
    roomy = (c for c in map(random_case, count()) if c.scanner.geometry.source_to_axis_mm > 500)
    for case in islice((c for c in roomy if c.scanner.source.bowtie), cases):
        source = case.scanner.source
        bowtie = replace(source.bowtie, distance_mm=case.scanner.geometry.source_to_axis_mm / 6)
        scanner = replace(case.scanner, source=replace(source, bowtie=bowtie), air=True)
        found, alone = (wambte.estimate(one, case.phantom) for one in (scanner, case.scanner))
        runs = reference(replace(case, scanner=scanner), "full", cache)[:, 0]
        figures = np.mean(1 - alone.scatter / found.scatter), error(found.scatter, runs)
        plain = error(alone.scatter, reference(case, "full", cache / "plain")[:, 0])
        row(case.label, *(f"{x:.2%}" for x in (*figures, found.report["error_estimate"], plain)))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folders", nargs="*", type=Path)
    parser.add_argument("--stray", type=int, default=6, help="the number of cases")
    parser.add_argument("--cache", type=Path, default=Path("build/stray"), help="keeps the references")
    args = parser.parse_args()
    logging.disable(logging.WARNING)
    cost(args.folders)
    stray(args.stray, args.cache)


if __name__ == "__main__":
    main()
