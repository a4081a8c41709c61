"""Stochastic photon transport on the voxels, run to a given noise."""

import hashlib
import logging
from dataclasses import dataclass
from typing import Any

import numpy as np

from wambte import _core
from wambte._values import Doubles, Progress
from wambte.describe.panels import block_sums
from wambte.describe.scanner import Scanner
from wambte.describe.settings import Settings, instruction_set
from wambte.describe.volume import Phantom
from wambte.errors import InputError
from wambte.solve.noise import noise_block
from wambte.solve.result import Estimate
from wambte.tables.sampling import build_tables

_MARGIN = 0.7
"""The share of the tolerance that the noise is brought down to."""
_MOST_GROWTH = 30  # A short run measures its noise too roughly to plan further ahead.
# Histories times the squared goal: for the first run, and for giving up. Keyed by forced detection.
_FIRST_EFFORT = {True: 0.25, False: 100.0}
_MOST_EFFORT = {True: 500.0, False: 1e6}

_log = logging.getLogger("wambte")


@dataclass
class _Sums:
    """Independent runs of one view, each weighted by its histories."""

    histories: int = 0
    parts: Any = 0.0
    variance: Any = 0.0
    block_variance: Any = 0.0

    def add(self, histories: int, parts: Doubles, variance: Doubles, block_variance: Doubles) -> None:
        self.histories += histories
        new = histories / self.histories
        self.parts = (1 - new) * self.parts + new * parts
        self.variance = (1 - new) ** 2 * self.variance + new**2 * variance
        self.block_variance = (1 - new) ** 2 * self.block_variance + new**2 * block_variance


class MonteCarlo:
    """A `Method`. Each pixel is an unbiased mean over its area, with no smoothing.

    A view's random numbers follow from the seed and its vectors, so it comes out the same in any company.
    """

    def __init__(self, scanner: Scanner, phantom: Phantom, settings: Settings) -> None:
        self._settings = settings
        self._frame = scanner.shape[1:]
        self._block = noise_block(self._frame)
        self._core = _core.MonteCarlo(
            scanner,
            build_tables(scanner, phantom.materials, settings.physics),
            phantom.grid,
            list(phantom.densities),
            settings.threads or 0,
            instruction_set(),
        )
        self._last_open: tuple[Doubles, Doubles] | None = None

    def solve(self, vectors: Doubles, components: bool, progress: Progress | None) -> Estimate:
        shape = (len(vectors), *self._frame)
        names = ("compton", "rayleigh", "multiple") if components else ()
        images = {name: np.empty(shape, np.float32) for name in ("scatter", "sigma", *names)}
        histories, errors = [], []
        for index, view in enumerate(vectors):

            def report(done: float, index: int = index) -> None:
                if progress:
                    progress((index + done) / len(vectors))

            per_open = 1 / self.open_beam(view)
            sums = self._run(view, report)
            parts = sums.parts.reshape(3, *self._frame) * per_open
            images["scatter"][index] = parts.sum(axis=0)
            images["sigma"][index] = np.sqrt(sums.variance).reshape(self._frame) * per_open
            for name, part in zip(names, parts, strict=False):
                images[name][index] = part
            histories.append(sums.histories)
            errors.append(self._noise(sums))
            report(1.0)
        return Estimate(**images, report=self._report(histories, errors))

    def open_beam(self, view: Doubles) -> Doubles:
        """The signal in each pixel with no object, from a source of one photon a steradian."""
        source, centre, u, v = view
        pose = np.array([u, v, np.cross(u, v)]) @ (source - centre)
        last = self._last_open
        if last is None or not np.allclose(pose, last[0], rtol=0, atol=1e-6):
            last = self._last_open = pose, self._core.open_beam(view[None]).reshape(self._frame)
        if not last[1].min() > 0:
            raise InputError("the open beam is 0 at some pixels; check the bowtie's thickness and the grid")
        return last[1]

    def _run(self, view: Doubles, progress: Progress) -> _Sums:
        settings, sums = self._settings, _Sums()
        forced, goal = bool(settings.forced_detection), _MARGIN * settings.target_error
        most = settings.histories or int(_MOST_EFFORT[forced] / goal**2)
        count = settings.histories or max(int(_FIRST_EFFORT[forced] / goal**2), 1024)
        # The whole is not known ahead, so a run that is not planned as the last gets a tenth of the rest.
        start, end = 0.0, 1.0 if settings.histories else 0.05
        while True:

            def report(done: float, start: float = start, end: float = end) -> None:
                progress(start + (end - start) * done)

            seed = _seed(settings.seed, view, sums.histories)
            sums.add(count, *self._core.run(view[None], count, seed, forced, self._block, report))
            noise = self._noise(sums)
            if noise <= goal or sums.histories >= most:
                return sums
            growth = 1.03 * (noise / goal) ** 2
            count = min(int(sums.histories * (min(growth, _MOST_GROWTH) - 1)), most - sums.histories)
            start, end = end, end + (1 - end) * (0.1 if growth > _MOST_GROWTH else 0.95)

    def _noise(self, sums: _Sums) -> float:
        """The RMS of the standard error over the signal, in the blocks that have any."""
        signal = block_sums(sums.parts.reshape(3, *self._frame).sum(axis=0), self._block).ravel()
        lit = signal > 0
        return float(np.sqrt(np.mean(sums.block_variance[lit] / signal[lit] ** 2))) if lit.any() else 0.0

    def _report(self, histories: list[int], errors: list[float]) -> dict[str, Any]:
        settings, worst, warnings = self._settings, max(errors, default=0.0), []
        if settings.histories is None and worst > settings.target_error:
            warnings.append(
                f"Monte Carlo stopped at {max(histories)} histories with {worst:.1%} noise, over the "
                f"tolerance of {settings.target_error:.1%}; set histories to run longer"
            )
            _log.warning(warnings[-1])
        return {
            "device": "cpu",
            "histories": round(sum(histories) / max(len(histories), 1)),
            "forced_detection": bool(settings.forced_detection),
            "seed": settings.seed,
            "error_estimate": worst,
            "noise_block_pixels": list(self._block),
            "warnings": warnings,
        }


def _seed(seed: int, view: Doubles, histories_before: int) -> int:
    # Rounded, so that a last bit that differs between two maths libraries does not change the stream.
    words = np.append(np.rint(view.ravel() * 1e4).astype("<i8"), [seed, histories_before]).astype("<i8")
    return int.from_bytes(hashlib.blake2b(words.tobytes(), digest_size=8).digest(), "little")
