"""A prior is registered to the scan, and stands for what lies outside the field."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
import wambte
from scipy.spatial.transform import Rotation
from wambte import phantoms


@cache
def spine():
    """A chest that is twice as wide as the field."""
    orbit, panel = wambte.Orbit(600, 900, np.arange(0, 360, 7.5)), wambte.Detector(48, 30, 5)
    scanner = wambte.Scanner(orbit, panel, wambte.Source(wambte.Spectrum.line(60)))
    chest = phantoms.thorax(5)
    grid = replace(chest.grid, origin_mm=np.add(chest.grid.origin_mm, (0, 40, 0)))
    body = wambte.Phantom(dict(zip(chest.materials, chest.densities, strict=True)), grid=grid)
    return wambte.simulate(scanner, body, solved_views=8, quality="fast")


def corrected(**keys):
    made = spine()
    wanted = wambte.Reconstruction((4, 4, 4), prior=made.phantom, solved_views=8, **keys)
    result = wambte.correct(made.scan(), wanted, quality="fast")
    return np.abs(result.scatter / made.scatter - 1).mean(), result.report


def test_a_misplaced_prior_is_moved_back():
    degrees, shift_mm = (5, -4, 9), (25, -14, 300)
    error, report = corrected(prior_rotation_deg=degrees, prior_shift_mm=shift_mm)
    found = report["prior"]
    given, back = (Rotation.from_euler("xyz", a, degrees=True) for a in (degrees, found["rotation_deg"]))
    assert found["used"] == "outside"
    assert np.degrees((back * given).magnitude()) < 1
    assert np.linalg.norm(back.apply(shift_mm) + found["shift_mm"]) < 1.5
    assert error < 0.03
    assert report["warnings"] == []


def test_a_prior_that_explains_the_scan_or_is_not_to_be_registered_is_used_alone():
    error, report = corrected()
    assert (report["prior"]["used"], report["iterations"]) == ("alone", [])
    assert error == pytest.approx(0, abs=0.02)
    _, report = corrected(prior_shift_mm=(30, 0, 0), register_prior=False)
    assert report["prior"]["used"] == "alone"
    assert "prior's position" in report["warnings"][0]


def test_a_prior_that_fits_nowhere_is_left_out_with_a_warning():
    _, report = corrected(prior_rotation_deg=(90, 0, 90), max_iterations=2)
    assert report["prior"]["used"] == "none"
    assert "could not be aligned" in report["warnings"][0]
