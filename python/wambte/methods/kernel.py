"""Fast adaptive scatter-kernel superposition (faSKS), after Sun and Star-Lack (2010).

It is a baseline for comparison, and patents may cover it.
"""

import math
from dataclasses import replace

import numpy as np

from wambte._values import Doubles, Progress
from wambte.describe.panels import interpolator, with_pixels
from wambte.describe.scanner import Scanner
from wambte.describe.settings import Settings
from wambte.describe.volume import Phantom
from wambte.methods.kernel_cache import kernels_for
from wambte.methods.superposition import Superposition
from wambte.solve.direct import direct_images, flat_scatter
from wambte.solve.result import Estimate

_MOST_PIXELS_A_SIDE = 96  # The kernels are far wider than pixels of this size.


class KernelMethod:
    """A `Method`: the superposition on the object's exact primary."""

    def __init__(self, scanner: Scanner, phantom: Phantom, settings: Settings) -> None:
        panel = scanner.detector
        columns, rows = (
            math.ceil(n / math.ceil(n / _MOST_PIXELS_A_SIDE)) for n in (panel.columns, panel.rows)
        )
        self._coarse = with_pixels(scanner, columns, rows)
        self._phantom, self._settings = phantom, replace(settings, device="cpu")
        kernels = kernels_for(scanner, phantom, settings.threads, settings.physics)
        self._superposition = Superposition(kernels, self._coarse)
        self._stray = flat_scatter(self._coarse, physics=settings.physics)
        self._down, self._across = interpolator(rows, panel.rows), interpolator(columns, panel.columns).T

    def solve(self, vectors: Doubles, components: bool, progress: Progress | None) -> Estimate:
        scatter = np.empty((len(vectors), len(self._down), self._across.shape[1]), np.float32)
        at_once = 16
        for first in range(0, len(vectors), at_once):
            views = vectors[first : first + at_once]
            primary = direct_images("primary", self._coarse, views, self._phantom, self._settings)
            for view, frame in enumerate(primary, first):
                # The method takes what the bowtie and the air scatter as part of the beam, as a flat does.
                coarse = self._superposition.scatter(frame) * (1 + self._stray) + frame * self._stray
                scatter[view] = self._down @ coarse @ self._across
            if progress:
                progress((first + len(views)) / len(vectors))
        return Estimate(scatter=scatter, report={"device": "cpu"})
