"""Iterative reconstruction by mbirjax: with each ray's weight, and as the reconstructor of a helix.

It needs `pip install mbirjax`, and runs on the CPU. On a busy machine set MBIRJAX_NUM_CPU_DEVICES=1, or JAX
may abort while its threads wait for each other.
"""

from dataclasses import replace

import mbirjax
import numpy as np
import wambte
from wambte import phantoms


def reconstruct(line_integrals, scanner, grid, weights=None, iterations=8):
    """For a circle or a helix with an upright, flat panel, and a grid that is centred on the axis."""
    orbit, panel = scanner.geometry, scanner.detector
    (nx, ny, nz), (dx, dy, dz) = grid.size, grid.voxel_mm
    heights = scanner.vectors()[:, 0, 2]
    middle = grid.origin_mm[2] + dz * (nz - 1) / 2
    # It must have room for all that the rays cross, or that piles up in its end slices.
    reach = np.abs(heights - middle).max() + panel.rows * panel.pixel_mm[1] / 2
    more = max(0, int(np.ceil(reach / dz - nz / 2)))
    model = mbirjax.ConeBeamModel(
        line_integrals.shape,
        np.radians(orbit.angles_deg),
        orbit.source_to_detector_mm,
        orbit.source_to_axis_mm,
        helical_z_shifts=heights,
    )
    model.set_params(
        delta_det_channel=panel.pixel_mm[0],
        delta_det_row=panel.pixel_mm[1],
        det_channel_offset=-panel.offset_mm[0],
        det_row_offset=-panel.offset_mm[1],
        sharpness=-1.0,
        positivity_flag=True,
        verbose=0,
    )
    model.set_params(
        recon_shape=(ny, nx, nz + 2 * more),
        delta_voxel=dx,
        voxel_row_aspect=dy / dx,
        voxel_slice_aspect=dz / dx,
        recon_slice_offset=middle,
    )
    volume, _ = model.recon(
        line_integrals, weights=weights, max_iterations=iterations, logfile_path=None, print_logs=False
    )
    return np.asarray(volume)[::-1, :, more : more + nz].transpose(
        2, 0, 1
    )  # It is [y, x, z], with y reversed.


def error_hu(volume, truth):
    return float(1000 * np.abs(volume - truth)[truth > 0.01].mean() / 0.02)


def main(views=90, columns=64):
    head = phantoms.head(voxel_mm=4)
    circle = phantoms.scanner(head, views=views, columns=columns, rows=columns * 3 // 4)
    wanted = wambte.Reconstruction((columns, columns, columns // 2), 256 / columns, units="per_mm")

    # Where scatter was most of the signal, a line integral is noisy. Its weight says so.
    noisy = wambte.simulate(circle, head, photons=2e4, solved_views=12)
    weights = np.empty(circle.shape, np.float32)
    result = wambte.correct(noisy.scan(), wanted, weights_out=weights)
    grid = result.volume.grid
    weighted = reconstruct(result.projections, circle, grid, weights / weights.max())
    truth = reconstruct(noisy.ideal, circle, grid, weights / weights.max())
    print(f"a noisy circle: {error_hu(weighted, truth):.0f} HU from the scan with no scatter and no noise")

    # FDK cannot reconstruct a helix, so the loop gets its object from mbirjax too.
    orbit = replace(circle.geometry, angles_deg=np.linspace(-360, 360, views), feed_mm_per_turn=60)
    helix = wambte.simulate(replace(circle, geometry=orbit), head, solved_views=24)
    result = wambte.correct(helix.scan(), wanted, reconstructor=reconstruct, quality="fast")
    truth = reconstruct(helix.ideal, helix.scanner, grid)
    before = error_hu(reconstruct(-np.log(helix.counts / helix.flat), helix.scanner, grid), truth)
    after = error_hu(result.volume.values, truth)
    print(f"a helix: {before:.0f} HU before, {after:.0f} HU after")
    return before, after


if __name__ == "__main__":
    main()
