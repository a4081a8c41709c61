"""Choosing views, and interpolating between them."""

from dataclasses import replace

import numpy as np
import pytest
import shadows
import wambte
from wambte.correction.views import Path

ANGLES = {
    "full": np.arange(0, 360, 2.0),
    "clockwise": np.arange(100, -260, -2.0),
    "two turns": np.arange(0, 720, 2.0),
    "shuffled": np.random.default_rng(0).permutation(np.arange(0, 360, 2.0)),
    "short, through zero": np.arange(250, 460, 1.0),
    "uneven": np.r_[0:90:0.5, 90:360:5.0],
}


def smooth(angles_deg):
    t = np.radians(angles_deg)
    return 0.4 * np.cos(2 * t + 1) + 0.2 * np.sin(t)


@pytest.mark.parametrize("name", ANGLES)
def test_the_spline_passes_through_the_solved_views_and_follows_a_smooth_curve(name):
    scanners = [shadows.scanner(ANGLES[name])]
    if name in ("full", "clockwise", "short, through zero"):
        scanners.append(replace(scanners[0], geometry=wambte.Trajectory(scanners[0].vectors())))
    for path in map(Path, scanners):
        views, values = path.evenly(20), smooth(ANGLES[name])
        assert path.closed == (name != "short, through zero")
        assert len(set(views)) == 20
        found = np.log(path.interpolate(views, np.exp(values[views, None, None]))).ravel()
        np.testing.assert_allclose(found[views], values[views], atol=1e-5)
        np.testing.assert_allclose(found, values, atol=1e-3 if path.closed else 4e-3)


def test_a_helix_does_not_close():
    orbit = wambte.Orbit(600, 900, np.arange(0, 720, 15), feed_mm_per_turn=20)
    path = Path(replace(shadows.scanner(), geometry=orbit))
    assert not path.closed
    assert path.evenly(5)[::4] == [0, 47]


@pytest.mark.parametrize("count", [1, 2, 3])
def test_very_few_views_keep_a_constant(count):
    for angles in (ANGLES["full"], [0.0, 10, 20], [5.0]):
        path = Path(shadows.scanner(angles))
        views = path.evenly(count)
        np.testing.assert_allclose(path.interpolate(views, np.full((len(views), 1, 1), 0.3)), 0.3, rtol=1e-5)


def test_an_interpolated_estimate_matches_a_solved_one_and_its_parts_add_up():
    scanner = shadows.scanner(np.arange(0, 360, 10.0), columns=24, rows=12, pixel_mm=10)
    phantom = wambte.Phantom({wambte.water(): np.ones((10, 8, 10))}, 8)
    found = wambte.estimate_interpolated(scanner, phantom, 18, components=True, quality="fast")
    assert found.report["solved_views"] == list(range(0, 36, 2))
    solved = wambte.Plan(scanner, phantom, quality="fast").estimate([5], components=True)
    assert np.abs(found.scatter[5] / solved.scatter[0] - 1).mean() < 0.02
    assert np.array_equal(found.primary[5], solved.primary[0])
    np.testing.assert_allclose(found.compton + found.rayleigh + found.multiple, found.scatter, rtol=1e-5)
