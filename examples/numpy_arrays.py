"""Correct a scan that is already in NumPy arrays, and get arrays back."""

import numpy as np
import wambte
from wambte import phantoms


def main(views=180, columns=128):
    scanner = wambte.Scanner(
        wambte.Orbit(
            source_to_axis_mm=1000, source_to_detector_mm=1500, angles_deg=np.arange(views) * 360 / views
        ),
        wambte.Detector(columns=columns, rows=columns, pixel_mm=400 / columns),
        wambte.Source(wambte.Spectrum.line(60)),
    )
    # Your own arrays go here: counts as views x rows x columns, and the open beam as rows x columns.
    simulated = wambte.simulate(scanner, phantoms.sphere(voxel_mm=4), solved_views=4)
    counts, flat = simulated.counts, simulated.flat

    result = wambte.correct(wambte.Scan(scanner, counts, flat=flat))

    print("line integrals", result.projections.shape, "and a volume in HU", result.volume.values.shape)
    before = np.abs(-np.log(counts / flat) - simulated.ideal).mean()
    after = np.abs(result.projections - simulated.ideal).mean()
    print(f"mean error of the line integrals: {before:.4f} before, {after:.4f} after")
    return before, after


if __name__ == "__main__":
    main()
