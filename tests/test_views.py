"""Choosing views, and interpolating between them."""

from dataclasses import replace

import numpy as np
import pytest
import shadows
import wambte
from wambte.correction.views import Path, solve_adaptively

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
        found = path.spline(views) @ values[views]
        np.testing.assert_allclose(found[views], values[views], atol=1e-6)
        np.testing.assert_allclose(found, values, atol=1e-3 if path.closed else 4e-3)


def test_a_helix_does_not_close():
    orbit = wambte.Orbit(600, 900, np.arange(0, 720, 15), feed_mm_per_turn=20)
    path = Path(replace(shadows.scanner(), geometry=orbit))
    assert not path.closed
    assert path.evenly(5)[[0, -1]].tolist() == [0, 47]


@pytest.mark.parametrize("count", [1, 2, 3])
def test_very_few_views_keep_a_constant(count):
    for angles in (ANGLES["full"], [0.0, 10, 20], [5.0]):
        path = Path(shadows.scanner(angles))
        np.testing.assert_allclose(path.spline(path.evenly(count)).sum(axis=1), 1, rtol=1e-6)


def test_views_are_added_where_the_interpolation_misses():
    angles = ANGLES["full"]
    path, logs = Path(shadows.scanner(angles)), smooth(angles) + 0.5 * np.exp(-(((angles - 100) / 12) ** 2))
    solved = solve_adaptively(path, path.evenly(12), lambda views: np.exp(logs[views, None, None]), 0.005)
    near = np.abs(angles[solved.views] - 100) < 45
    assert near.sum() / 90 > 1.7 * (~near).sum() / 270
    assert len(solved.views) < 45
    assert np.abs(path.spline(solved.views) @ solved.log_scatter.ravel() - logs).max() < 0.005


def test_an_interpolated_estimate_matches_a_solved_one_and_its_parts_add_up():
    scanner = shadows.scanner(np.arange(0, 360, 10.0), columns=24, rows=12, pixel_mm=10)
    phantom = wambte.Phantom({wambte.water(): np.ones((10, 8, 10))}, 8)
    found = wambte.estimate_interpolated(scanner, phantom, 18, components=True, quality="fast")
    assert found.report["solved_views"] == list(range(0, 36, 2))
    solved = wambte.Plan(scanner, phantom, quality="fast").estimate([5], components=True)
    assert np.abs(found.scatter[5] / solved.scatter[0] - 1).mean() < 0.02
    assert np.array_equal(found.primary[5], solved.primary[0])
    np.testing.assert_allclose(found.compton + found.rayleigh + found.multiple, found.scatter, rtol=1e-5)
