import numpy as np
import pytest
import xraylib
from wambte import Material, Response
from wambte.describe.scintillator import absorbed_kev

CSI, GOS = Material(nist="Cesium Iodide"), Material(nist="Gadolinium Oxysulfide")


def followed_kev(material, thickness_mm, energy_kev, photons=40_000):
    """The same slab by following photons one collision after another, with free-electron Compton angles."""
    random = np.random.default_rng(0)
    table = np.geomspace(2, energy_kev * 1.001, 600)
    lines = [
        (z, w, line)
        for z, w in material.mass_fractions
        if z > 30
        for line in (xraylib.KA_LINE, xraylib.KB_LINE)
    ]
    parts = [
        [sum(w * f(z, e) for z, w in material.mass_fractions) for e in table]
        for f in (xraylib.CS_Rayl, xraylib.CS_Compt)
    ]
    parts += [
        [w * xraylib.CS_FluorLine(z, line, e) if e > xraylib.EdgeEnergy(z, 0) else 0 for e in table]
        for z, w, line in lines
    ]
    shares = np.cumsum(parts, axis=0) / material.attenuation_cm2_g(table)
    line_kev = np.array([0, 0, *(xraylib.LineEnergy(z, line) for z, _, line in lines), 0])
    energy, depth, cosine, escaped = (
        np.full(photons, float(energy_kev)),
        np.zeros(photons),
        np.ones(photons),
        0,
    )
    while energy.size:
        per_mm = np.interp(energy, table, material.attenuation_per_mm(table))
        depth = depth + cosine * random.exponential(1 / per_mm)
        inside = (depth > 0) & (depth < thickness_mm)
        escaped += energy[~inside].sum()
        kind = np.sum(random.random(energy.size) > [np.interp(energy, table, s) for s in shares], axis=0)
        tries = random.uniform(-1, 1, (40, energy.size))
        ratios = 1 / (1 + energy / 511 * (1 - tries))
        taken = (random.uniform(0, 2, tries.shape) < ratios**2 * (ratios + 1 / ratios - 1 + tries**2)).argmax(
            axis=0
        )
        turn, ratio = (x[taken, np.arange(energy.size)] for x in (tries, ratios))
        bent = cosine * turn + np.sqrt((1 - cosine**2) * (1 - turn**2)) * np.cos(
            random.uniform(0, np.pi, energy.size)
        )
        cosine = np.choose(
            np.minimum(kind, 2), [cosine, bent, tries[0]]
        )  # Rayleigh scatter goes nearly straight on.
        energy = np.choose(np.minimum(kind, 2), [energy, energy * ratio, line_kev[kind]])
        energy, depth, cosine = (x[inside & (energy > 2)] for x in (energy, depth, cosine))
    return energy_kev - escaped / photons


@pytest.mark.parametrize(
    ("material", "thickness_mm", "energy_kev"),
    [(CSI, 0.6, 30), (CSI, 0.6, 40), (CSI, 0.6, 80), (GOS, 0.2, 60), (CSI, 5, 200)],
)
def test_it_agrees_with_photons_followed_one_by_one(material, thickness_mm, energy_kev):
    expected = followed_kev(material, thickness_mm, energy_kev)
    assert absorbed_kev(material, thickness_mm, energy_kev)[0] == pytest.approx(expected, rel=0.025)


@pytest.mark.parametrize("energy_kev", [20, 60, 150, 280])  # xraylib's coefficient holds up to 300 keV.
def test_a_thin_layer_absorbs_by_the_energy_absorption_coefficient(energy_kev):
    coefficient = xraylib.CS_Energy_CP("CsI", energy_kev) * CSI.density_g_cm3 / 10
    assert absorbed_kev(CSI, 1e-5, energy_kev)[0] == pytest.approx(energy_kev * coefficient * 1e-5, rel=0.04)


def test_no_more_is_absorbed_than_collides():
    response = Response.scintillator(GOS, 0.3)
    colliding = response.energy_kev * -np.expm1(-0.3 * GOS.attenuation_per_mm(response.energy_kev))
    assert np.all((response.signal > 0) & (response.signal <= colliding * (1 + 1e-12)))


def test_fluorescence_escapes_a_thick_layer_above_the_k_edge():
    below, above = absorbed_kev(GOS, 20, [50.0, 50.5]) / [50.0, 50.5]
    assert below > 0.97 and 0.65 < above < 0.85
