"""Put the correction into an RTK pipeline: RTK's XML and line integrals in, line integrals out.

RTK reconstructs the result where itk-rtk is installed, and wambte's FDK elsewhere.
"""

from importlib import metadata
from pathlib import Path

import numpy as np
import wambte
from wambte import io, phantoms

HAS_RTK = any(metadata.distributions(name="itk-rtk"))


def rtk_fdk(xml, projections, grid):
    import itk
    from itk import RTK

    image = itk.Image[itk.F, 3]
    blank = RTK.ConstantImageSource[image].New(Size=grid.size, Spacing=grid.voxel_mm, Origin=grid.origin_mm)
    fdk = RTK.FDKConeBeamReconstructionFilter[image].New(Geometry=RTK.read_geometry(str(xml)))
    fdk.SetInput(0, blank.GetOutput())
    fdk.SetInput(1, itk.imread(str(projections), itk.F))
    fdk.Update()
    return itk.array_from_image(fdk.GetOutput())


def main(folder=Path("rtk"), views=180, columns=128, use_rtk=HAS_RTK):
    # What the pipeline has so far: geometry.xml and measured.mha.
    folder.mkdir(exist_ok=True)
    head = phantoms.head(voxel_mm=4)
    made = wambte.simulate(
        phantoms.scanner(head, views=views, columns=columns, rows=columns), head, solved_views=12
    )
    io.write_rtk(folder / "geometry.xml", made.scanner)
    io.write_projections(folder / "measured.mha", -np.log(made.counts / made.flat), made.scanner)
    io.write_projections(folder / "ideal.mha", made.ideal, made.scanner)

    # The XML knows neither the pixels nor the spectrum, so those come from you.
    panel = wambte.Detector(columns, columns, made.scanner.detector.pixel_mm)
    geometry, panel = io.read_rtk(folder / "geometry.xml", panel, projections=folder / "measured.mha")
    scanner = wambte.Scanner(geometry, panel, made.scanner.source)
    scan = wambte.Scan(scanner, io.open_projections(folder / "measured.mha"), values="line_integrals")
    wanted = wambte.Reconstruction(size=(columns,) * 3, voxel_mm=220 / columns, units="per_mm")
    with io.ProjectionWriter(folder / "corrected.mha", scanner) as corrected:
        wambte.correct(scan, wanted, projections_out=corrected)

    def reconstruct(name):
        if use_rtk:
            return rtk_fdk(
                folder / "geometry.xml", folder / name, wambte.VoxelGrid(wanted.size, wanted.voxel_mm)
            )
        lines = io.open_projections(folder / name)
        return wambte.reconstruct(wambte.Scan(scanner, lines, values="line_integrals"), wanted).values

    ideal = reconstruct("ideal.mha")
    before, after = (
        np.abs(reconstruct(name) - ideal)[ideal > 0.01].mean() for name in ("measured.mha", "corrected.mha")
    )
    print(f"mean error in the head, per mm: {before:.5f} before, {after:.5f} after")
    return before, after


if __name__ == "__main__":
    main()
