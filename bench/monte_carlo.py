"""The solver against Monte Carlo at the same error. Prints Markdown tables.

Usage: python bench/monte_carlo.py CASE_FOLDER... Each folder has case.toml and hubbell.npz.

Monte Carlo's times are not waited for. They are scaled from short runs, with its variance as 1 / histories.
The smoothing is the best of many widths for the reference, which a user could not choose. Set-up is left out
on both sides, and all use every processor but for the histories a second, which are on one.
"""

import statistics
import sys
from dataclasses import dataclass

import numpy as np
from reference import Reference, heading, row
from wambte.solve.noise import smoothed

RUNS = 8
HISTORIES = {False: 1_000_000, True: 6000}
"""Of each short run, by forced detection."""
WIDTHS_IN_BLOCKS = (0, *np.geomspace(0.7, 16, 14))


@dataclass
class Rival:
    """For each smoothing width: the squared bias, and the variance after one second."""

    squared_bias: np.ndarray
    variance: np.ndarray

    def seconds_to(self, error, smoothing=True):
        room = (error**2 - self.squared_bias)[: None if smoothing else 1]
        return float(np.min(self.variance[: room.size][room > 0] / room[room > 0]))


def measure_rival(reference, forced):
    settings = {"method": "monte-carlo", "forced_detection": forced}
    runs = [reference.timed(histories=HISTORIES[forced], seed=seed, **settings) for seed in range(RUNS)]
    overhead = reference.timed(histories=32, **settings)[1]  # The open beam and the tallies do not scale.
    seconds = statistics.median(seconds for _, seconds in runs) - overhead
    bias, variance = [], []
    for width in WIDTHS_IN_BLOCKS:
        images = np.array([smoothed(image, width) for image, _ in runs])
        variance.append(seconds * np.mean(images.var(axis=0, ddof=1) / reference.scatter**2))
        # What smoothing does to the reference itself, less the noise that it takes away from it.
        change = np.mean((smoothed(reference.scatter, width) / reference.scatter - 1) ** 2)
        bias.append(max(change - np.mean((reference.sigma / reference.scatter) ** 2), 0) if width else 0)
    return Rival(np.array(bias), np.array(variance))


def seconds_to_reach(reference, error):
    """What Monte Carlo needs for this relative RMS error on a case, by the way that it is run."""
    analog, forced = (measure_rival(reference, forced) for forced in (False, True))
    return {
        "analog": analog.seconds_to(error, smoothing=False),
        "analog, smoothed": analog.seconds_to(error),
        "forced": forced.seconds_to(error, smoothing=False),
        "forced, smoothed": forced.seconds_to(error),
    }


def analog_histories_a_second(reference):
    settings = {"method": "monte-carlo", "forced_detection": False, "threads": 1}
    count = 4 * HISTORIES[False]
    return count / (
        reference.timed(histories=count, **settings)[1] - reference.timed(histories=32, **settings)[1]
    )


def main(folders):
    least_error = 0.003  # The references resolve no less.
    ways = ("analog", "analog, smoothed", "forced", "forced, smoothed")
    heading("case", "solver's error", "solver", *ways, "analog histories/s a core")
    ratios = []
    for reference in map(Reference, folders):
        if reference.scatter is None:
            print(f"{reference.name} has no hubbell.npz, and is left out", file=sys.stderr)
            continue
        error, seconds = reference.error_and_seconds(RUNS, views=[0] * 4)
        error = max(error, least_error)
        needs = seconds_to_reach(reference, error).values()
        ratios.append([need / seconds for need in needs])
        cells = (f"{need:.3g} s ({need / seconds:,.0f}x)" for need in needs)
        rate = analog_histories_a_second(reference) / 1e6
        row(reference.name, f"{error:.2%}", f"{1e3 * seconds:.1f} ms", *cells, f"{rate:.1f} million")
    row("median", "", "", *(f"{statistics.median(c):,.0f}x" for c in zip(*ratios, strict=True)), "")


if __name__ == "__main__":
    if len(sys.argv) < 2:
        sys.exit(__doc__)
    main(sys.argv[1:])
