"""Reading a scan as fractions of the open beam, with unusable pixels mended and counted."""

from collections.abc import Iterator, Sequence
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from wambte import _core
from wambte._values import Doubles, Floats, as_array
from wambte.correction.bowtie import with_inferred_bowtie
from wambte.correction.glare import GlareFilter
from wambte.describe.field import lit_pixels
from wambte.describe.scan import Frames, Scan
from wambte.describe.scanner import Orbit, Scanner
from wambte.errors import InputError

FAULTS = ("dead", "not_finite", "zero", "negative", "saturated", "starved")
_CHUNK_BYTES = 2**26
_CHUNK_VIEWS = 16  # What FDK takes in one pass over the volume.


def chunk_views(scanner: Scanner) -> int:
    _, rows, columns = scanner.shape
    return min(_CHUNK_VIEWS, max(1, _CHUNK_BYTES // (4 * rows * columns)))


class FrameReader:
    def __init__(self, scan: Scan, threads: int) -> None:
        self._scan, self._threads = scan, threads
        self.scanner = scan.scanner
        """With the bowtie, if one is inferred."""
        views, *frame = self.scanner.shape
        self.faults = np.zeros((views, len(FAULTS)), np.int64)
        """Of the views read so far."""
        self.window = _core.lit_window(self.scanner)
        self._dark = _mean_frame(0 if scan.dark is None else scan.dark, frame, "dark")
        self._dead = (
            _mean_frame(0 if scan.dead_pixels is None else scan.dead_pixels, frame, "dead_pixels") != 0
        )
        self._scale = np.ones(views) if scan.tube_output is None else 1 / scan.tube_output
        flat: Any = 1 if scan.flat is None else scan.flat
        self._flat_varies = scan.flat_angles_deg is not None or tuple(getattr(flat, "shape", ()))[:-2] == (
            views,
        )
        self._flat_frame = lru_cache(maxsize=3)(lambda i: _read(scan.flat, slice(i, i + 1), frame, "flat")[0])
        if self._flat_varies:  # A few frames are enough to find dead pixels and the bowtie.
            some = np.unique(np.linspace(0, flat.shape[0] - 1, 8).astype(int))
            flat = np.mean([self._flat_frame(i) for i in some.tolist()], axis=0)
        open_signal = _mean_frame(flat, frame, "flat") - self._dark
        self._dead |= _dead_in_flat(open_signal)
        if self._dead[lit_pixels(self.scanner)].mean() > 0.9:
            raise InputError("the flat is not above the dark at most pixels; check both (are they swapped?)")
        self._gain = self._gain_of(open_signal)
        if scan.bowtie_material is not None:
            self.scanner = with_inferred_bowtie(self.scanner, np.reciprocal(self._gain), scan.bowtie_material)
        self._glare = scan.glare and GlareFilter(scan.glare, self.scanner.detector, threads)
        self._glare_flats = self._flats_for_glare(self._gain) if self._glare else None

    def chunks(self) -> Iterator[tuple[slice, Floats]]:
        """All the views in order. Each chunk is the caller's to change until the next overwrites it."""
        views, rows, columns = self.scanner.shape
        buffer = np.empty((chunk_views(self.scanner), rows, columns), np.float32)
        for first in range(0, views, len(buffer)):
            chunk = slice(first, min(first + len(buffer), views))
            yield chunk, self.read(chunk, buffer[: chunk.stop - first])

    def read(self, views: slice, out: Floats) -> Floats:
        """Positive, finite fractions of the open beam."""
        scan, indices = self._scan, range(views.start, views.stop)
        raw = _read(scan.projections, views, out.shape[1:], "projections")
        saturation = scan.saturation or np.inf
        if scan.values == "line_integrals":
            with np.errstate(over="ignore"):
                raw = np.exp(np.negative(raw, dtype=np.float32))
        elif scan.saturation is None and raw.dtype.kind in "iu":
            saturation = np.iinfo(raw.dtype).max
        gain = np.stack([self._gain_at(view) for view in indices]) if self._flat_varies else self._gain
        found = np.array(
            _core.normalise_frames(
                raw, self._dark, gain, self._scale[views], saturation, self.window, out, self._threads
            )
        )
        if found[:, -1].any():
            raise InputError(
                f"view {indices[found[:, -1].argmax()]} has no usable pixel: all are zero, negative, "
                "saturated or NaN; check that frame, the dark, and projections.values"
            )
        self.faults[views] = found[:, :-1]
        if self._glare and self._glare_flats:
            for i, frame in enumerate(out):
                blurred, sharp = self._flats_for_glare(gain[i]) if self._flat_varies else self._glare_flats
                # Like scatter, glare leaves a little: noise must not take a pixel below zero.
                np.maximum(self._glare.apply(frame * blurred) / sharp, 0.01 * frame, out=frame)
        return out

    def _gain_of(self, open_signal: Floats) -> Floats:
        usable = ~self._dead & (open_signal > 0) & np.isfinite(open_signal)
        return np.asarray(1 / np.where(usable, open_signal, np.nan), dtype=np.float32)

    def _gain_at(self, view: int) -> Floats:
        if self._scan.flat_angles_deg is None:
            return self._gain_of(self._flat_frame(view) - self._dark)
        angle = _angle_deg(self.scanner, view)
        behind, ahead = (angle - self._scan.flat_angles_deg) % 360, (self._scan.flat_angles_deg - angle) % 360
        share = float(behind.min() / max(behind.min() + ahead.min(), 1e-9))
        before, after = self._flat_frame(int(behind.argmin())), self._flat_frame(int(ahead.argmin()))
        return self._gain_of(np.float32(1 - share) * before + np.float32(share) * after - self._dark)

    def _flats_for_glare(self, gain: Floats) -> tuple[Floats, Floats]:
        """The open beam's signal with its dead pixels mended: as measured, and without glare."""
        assert self._glare
        if self._scan.flat is None or not self._scan.flat.shape:
            gain = np.ones_like(gain)
        flat, ones = np.empty((1, *gain.shape), np.float32), np.ones_like(gain)
        _core.normalise_frames(1 / gain[None], 0 * ones, ones, np.ones(1), np.inf, self.window, flat, 1)
        return flat[0], np.maximum(self._glare.apply(flat[0]), 0.01 * flat[0])


def _read(frames: Frames, views: slice, frame: Sequence[int], name: str) -> NDArray[Any]:
    array, expected = as_array(frames[views], name), (views.stop - views.start, *frame)
    if array.shape != expected:
        raise InputError(f"{name}[{views.start}:{views.stop}] has the shape {array.shape}, not {expected}")
    return array


def _mean_frame(frames: Any, frame: Sequence[int], name: str) -> Floats:
    shape: Sequence[int] = getattr(frames, "shape", ())
    if len(shape) < 3:
        return np.broadcast_to(as_array(frames[:] if shape else frames, name), frame).astype(np.float32)
    total: Doubles = np.zeros(frame)
    for i in range(shape[0]):
        total += _read(frames, slice(i, i + 1), frame, name)[0]
    return np.asarray(total / shape[0], dtype=np.float32)


def _dead_in_flat(open_signal: Floats) -> NDArray[np.bool_]:
    """Pixels with no signal, or with under half or over twice that of the pixels around them."""
    signal = np.where(np.isfinite(open_signal), open_signal, 0)
    padded = np.pad(signal, 2, "symmetric")
    rows, columns = signal.shape
    # The median of a diagonal ignores a dead row or column, even a double one.
    typical = np.sort([padded[k : k + rows, k : k + columns] for k in range(5)], axis=0)[2]
    return np.asarray((signal <= 0) | (signal < typical / 2) | ((signal > 2 * typical) & (typical > 0)))


def _angle_deg(scanner: Scanner, view: int) -> float:
    if isinstance(scanner.geometry, Orbit):
        return float(scanner.geometry.angles_deg[view])
    x, y, _ = scanner.geometry.vectors[view, 0]
    return float(np.degrees(np.arctan2(x, -y)))
