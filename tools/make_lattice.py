"""Writes cpp/src/transport/multiple/lattice.hpp: the generating vector of the rule over photon paths.

Components are chosen from random candidates one at a time, the weightiest first. Each makes the rule's
worst-case error (Korobov space of order 2, product weights) as small as it can for the powers of two that the
solver uses.
"""

from pathlib import Path

import numpy as np

CANDIDATES, POWERS = 300, range(9, 18)
TARGET = Path(__file__).resolve().parents[1] / "cpp/src/transport/multiple/lattice.hpp"

SOURCE = {"across": 1.0, "down": 0.8, "line": 0.5}
COLLISION = {
    "offset": 0.15,
    "flight": 1.0,
    "polar": 1.0,
    "azimuth": 0.7,
    "process": 0.1,
    "go on": 0.4,
    "score": 0.4,
}
"""The dimensions in the order of transport/multiple/samples.hpp, and how much the signal depends on each."""
COLLISIONS, DECAY, SCALE = 5, 0.6, 0.1
SIBLINGS = 4
"""As kSiblings. A multiple of it gives that many paths in a row the same number."""


def weights() -> np.ndarray:
    later = [weight * DECAY**number for number in range(COLLISIONS) for weight in COLLISION.values()]
    later[list(COLLISION).index("score")] = 0  # The first collision is not scored.
    return SCALE * np.array([*SOURCE.values(), *later])


def generating_vector(weight: np.ndarray, seed: int = 0) -> list[int]:
    rng, size = np.random.default_rng(seed), 2 ** POWERS[-1]
    index = np.arange(size)
    kernel = 2 * np.pi**2 * ((index / size) ** 2 - index / size + 1 / 6)
    product, vector = np.ones(size), [0] * weight.size
    for dimension in np.argsort(-weight, kind="stable"):
        # The bits above the largest power still serve a rule that grows past it.
        candidates = rng.integers(0, 2**23, CANDIDATES) * 2 + 1
        if dimension <= len(SOURCE):  # The source's, and the first offset.
            candidates *= SIBLINGS
        errors = []
        for z in candidates:
            trial = product * (1 + weight[dimension] * kernel[index * z & size - 1])
            errors.append([trial[:: size >> power].mean() - 1 for power in POWERS])
        vector[dimension] = int(candidates[(np.array(errors) / np.min(errors, axis=0)).max(axis=1).argmin()])
        product *= 1 + weight[dimension] * kernel[index * vector[dimension] & size - 1]
    return vector


def main() -> None:
    vector = generating_vector(weights())
    lines = [vector[: len(SOURCE)], *np.reshape(vector[len(SOURCE) :], (COLLISIONS, -1))]
    rows = "".join(f"    {', '.join(map(str, line))},\n" for line in lines)
    TARGET.write_text(
        "// Written by tools/make_lattice.py.\n#pragma once\n\n#include <array>\n#include <cstdint>\n\n"
        "namespace wambte {\n\n// clang-format off\n"
        f"constexpr std::array<std::uint32_t, {len(vector)}> kLatticeVector{{\n{rows}}};\n"
        "// clang-format on\n\n}  // namespace wambte\n"
    )


if __name__ == "__main__":
    main()
