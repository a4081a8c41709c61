"""Interference, fluorescence, annihilation, and the scatter of the bowtie and the air."""

from dataclasses import replace

import numpy as np
import pytest
import wambte
import xraylib
from wambte import InputError, Material, Spectrum, io, phantoms
from wambte.describe.atoms import AVOGADRO, KEV_ANGSTROM, scattering_per_g
from wambte.describe.panels import block_sums
from wambte.describe.structure import Q_SAMPLES, coherent_change_per_g
from wambte.solve.direct import flat_scatter

ALUMINIUM, IRON = Material(formula="Al"), Material(formula="Fe")
PMMA = Material(formula="C5H8O2", density_g_cm3=1.19)
FAN = np.linspace(-12, 12, 13)
BOWTIE = wambte.Bowtie(ALUMINIUM, FAN, 2 + 0.18 * FAN**2, distance_mm=150)
KEV = np.arange(25.0, 120)
SPECTRUM = Spectrum(KEV, (KEV - 24) * (120 - KEV))


def scanner(spectrum, gap_mm=500, pixel_mm=12, views=1, **source):
    orbit = wambte.Orbit(600, 600 + gap_mm, np.arange(views) * 360 / views)
    return wambte.Scanner(orbit, wambte.Detector(32, 24, pixel_mm), wambte.Source(spectrum, **source))


def cube(material, mm, share=1.0):
    return wambte.Phantom({material: np.full((4, 4, 4), share * material.density_g_cm3)}, mm / 4)


def structure_factor(material):
    free = scattering_per_g(material.mass_fractions, Q_SAMPLES)[1]
    return 1 + coherent_change_per_g(material.mass_fractions, material.structure) / free


@pytest.mark.parametrize(("formula", "spacing"), [("Fe", 2.027), ("Al", 2.338), ("Cu", 2.087), ("W", 2.238)])
def test_a_metal_is_dark_inside_its_first_ring_which_lies_where_bragg_puts_it(formula, spacing):
    factor = structure_factor(Material(formula=formula))
    assert Q_SAMPLES[factor.argmax()] == pytest.approx(1 / (2 * spacing), abs=0.004)
    assert factor[Q_SAMPLES < 0.15].max() < 0.06
    # Interference only moves scatter between angles.
    inside = Q_SAMPLES < 1.5
    assert np.average(factor[inside], weights=Q_SAMPLES[inside] ** 2) == pytest.approx(1, abs=0.02)


@pytest.mark.parametrize(("name", "material"), [("water", wambte.water()), ("pmma", PMMA)])
def test_the_fits_follow_the_measured_form_factors(shared, name, material):
    q, measured = np.loadtxt(shared / "files/form-factors" / f"{name}.dat").T
    free = scattering_per_g(material.mass_fractions, Q_SAMPLES)[1]
    ours = np.interp(q, Q_SAMPLES, free * structure_factor(material))
    used = q < 1
    assert np.abs(ours - AVOGADRO * measured**2)[used].mean() < 0.03 * ours[used].mean()


def test_a_users_table_of_free_atoms_changes_nothing_and_one_in_other_units_is_refused():
    q = np.linspace(0, 2, 60)
    form_factor = np.sqrt(scattering_per_g(IRON.mass_fractions, q)[1] / AVOGADRO)
    beam = scanner(Spectrum.line(100))
    free, tabled, powder = (
        wambte.estimate(beam, cube(Material(formula="Fe", structure=structure), 5)).scatter
        for structure in ("atoms", (q, form_factor), None)
    )
    np.testing.assert_allclose(tabled, free, rtol=0.01)
    assert powder[0, 12, 16] < 0.3 * free[0, 12, 16]
    with pytest.raises(InputError, match="does not fit its composition"):
        Material(formula="Fe", structure=(q, form_factor * 56**0.5))


@pytest.mark.parametrize("material", [wambte.water(), IRON])
def test_the_total_cross_section_changes_by_what_interference_does(material):
    kev, cosine = 40.0, np.cos(np.linspace(0, np.pi, 20001))
    change = coherent_change_per_g(material.mass_fractions, material.structure)
    at_angles = np.interp(kev / KEV_ANGSTROM * np.sqrt((1 - cosine) / 2), Q_SAMPLES, change)
    total = -np.trapezoid(np.pi * 2.81794e-13**2 * (1 + cosine**2) * at_angles, cosine)
    full, paper = (material.attenuation_cm2_g(np.array([kev]), physics)[0] for physics in ("full", "paper"))
    assert full - paper == pytest.approx(total, rel=0.01)


@pytest.mark.parametrize("method", ["wam", "monte-carlo"])
def test_a_thin_speck_fluoresces_as_xraylib_says(method):
    """It sends its K lines evenly, and each pixel reads their energy."""
    kev, speck = 90, cube(Material(formula="W", structure="atoms"), 1, 1e-4)
    found = wambte.estimate(scanner(Spectrum.line(kev)), speck, components=True, method=method)
    lines = (xraylib.KA_LINE, xraylib.KB_LINE)
    emitted = sum(xraylib.CS_FluorLine_Kissel(74, line, kev) * xraylib.LineEnergy(74, line) for line in lines)
    grams = 1e-3 * speck.densities[0].mean()
    expected = grams * emitted / kev / (4 * np.pi) * (110 / 60 / 50) ** 2
    assert found.multiple[0, 10:14, 14:18].mean() == pytest.approx(expected, rel=0.02)


def test_a_speck_sends_two_photons_for_each_pair():
    """XCOM gives lead 0.0215 cm2/g for pairs at 5 MeV."""
    speck = cube(Material(formula="Pb", structure="atoms"), 1, 1e-3)
    found = wambte.estimate(scanner(Spectrum.line(5000)), speck, components=True)
    grams = 1e-3 * speck.densities[0].mean()
    expected = grams * 0.0215 * 2 * 511 / 5000 / (4 * np.pi) * (110 / 60 / 50) ** 2
    # The K lines of lead add 1 %.
    assert found.multiple[0, 10:14, 14:18].mean() == pytest.approx(expected, rel=0.03)


SCENES = {
    "a powder": (scanner(SPECTRUM, 400, 6), cube(Material(formula="Ti"), 30)),
    "lead": (scanner(Spectrum.line(120), 200), cube(Material(formula="Pb"), 20, 0.02)),
    "6 MV": (scanner(Spectrum.from_linac(6)), cube(IRON, 80)),
    "bowtie and air": (replace(scanner(SPECTRUM, bowtie=BOWTIE), air=True), cube(wambte.water(), 120)),
}


@pytest.mark.parametrize("name", SCENES)
def test_monte_carlo_agrees(name):
    ours, theirs = (
        block_sums(wambte.estimate(*SCENES[name], **how).scatter[0], (8, 8))
        for how in ({}, {"method": "monte-carlo", "tolerance": 0.02})
    )
    assert np.sqrt(np.mean((ours / theirs - 1) ** 2)) < 0.012


@pytest.mark.parametrize(
    ("name", "limit"),
    [("water180", 0.012), ("pmma30", 0.012), ("aluminium100-powder", 0.013), ("tungsten-foil", 0.02)],
)
def test_egsnrc_agrees(shared, name, limit):
    case, stored = (
        io.load(shared / "physics" / name / "case.toml"),
        np.load(shared / "physics" / name / "egsnrc.npz"),
    )
    ours = block_sums(wambte.estimate(case.scanner, case.phantom).scatter[0], (8, 8)) / 64
    assert np.sqrt(np.mean((ours / stored["scatter"][0] - 1) ** 2)) < limit


def test_the_correction_allows_for_the_scatter_in_the_flat():
    beam = replace(scanner(SPECTRUM, pixel_mm=13, views=40, bowtie=BOWTIE), air=True)
    assert flat_scatter(beam).mean() > 0.02
    made = wambte.simulate(beam, phantoms.sphere(5), solved_views=2)
    result = wambte.correct(made.scan(), made.reconstruction(size=(8, 8, 8), solved_views=8))
    in_air = made.primary > 0.999
    assert np.abs(result.projections[in_air]).mean() < 0.002
    assert np.abs(result.projections - made.ideal)[~in_air].mean() < 0.01


def test_a_volume_can_be_given_at_an_energy_that_the_spectrum_lacks():
    made = wambte.simulate(scanner(Spectrum.line(40), pixel_mm=5, views=60), cube(PMMA, 50), solved_views=4)
    grid = made.reconstruction(size=(4, 4, 2), voxel_mm=5, units="per_mm", energy_kev=100)
    volume = wambte.correct(made.scan(), grid, quality="fast").volume
    assert volume.values.mean() == pytest.approx(PMMA.attenuation_per_mm(100)[0], rel=0.01)
