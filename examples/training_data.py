"""Make pairs for a network that learns scatter: what the detector reads, and the scatter in it.

For whole scans from case files, on many cores or a cluster, see `wambte batch simulate`.
"""

from pathlib import Path

import numpy as np
import wambte
from wambte import phantoms


def main(folder=Path("training"), bodies=10, views=12, columns=128):
    folder.mkdir(exist_ok=True)
    random = np.random.default_rng(0)
    originals = [phantoms.head(voxel_mm=4), phantoms.thorax(voxel_mm=5)]
    for index in range(bodies):
        # The same densities on stretched voxels make a body of another build.
        original = originals[index % len(originals)]
        body = wambte.Phantom(
            dict(zip(original.materials, original.densities, strict=True)),
            voxel_mm=original.grid.voxel_mm * random.uniform(0.8, 1.2, 3),
        )
        kvp = float(random.integers(80, 141))
        scanner = phantoms.scanner(body, views=views, columns=columns, rows=columns * 3 // 4, kvp=kvp)
        scan = wambte.simulate(scanner, body, photons=1e5, quality="fast", seed=index)
        # Both are fractions of the open beam.
        np.savez(folder / f"{index:04}.npz", measured=scan.counts / scan.flat, scatter=scan.scatter, kvp=kvp)
    print(f"wrote {bodies * views} pairs into {folder}")


if __name__ == "__main__":
    main()
