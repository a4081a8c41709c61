"""Writes cpp/src/transport/lattice.hpp: the generating vector of the rule over photon paths.

Components are chosen one at a time from random odd candidates. Each makes the rule's worst-case error
(Korobov space of order 2, product weights) as small as it can for every power of two that the solver uses.
"""

from pathlib import Path

import numpy as np

DIMENSIONS, CANDIDATES, POWERS = 28, 300, range(7, 17)
TARGET = Path(__file__).resolve().parents[1] / "cpp/src/transport/lattice.hpp"


def main() -> None:
    rng, size = np.random.default_rng(0), 2 ** POWERS[-1]
    index = np.arange(size)
    kernel = 2 * np.pi**2 * ((index / size) ** 2 - index / size + 1 / 6)
    product, vector = np.ones(size), []
    for dimension in range(DIMENSIONS):
        weight = 0.3 / (1 + dimension / 4)
        # The bits above the largest power still serve a rule that grows past it.
        candidates = rng.integers(0, 2**23, CANDIDATES) * 2 + 1 if vector else np.array([1])
        errors = []
        for z in candidates:
            trial = product * (1 + weight * kernel[index * z % size])
            errors.append([trial[:: size >> power].mean() - 1 for power in POWERS])
        vector.append(int(candidates[(np.array(errors) / np.min(errors, axis=0)).max(axis=1).argmin()]))
        product *= 1 + weight * kernel[index * vector[-1] % size]
    rows = "".join(f"    {', '.join(map(str, vector[i : i + 7]))},\n" for i in range(0, DIMENSIONS, 7))
    TARGET.write_text(
        "// Written by tools/make_lattice.py.\n#pragma once\n\n#include <array>\n#include <cstdint>\n\n"
        "namespace wambte {\n\n// clang-format off\n"
        f"constexpr std::array<std::uint32_t, {DIMENSIONS}> kLatticeVector{{\n{rows}}};\n"
        "// clang-format on\n\n}  // namespace wambte\n"
    )


if __name__ == "__main__":
    main()
