"""Paths other than the plain circle about z: each is reconstructed and corrected rightly, or named."""

import re
from dataclasses import replace

import numpy as np
import pytest
import shadows
import wambte
from objects import ball, rms
from scipy.spatial.transform import Rotation
from test_fdk import GRID, error_hu, fdk, from_vectors
from wambte import InputError, Reconstruction, Scan

TURN, ARC = np.arange(0, 360, 4.0), np.arange(-110, 111, 3.0)
ROD = shadows.BODY[:1]
THIN = replace(GRID, size=(64, 64, 2))


def sweeps(*places, **detector):
    """Each place is the angles of a sweep, and its panel's offset."""
    parts = [
        shadows.scanner(angles, offset_mm=(offset, 0), **detector).vectors() for angles, offset in places
    ]
    return replace(shadows.scanner(**detector), geometry=wambte.Trajectory(np.concatenate(parts)))


def shifted(scanner, along_u, along_v=0.0):
    def shift(vectors):
        vectors[:, 1] += np.c_[along_u] * vectors[:, 2] + np.c_[along_v + 0 * along_u] * vectors[:, 3]

    return from_vectors(scanner, shift)


def moved(scanner, turn, shift_mm):
    vectors = scanner.vectors() @ turn.T
    vectors[:, :2] += shift_mm
    return replace(scanner, geometry=wambte.Trajectory(vectors))


SHIFTS = np.random.default_rng(2).integers(-3, 4, (2, TURN.size)) * 3.0
TWO_ARCS = sweeps((ARC, 60), (ARC[::-1] + 1, -60), columns=56, rows=12)
SCANNERS = {
    "two arcs": TWO_ARCS,
    "two turns": sweeps((TURN, -60), (TURN, 60), columns=56, rows=12),
    "unequal steps": sweeps((ARC, 60), (np.arange(-115, 120, 2.0), -60), columns=60, rows=12),
    "three tiles": sweeps((TURN, 0), (TURN, 80), (TURN, -80), columns=36, rows=12),
    "a tile beside a centred turn": sweeps((TURN, 0), (TURN, 80), columns=36, rows=12),
    "shifts by view": shifted(shadows.scanner(TURN, columns=192, rows=120, pixel_mm=1.5), *SHIFTS),
    "half-fan with shifts": shifted(shadows.scanner(TURN, columns=70, rows=12), 60 + SHIFTS[0]),
}


@pytest.mark.parametrize("name", SCANNERS)
def test_a_panel_that_moves_gives_the_object(name, caplog):
    assert error_hu(fdk(SCANNERS[name], THIN, ROD), ROD) < 0.7
    assert not caplog.text


@pytest.mark.parametrize(
    ("scanner", "reason"),
    [
        (sweeps((TURN[:40], 60), (TURN[40:], -60), columns=56), "moves sideways"),
        (shifted(shadows.scanner(TURN, columns=56), np.linspace(-60, 60, TURN.size)), "moves sideways"),
        (sweeps((TURN, 0), (TURN, 140), columns=36), "do not overlap"),
        (sweeps((TURN, 70), (TURN, -70), columns=36), "axis is not on the detector"),
        (shifted(shadows.scanner(TURN), 0 * TURN, np.linspace(-50, 50, TURN.size)), "moves along z"),
        (shadows.scanner(TURN, tilt_deg=(50, 0, 0)), "laminography"),
    ],
)
def test_a_panel_that_leaves_lines_unmeasured_is_refused(scanner, reason):
    with pytest.raises(InputError, match=reason):
        wambte.reconstruct(Scan(scanner, np.zeros(scanner.shape), values="line_integrals"))


def test_arcs_that_do_not_make_up_for_each_other_are_a_warning(caplog):
    """Both see out to 16 mm. Past that, the second arc misses the lines that the first one does."""
    fdk(sweeps((ARC, 60), (ARC + 180, -60), columns=56, rows=12), THIN, ROD)
    assert re.search("complete only within 1[67] mm", caplog.text)


def test_laminography_is_a_warning_that_gives_the_loss(caplog):
    def lean(vectors):
        turns = Rotation.from_rotvec(np.radians(30) * vectors[:, 2])
        for k in range(4):
            vectors[:, k] = turns.apply(vectors[:, k])

    volume = fdk(
        from_vectors(shadows.scanner(TURN, columns=40), lean),
        Reconstruction((2, 2, 2), 2, units="per_mm"),
        [((0, 0, 0), (25, 25, 25), 0.02)],
    )
    assert "laminography" in caplog.text
    assert re.search("1[34] % too thin", caplog.text)
    assert volume.values.mean() / 0.02 == pytest.approx(np.cos(np.radians(30)), abs=0.01)


@pytest.mark.parametrize(
    ("turn_deg", "shift_mm"),
    [
        ((-90, 0, 0), (0, -167, 0)),
        ((0, 90, 0), (0, 0, 0)),
        ((15, 0, 0), (5, 0, 0)),
        ((0, 0, 0), (200, -90, 300)),
    ],
)
def test_the_default_volume_follows_the_axis(turn_deg, shift_mm):
    """An off-centre ball must come out where it is, in the user's own coordinates."""
    turn = Rotation.from_euler("xyz", turn_deg, degrees=True).as_matrix()
    where = turn @ [25, -12, 9] + shift_mm
    scanner = moved(shadows.scanner(TURN, columns=48, rows=24, pixel_mm=5), turn, shift_mm)
    volume = fdk(scanner, Reconstruction(units="per_mm"), [(where, (15, 15, 15), 0.02)])
    grid, inside = volume.grid, np.argwhere(volume.values > 0.01)[:, ::-1]
    assert grid.size[:2] == (48, 48)
    assert grid.size[2] <= 25
    assert grid.origin_mm + (inside.mean(axis=0) * grid.voxel_mm) @ grid.axes == pytest.approx(where, abs=0.7)


WATER = wambte.Phantom({wambte.water(): ball(24, (0.1, 0, 0), 0.85)}, (6, 5, 3))


def scan_of(scanner, phantom=WATER):
    truth = wambte.estimate_interpolated(scanner, phantom, 16, components=True, quality="fast")
    return Scan(scanner, truth.primary + truth.scatter, flat=1), truth.scatter


def test_scatter_is_not_interpolated_from_one_sweep_to_the_next():
    scanner = sweeps((ARC[::2], 60), (ARC[::2], -60), columns=28, rows=20, pixel_mm=6)
    scan, scatter = scan_of(scanner)
    ends = [0, 35, 36, 37, 38, 73]
    assert rms(scatter[ends], wambte.Plan(scanner, WATER).estimate(ends).scatter) < 0.025
    result = wambte.correct(scan, Reconstruction(materials=[wambte.water()]), quality="fast")
    assert result.report["scan_type"] == "short, in 2 sweeps"
    assert rms(result.scatter, scatter) < 0.04


def test_a_scan_about_y_is_corrected_like_one_about_z():
    upright = shadows.scanner(TURN[::2], columns=36, rows=20, pixel_mm=7)
    scan, scatter = scan_of(upright)
    turn, shift = np.array([[1.0, 0, 0], [0, 0, 1], [0, -1, 0]]), np.array([40.0, -167, 0])
    scan = replace(scan, scanner=moved(upright, turn, shift))
    grid = wambte.VoxelGrid(WATER.grid.size, WATER.grid.voxel_mm, turn @ WATER.grid.origin_mm + shift, turn.T)
    for prior in (None, wambte.Phantom({wambte.water(): WATER.densities[0]}, grid=grid)):
        result = wambte.correct(scan, Reconstruction(materials=[wambte.water()], prior=prior), quality="fast")
        assert rms(result.scatter, scatter) < 0.04
        assert result.volume.grid.axes[2] == result.preview.after.grid.axes[2] == (0, 1, 0)


@pytest.mark.parametrize("gap_mm", [1e-9, 20])
def test_a_virtual_detector_reconstructs_but_is_not_corrected(gap_mm):
    scanner = replace(shadows.scanner(rows=8, pixel_mm=2), geometry=wambte.Orbit(600, 600 + gap_mm, TURN))
    scan = Scan(scanner, shadows.line_integrals(scanner, ROD), values="line_integrals")
    assert error_hu(wambte.reconstruct(scan, THIN), ROD) < 0.7
    with pytest.raises(InputError, match="virtual detector"):
        wambte.correct(scan, quality="fast")
