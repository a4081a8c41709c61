"""Reconstructions of a simulated scan, corrected by each method."""

import numpy as np

from wambte._values import Floats
from wambte.bench.accuracy import Trial
from wambte.correction import reconstruct
from wambte.correction.views import Path as ViewPath
from wambte.describe.reconstruction import Reconstruction
from wambte.describe.scan import Scan
from wambte.describe.volume import Volume
from wambte.methods.kernel_cache import kernels_for
from wambte.methods.superposition import Superposition
from wambte.simulation import without_pixel_noise
from wambte.solve.direct import open_beam, primary

_BODY_HU = -500
_LEAST_SHARE = 0.01  # Of the measured signal, that a correction leaves.
_LEAST_SIGNAL = 1e-12


class Scanned:
    """A noise-free scan whose scatter is the smoothed reference, interpolated in angle.

    Each method's scatter is interpolated from the same views in the same way, so that error cancels.
    """

    def __init__(self, trial: Trial) -> None:
        self._trial, self._open = trial, open_beam(trial.scanner)
        self._path = ViewPath(trial.scanner, trial.threads)
        direct = primary(
            trial.scanner, trial.phantom, physics=trial.physics, threads=trial.threads, device="cpu"
        ) + np.float32(_LEAST_SIGNAL)
        self._measured = direct + self._spread(self.smoothed(trial.reference))
        self.ideal = self._reconstruct(direct)
        self.uncorrected = self._reconstruct(self._measured)
        self.body = self.ideal.values > _BODY_HU

    def smoothed(self, scatter: Floats) -> Floats:
        return np.stack([without_pixel_noise(frame, self._open) for frame in scatter])

    def separated(self) -> Floats:
        """The kernel method's scatter as it is meant to be found: from the measured frames alone."""
        trial = self._trial
        kernels = Superposition(
            kernels_for(trial.scanner, trial.phantom, trial.threads, trial.physics), trial.scanner
        )
        return np.array([kernels.separate(frame) for frame in self._measured[trial.views]], np.float32)

    def corrected(self, scatter: Floats) -> Volume:
        left = np.maximum(self._measured - self._spread(scatter), _LEAST_SHARE * self._measured)
        return self._reconstruct(left)

    def error_hu(self, volume: Volume) -> float | None:
        """The mean absolute error inside the body; None if the field of view holds none of it."""
        errors = np.abs(volume.values - self.ideal.values)[self.body]
        return float(errors.mean()) if errors.size else None

    def _spread(self, scatter: Floats) -> Floats:
        return self._path.interpolate(self._trial.views, scatter)

    def _reconstruct(self, signal: Floats) -> Volume:
        scan = Scan(self._trial.scanner, -np.log(signal), values="line_integrals")
        return reconstruct(scan, Reconstruction(), threads=self._trial.threads, device="cpu")
