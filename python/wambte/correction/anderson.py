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

    def skip_secant(self) -> None:
        """The last step does not show the map's slope: it was too long, or the map has since changed."""
        self._last = None

    def step(self, state: Floats, proposal: Floats, weight: Floats) -> Floats:
        """Improves on the map's `proposal` for the next state. `weight` makes its elements comparable."""
        residual, result = proposal - state, proposal.copy()
        if self._last is not None:
            self._secants.append((proposal - self._last[0], residual - self._last[1]))
        self._last = proposal, residual
        if self._secants:
            rows = np.array(
                [(r * weight).ravel() for r in (residual, *(change for _, change in self._secants))]
            )
            products = np.einsum("ik,jk->ij", rows, rows, dtype=np.float64)
            normal = products[1:, 1:] + (_DAMPING * products[0, 0] + 1e-30) * np.eye(len(self._secants))
            for (move, _), share in zip(self._secants, np.linalg.solve(normal, products[0, 1:]), strict=True):
                result -= np.float32(share) * move
        return result
