"""Materials, scanners and phantoms: their conventions, and what they refuse."""

import subprocess
import sys

import numpy as np
import pytest
import wambte
from objects import ALUMINIUM, TUBE, scanner
from wambte import Detector, Material, Orbit, Phantom, Spectrum, Trajectory, VoxelGrid


def test_three_ways_to_name_water_agree():
    ways = (
        Material(formula="H2O"),
        Material(nist="water, liquid"),
        Material(mass_fractions={"H": 0.1119, "O": 0.8881}),
    )
    for material in ways:
        assert material.attenuation_cm2_g([60, 800]) == pytest.approx(
            [0.2059, 0.07865], rel=2e-3
        )  # NIST's values.
    assert ways[1].density_g_cm3 == 1


def test_the_vectors_follow_the_documented_axes():
    setup = wambte.Scanner(
        Orbit(1000, 1500, [90], beam_offset_mm=3, feed_mm_per_turn=40),
        Detector(8, 8, 1, (160, 5)),
        wambte.Source(TUBE),
    )
    np.testing.assert_allclose(
        setup.vectors()[0], [[1000, 3, 10], [-500, 163, 15], [0, 1, 0], [0, 0, 1]], atol=1e-9
    )


def test_vectors_give_the_same_scanner_as_their_orbit():
    bowtie = wambte.Bowtie(ALUMINIUM, [-9, 9], [0, 20])
    orbit = scanner([10, 70], offset_mm=(40, -8), bowtie=bowtie)
    free = wambte.Scanner(Trajectory(orbit.vectors()), Detector(41, 31, 6), orbit.source)
    cube = Phantom({wambte.water(): np.ones((4, 4, 4))}, 20)
    a, b = (wambte.estimate(s, cube, quality="fast").scatter for s in (orbit, free))
    np.testing.assert_allclose(a, b, rtol=1e-4)


def test_a_tube_spectrum_hardens_behind_a_filter():
    bare, filtered = Spectrum.from_tube(80), Spectrum.from_tube(80, filters=[(ALUMINIUM, 2.5)])
    assert filtered.energy_kev.max() < 80
    assert bare.mean_kev < 35 < 41 < filtered.mean_kev < 45


ONES = np.ones((2, 3, 4))


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: Material(formula="h2o"), "cannot be read"),
        (lambda: Material(formula="H2O", nist="Water, Liquid"), "exactly one"),
        (lambda: Material(nist="cortical"), "Bone, Cortical"),
        (lambda: Material(mass_fractions={"H": 11, "O": 89}), "add up to 100"),
        (lambda: Material(mass_fractions={"Xx": 1}), "'Xx'"),
        (lambda: Spectrum([60000], [1]), "in keV"),
        (lambda: Spectrum([50, 60], [1, -1]), "negative"),
        (lambda: Spectrum([50, 50], [1, 1]), "twice"),
        (lambda: Spectrum([50], [0]), "no photons"),
        (lambda: wambte.Bowtie(Material(formula="H2O"), [0], [1]), "density_g_cm3"),
        (lambda: Orbit(1000, 500, [0]), "must exceed"),
        (lambda: Orbit(1000, 1500, [np.nan]), "finite"),
        (lambda: Detector(10.5, 8, 1), "whole number"),
        (lambda: Detector(8, 8, (1, 0)), "above 0"),
        (lambda: Trajectory(np.ones((2, 4, 3))), "right angles"),
        (lambda: VoxelGrid((2000, 2000, 2000), 1), "limit"),
        (lambda: Phantom({ALUMINIUM: -ONES}, 1), "negative"),
        (lambda: Phantom({ALUMINIUM: -1000 * ONES}, 1), "HU"),
        (lambda: Phantom({ALUMINIUM: np.nan * ONES}, 1), "NaN"),
        (lambda: Phantom({ALUMINIUM: ONES, wambte.water(): ONES.T}, 1), r"'water' has the shape \(4, 3, 2\)"),
        (lambda: Phantom({"water": ONES}, 1), "wambte.Material"),
    ],
)
def test_bad_descriptions_are_refused_by_name(make, words):
    with pytest.raises(wambte.InputError, match=words):
        make()


def test_importing_loads_no_heavy_library():
    code = "import sys, wambte; print(*sys.modules)"
    loaded = subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True, check=True
    ).stdout.split()
    assert not {"SimpleITK", "matplotlib", "scipy", "xraylib", "spekpy", "pydantic", "h5py"} & set(loaded)
