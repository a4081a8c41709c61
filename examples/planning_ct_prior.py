"""Take the scatter from a planning CT. That needs no reconstruction, so it works for a helix too."""

from dataclasses import replace

import numpy as np
import wambte
from wambte import phantoms


def main(views=120, columns=128):
    # For your own: ct = wambte.io.read_volume("a DICOM folder, or an image file in HU")
    body = phantoms.head(voxel_mm=4)
    water_per_g = wambte.water().attenuation_cm2_g(70)
    per_cm = sum(m.attenuation_cm2_g(70) * d for m, d in zip(body.materials, body.densities, strict=True))
    ct = wambte.Volume(1000 * (per_cm / water_per_g - 1), body.grid)

    # Today the patient lies a little elsewhere. A helix has no first volume to register to, so say where.
    shift_mm = (12.0, -8.0, 0.0)
    grid = wambte.VoxelGrid(body.grid.size, body.grid.voxel_mm, np.add(body.grid.origin_mm, shift_mm))
    today = wambte.Phantom(dict(zip(body.materials, body.densities, strict=True)), grid=grid)
    circle = phantoms.scanner(today, views=views, columns=columns, rows=columns * 3 // 4)
    helix = replace(circle, geometry=replace(circle.geometry, feed_mm_per_turn=80, z_mm=-40))
    simulated = wambte.simulate(helix, today)

    # FDK cannot reconstruct a helix: this warns of that, and gives only projections.
    result = wambte.correct(simulated.scan(), wambte.Reconstruction(prior=ct, prior_shift_mm=shift_mm))

    before = np.abs(-np.log(simulated.counts / simulated.flat) - simulated.ideal).mean()
    after = np.abs(result.projections - simulated.ideal).mean()
    print(f"mean error of the line integrals: {before:.4f} before, {after:.4f} after")
    return before, after


if __name__ == "__main__":
    main()
