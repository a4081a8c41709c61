"""Our RTK conventions against RTK itself."""

import importlib.metadata
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import SimpleITK
import wambte
from beads import centroid_mm, shadows
from wambte import io
from wambte.solve.direct import mass_thickness

BEAD_IN_RTK = (14.0, 6.0, 9.0)
BEAD, RADIUS, MU = (14.0, -9.0, 6.0), 6.0, 0.02
SCAN_FILE = """format = 1
geometry.rtk = "{name}.xml"
detector = {{ columns = 64, rows = 48, pixel_mm = [2.2, 2] }}
source.energy_kev = 60
projections = {{ files = "{name}.mha", values = "line_integrals" }}
reconstruction = {{ size = [40, 40, 28], voxel_mm = 1.5, units = "per_mm" }}
"""
CASES = ("circle", "wobbly", "mirrored")


def run_rtk(folder):
    """RTK's side. ITK takes long to load and much memory, so this has a process of its own."""
    import itk
    from itk import RTK

    image = itk.Image[itk.F, 3]

    def blank(size, spacing, origin):
        return RTK.ConstantImageSource[image].New(Size=size, Spacing=spacing, Origin=origin)

    def bead_volume():
        empty = blank([80] * 3, [0.75] * 3, [-29.625] * 3)
        draw = RTK.DrawEllipsoidImageFilter[image, image].New(
            Center=BEAD_IN_RTK, Axis=[RADIUS] * 3, Density=MU
        )
        draw.SetInput(empty.GetOutput())
        draw.Update()
        return draw.GetOutput()

    for name in (*CASES, "curved"):
        geometry = RTK.ThreeDCircularProjectionGeometry.New()
        for angle in np.arange(60) * 6.0:
            odd = np.sin(np.radians(2 * angle)) * (name != "circle")
            geometry.AddProjection(300, 500, angle, 6 + odd, -3 - odd, 0.3 * odd, 2 + odd, 1.5, 0.4 * odd)
        frames = blank([64, 48, 60], [2.2, 2, 1], [75 if name == "mirrored" else -75, -44, 0])
        if name == "mirrored":
            frames.SetDirection(itk.matrix_from_array(np.diag([-1.0, 1, 1])))
        if name == "curved":
            geometry.SetRadiusCylindricalDetector(150)
            cast = RTK.JosephForwardProjectionImageFilter[image, image].New()
            cast.SetInput(1, volume := bead_volume())
            itk.imwrite(volume, str(folder / "bead.mha"))
        else:
            cast = RTK.RayEllipsoidIntersectionImageFilter[image, image].New()
            cast.SetCenter(BEAD_IN_RTK), cast.SetAxis([RADIUS] * 3), cast.SetDensity(MU)
        cast.SetInput(0, frames.GetOutput())
        cast.SetGeometry(geometry)
        itk.imwrite(cast.GetOutput(), str(folder / f"{name}.mha"))
        RTK.write_geometry(geometry, str(folder / f"{name}.xml"))

    fdk = RTK.FDKConeBeamReconstructionFilter[image].New()
    empty = blank([40] * 3, [1.5] * 3, [-29.25] * 3)
    fdk.SetInput(0, empty.GetOutput())
    fdk.SetInput(1, itk.imread(str(folder / "ours.mha")))
    fdk.SetGeometry(RTK.read_geometry(str(folder / "ours.xml")))
    itk.imwrite(fdk.GetOutput(), str(folder / "theirs.mha"))


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    try:
        importlib.metadata.version("itk-rtk")
    except importlib.metadata.PackageNotFoundError:
        pytest.skip("itk-rtk is not installed; `pip install itk-rtk` to hold the conventions against RTK")
    folder = tmp_path_factory.mktemp("rtk")
    orbit = wambte.Orbit(300, 500, 17 - np.arange(60) * 6, beam_offset_mm=2)
    detector = wambte.Detector(64, 48, (2.2, 2), (5, -3), (0, 0, 3))
    scanner = wambte.Scanner(orbit, detector, wambte.Source(wambte.Spectrum.line(60)))
    scan = wambte.Scan(scanner, shadows(scanner, [(BEAD, RADIUS, MU)]), values="line_integrals")
    with io.ProjectionWriter(folder / "ours.mha", scanner) as writer:
        wambte.correct(scan, wambte.Reconstruction([24] * 3, 3), projections_out=writer, quality="fast")
    io.write_rtk(folder / "ours.xml", scanner)
    subprocess.run([sys.executable, __file__, folder], check=True)
    for name in (*CASES, "curved"):
        (folder / f"{name}.toml").write_text(SCAN_FILE.format(name=name))
    return folder


@pytest.mark.parametrize("name", CASES)
def test_rtk_projections_reconstruct_in_place_here(folder, name):
    file = io.load(folder / f"{name}.toml")
    np.testing.assert_allclose(
        file.scan.projections[:], shadows(file.scanner, [(BEAD, RADIUS, MU)]), atol=1e-3
    )
    volume = wambte.reconstruct(file.scan, file.reconstruction)
    assert centroid_mm(volume) == pytest.approx(BEAD, abs=0.1)
    assert centroid_mm(io.volume_to_rtk(volume)) == pytest.approx(BEAD_IN_RTK, abs=0.1)
    assert np.sort(volume.values, axis=None)[-60:].mean() == pytest.approx(MU, rel=0.05)


def test_rtk_cylindrical_detector_casts_our_shadow(folder):
    file, bead = io.load(folder / "curved.toml"), io.volume_from_rtk(io.read_volume(folder / "bead.mha"))
    phantom = wambte.Phantom({wambte.water(): bead.values}, grid=bead.grid)
    ours, theirs = mass_thickness(file.scanner, phantom)[0] * 10, file.scan.projections[:]
    for index in np.indices(ours.shape)[1:]:
        places = [np.average(index, axis=(1, 2), weights=frames) for frames in (ours, theirs)]
        np.testing.assert_allclose(*places, atol=0.08)


def test_our_corrected_projections_reconstruct_in_place_there(folder):
    image = SimpleITK.ReadImage(folder / "theirs.mha")
    values = SimpleITK.GetArrayFromImage(image)
    volume = wambte.Volume(values, wambte.VoxelGrid(image.GetSize(), image.GetSpacing(), image.GetOrigin()))
    assert centroid_mm(volume) == pytest.approx(BEAD_IN_RTK, abs=0.1)
    assert np.sort(values, axis=None)[-60:].mean() == pytest.approx(MU, rel=0.05)


if __name__ == "__main__":
    run_rtk(Path(sys.argv[1]))
