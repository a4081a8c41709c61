"""Does refinement earn its place? `wam` against `coarse` at equal time, and `full` at equal error.

Usage: python bench/refinement.py CASE_FOLDER... Each folder has case.toml and hubbell.npz.
"""

import sys

from reference import Reference, heading, row

TOLERANCES = (0.03, 0.02, 0.014, 0.01, 0.008, 0.0065, 0.005)
LEVELS = (1, 2, 3)
SEEDS = 4
RESOLVED = 0.003
"""The references tell no smaller errors apart."""


def compare(case):
    wam = [case.error_and_seconds(SEEDS, tolerance=tolerance) for tolerance in TOLERANCES]
    cells = []
    for level in LEVELS:
        error, seconds = case.error_and_seconds(SEEDS, method="coarse", level=level)
        # The tightest tolerance in that time, and not the luckiest.
        rival = next((f"{e:.2%}" for e, s in reversed(wam) if s <= seconds), "none")
        cells.append(f"{error:.2%} in {1e3 * seconds:.0f} ms; {rival}")
    error, seconds = case.error_and_seconds(SEEDS, method="full")
    enough = [s for e, s in wam if e <= max(error, RESOLVED)]
    gain = (
        f"{seconds / enough[0]:.0f}x" if enough else f"none; {wam[-1][0]:.2%} is {seconds / wam[-1][1]:.0f}x"
    )
    row(case.name, *cells, f"{error:.2%} in {seconds:.1f} s", gain)


if __name__ == "__main__":
    if len(sys.argv) < 2:
        sys.exit(__doc__)
    heading(
        "case", *(f"`coarse`, level {w}; `wam` in that time" for w in LEVELS), "`full`", "`wam` at that error"
    )
    for reference in map(Reference, sys.argv[1:]):
        if reference.scatter is not None:
            compare(reference)
