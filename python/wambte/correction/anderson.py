"""Anderson's acceleration of a fixed-point iteration."""

from collections import deque

import numpy as np

from wambte._values import Floats

_DEPTH = 3
_DAMPING = 1e-2  # Keeps the solver's own noise from being extrapolated.


class Anderson:
    def __init__(self) -> None:
        self._last: tuple[Floats, Floats] | None = None
        self._secants: deque[tuple[Floats, Floats]] = deque(maxlen=_DEPTH)

    def map_changed(self) -> None:
        """The next residual is of a slightly different map. What is known of its slope still holds."""
        self._last = None

    def step(self, state: Floats, residual: Floats, gain: Floats, weight: Floats) -> Floats:
        """The next state: `state + gain * residual`, improved. `weight` makes such steps comparable."""
        if self._last is not None:
            self._secants.append((state - self._last[0], residual - self._last[1]))
        self._last = state, residual
        result = state + gain * residual
        if self._secants:
            scale = gain * weight
            rows = np.array(
                [(r * scale).ravel() for r in (residual, *(change for _, change in self._secants))]
            )
            products = np.einsum("ik,jk->ij", rows, rows, dtype=np.float64)
            normal = products[1:, 1:] + (_DAMPING * products[0, 0] + 1e-30) * np.eye(len(self._secants))
            for (move, change), share in zip(
                self._secants, np.linalg.solve(normal, products[0, 1:]), strict=True
            ):
                result -= np.float32(share) * (move + gain * change)
        return result
