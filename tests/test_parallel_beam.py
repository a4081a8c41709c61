"""Parallel beams against closed forms, from a centimetre-wide field down to one of micrometre pixels."""

from dataclasses import replace

import numpy as np
import pytest
import tiny
import wambte
import xraylib
from objects import ALUMINIUM, ball, lopsided, rms
from wambte import InputError, Reconstruction, Scan, io
from wambte.solve.direct import mass_thickness, open_beam


def scanner(angles=(0,), gap_mm=100, kev=40, columns=48, rows=32, pixel_mm=3.0, **detector):
    return wambte.Scanner(
        wambte.Orbit.parallel(gap_mm, angles),
        wambte.Detector(columns, rows, pixel_mm, **detector),
        wambte.Source(wambte.Spectrum.line(kev)),
    )


def centres(count, pixel_mm, offset_mm=0.0):
    return (np.arange(count) - (count - 1) / 2) * pixel_mm + offset_mm


@pytest.mark.parametrize(("voxel_mm", "gap_mm"), [(3.0, 100), (0.001, 50)])
def test_the_primary_is_the_sum_along_the_voxels(voxel_mm, gap_mm):
    density = np.random.default_rng(1).random((32, 48, 48), np.float32)
    setup, phantom = (
        scanner((0, 90), gap_mm, pixel_mm=voxel_mm),
        wambte.Phantom({ALUMINIUM: density}, voxel_mm),
    )
    g_cm2 = np.stack([density.sum(axis=1), density.sum(axis=2)]) * voxel_mm / 10
    np.testing.assert_allclose(mass_thickness(setup, phantom)[0], g_cm2, rtol=3e-3)
    expected = np.exp(-g_cm2 * xraylib.CS_Total(13, 40.0))
    np.testing.assert_allclose(wambte.primary(setup, phantom, physics="paper"), expected, rtol=2e-3)
    np.testing.assert_allclose(open_beam(setup), 1, rtol=1e-5)


@pytest.mark.parametrize("method", ["wam", "monte-carlo"])
@pytest.mark.parametrize("scale", [1.0, 0.02])
def test_a_speck_scatters_as_its_cross_sections_say(method, scale):
    """The beam is as bright at the speck as on the panel, so only the way from one to the other counts."""
    setup = scanner(gap_mm=300 * scale, kev=60, pixel_mm=5 * scale)
    where = np.array([20, 30, -10]) * scale
    grid = wambte.VoxelGrid((1, 1, 1), scale, where)
    speck = wambte.Phantom({wambte.Material(formula="H2O"): np.full((1, 1, 1), 0.1 / scale)}, grid=grid)
    compton = wambte.estimate(
        setup,
        speck,
        components=True,
        method=method,
        physics="paper",
        **({} if method == "wam" else {"histories": 1_000_000}),
    ).compton[0]

    radius = np.hypot(centres(48, 5 * scale) - where[0], centres(32, 5 * scale)[:, None] - where[2])
    theta = np.arctan(radius / (270 * scale))
    per_cm2_sr = 100 * (0.1 / scale * (scale / 10) ** 3) * np.cos(theta) ** 3 / (270 * scale) ** 2
    shift = 1 / (1 + 60 / 511 * (1 - np.cos(theta)))
    expected = np.vectorize(xraylib.DCS_Compt_CP)("H2O", 60.0, theta) * shift * per_cm2_sr
    away = radius > 30 * scale
    assert compton[away].sum() == pytest.approx(expected[away].sum(), rel=0.01)
    assert method != "wam" or rms(compton[away], expected[away]) < 0.015


def test_a_thick_object_scatters_as_under_a_source_that_is_merely_distant():
    """A source at 19 m takes the cone's own path through the kernels. It is 1.4 % brighter at the object."""
    setup = replace(
        scanner(gap_mm=130, kev=60), source=wambte.Source(wambte.Spectrum.line(60), ((-50, 30), (-30, 40)))
    )
    cone = replace(setup, geometry=wambte.Orbit(19000, 19130, [0]))
    parallel, distant = (wambte.estimate(s, lopsided(), tolerance=0.005).scatter for s in (setup, cone))
    assert rms(parallel, distant) < 0.01


def chords(setup, scale):
    """Of a long cylinder off the axis."""
    panel, t = setup.detector, np.radians(setup.geometry.angles_deg)[:, None, None]
    about_v = np.cos(np.radians(panel.tilt_deg[1]))
    miss = centres(panel.columns, panel.pixel_mm[0], panel.offset_mm[0]) * about_v
    miss = miss - scale * (12 * np.cos(t) - 7 * np.sin(t))
    return np.repeat(2 * np.sqrt(np.maximum((40 * scale) ** 2 - miss**2, 0)), panel.rows, axis=1)


@pytest.mark.parametrize(
    ("angles", "scale", "detector"),
    [
        (np.arange(0, 180, 1.5), 1, {}),
        (np.linspace(0, 180, 121), 1, {}),
        (np.arange(0, 360, 3.0), 1, {}),
        (np.arange(0, 360, 2.0), 1, {"offset_mm": (50, 0)}),
        (np.arange(0, 180, 1.5), 1, {"tilt_deg": (3, 10, 0)}),
        (np.arange(90, -90, -1.5), 4e-4, {}),
    ],
)
def test_fdk_gives_a_cylinder_where_it_is(angles, scale, detector, caplog):
    setup = scanner(angles, columns=96, rows=4, pixel_mm=1.5 * scale, **detector)
    scan = Scan(setup, chords(setup, scale) * 0.02 / scale, values="line_integrals")
    values = (
        wambte.reconstruct(scan, Reconstruction((64, 64, 1), 2 * scale, units="per_mm")).values[0] * scale
    )
    x = centres(64, 2.0)
    radius = np.hypot(x - 12, x[:, None] + 7)
    assert values[radius < 34].mean() == pytest.approx(0.02, rel=1e-3)
    assert values[radius < 34].std() < 1e-4
    near = values * (radius < 46)
    assert ((near * x).sum() / near.sum(), (near.T * x).sum() / near.sum()) == pytest.approx(
        (12, -7), abs=0.05
    )
    assert not caplog.text


def test_a_half_turn_is_corrected():
    setup = scanner(np.arange(0, 180, 4.0), gap_mm=90, kev=60, columns=40, rows=28, pixel_mm=4)
    phantom = wambte.Phantom({wambte.water(): ball(24, (0.1, 0, 0), 0.85)}, 5)
    truth = wambte.estimate_interpolated(setup, phantom, 8, components=True)
    scan = Scan(setup, truth.primary + truth.scatter, flat=1)
    result = wambte.correct(scan, Reconstruction(materials=[wambte.water()]), quality="fast")
    assert rms(result.scatter, truth.scatter) < 0.04
    assert abs(result.volume.values[12:16, 17:23, 17:23].mean()) < 10


def test_astras_parallel_vectors_go_both_ways():
    setup = scanner((0, 40), offset_mm=(9, -4), tilt_deg=(2, 5, 1))
    geometry, detector = io.from_astra(io.to_astra(setup))
    back = replace(setup, geometry=geometry, detector=detector)
    assert back.parallel
    assert back.panel_offset_mm() == pytest.approx((9, -4), abs=0.01)
    np.testing.assert_allclose(wambte.primary(back, lopsided()), wambte.primary(setup, lopsided()), atol=2e-3)


def test_the_scan_file_and_the_commands(tmp_path):
    case = tiny.write_case(tmp_path)
    cone, distances = case.read_text(), "source_to_axis_mm = 1000\nsource_to_detector_mm = 1500"
    case.write_text(cone.replace(distances, 'beam = "parallel"\naxis_to_detector_mm = 300'))
    assert io.load(case).scanner.vectors()[0, 1] == pytest.approx([0, 300, 0], abs=1e-6)
    assert tiny.wambte("estimate", case, "-o", tmp_path / "out", "--quality", "fast") == 0
    for keys, words in (
        (distances + '\nbeam = "parallel"', "has no source"),
        ("axis_to_detector_mm = 300", 'is for beam = "parallel"'),
        ('beam = "parallel"', "axis_to_detector_mm"),
    ):
        case.write_text(cone.replace(distances, keys))
        with pytest.raises(InputError, match=words):
            io.load(case).scanner.vectors()
