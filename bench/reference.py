"""A case folder, with case.toml and perhaps a reference in hubbell.npz, and helpers for the benchmarks."""

import time
from pathlib import Path

import numpy as np
import wambte
from wambte import io
from wambte.describe.panels import block_sums

BLOCK = 8


class Reference:
    def __init__(self, folder):
        file, stored = io.load(Path(folder) / "case.toml"), Path(folder) / "hubbell.npz"
        self.name, self.scanner, self.phantom = Path(folder).resolve().name, file.scanner, file.phantom
        self.scatter = self.sigma = None
        if stored.exists():
            self.scatter, self.sigma = (
                np.load(stored)[k][0].astype(float) for k in ("scatter", "scatter_sigma")
            )

    def error(self, blocks):
        """Relative RMS, with the reference's own noise taken out."""
        return np.sqrt(max(0, np.mean(((blocks - self.scatter) ** 2 - self.sigma**2) / self.scatter**2)))

    def timed(self, views=(0,), repeats=1, **settings):
        """The first view's block means, and the seconds that a view takes, with the reference's physics."""
        plan = wambte.Plan(self.scanner, self.phantom, device="cpu", physics="paper", **settings)
        (result,) = fastest([plan], list(views), repeats)
        return block_sums(result.scatter[0].astype(float), (BLOCK, BLOCK)) / BLOCK**2, seconds_of(result)

    def error_and_seconds(self, seeds, views=(0,), **settings):
        """The RMS error over so many seeds, since one may be lucky, and their median time."""
        runs = [self.timed(views, seed=seed, **settings) for seed in range(seeds)]
        errors, seconds = zip(*((self.error(blocks), taken) for blocks, taken in runs), strict=True)
        return np.sqrt(np.mean(np.square(errors))), np.median(seconds)


def seconds_of(result):
    return result.report["seconds_per_view"]


def fastest(plans, views, repeats):
    """Each plan's fastest result. They take turns, so that a busy spell of the machine slows all alike."""
    rounds = [[plan.estimate(views) for plan in plans] for _ in range(repeats)]
    return [min(results, key=seconds_of) for results in zip(*rounds, strict=True)]


def least_seconds(call, repeats):
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        call()
        times.append(time.perf_counter() - start)
    return min(times)


def heading(*cells):
    print()
    row(*cells)
    row(*["---"] * len(cells))


def row(*cells):
    print("|", " | ".join(map(str, cells)), "|", flush=True)
