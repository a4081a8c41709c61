"""The kernel and single-material methods."""

import json
from dataclasses import replace

import numpy as np
import pytest
import wambte
from wambte.methods import kernel_cache
from wambte.methods.single_material import as_water
from wambte.methods.superposition import Group, Kernels, Superposition

WATER = wambte.water()
SCANNER = wambte.Scanner(
    wambte.Orbit(600, 1000, [0]), wambte.Detector(24, 18, 12), wambte.Source(wambte.Spectrum.line(60))
)
MADE_UP = Kernels(tuple(Group(most, 0.3, -0.2, 1.1, 0.1, 30, 200, 1) for most in (2, 4, 8)), 0.1, 10)


def slab(thickness_mm):
    return wambte.Phantom({WATER: np.ones((1, 1, 1))}, (600, thickness_mm, 600))


@pytest.fixture(scope="module")
def fitted_folder(tmp_path_factory):
    return tmp_path_factory.mktemp("cache")


@pytest.fixture
def fitted(fitted_folder, monkeypatch):
    monkeypatch.setenv("WAMBTE_CACHE_DIR", str(fitted_folder))
    return kernel_cache.kernels_for(SCANNER, slab(100))


@pytest.fixture
def fits(tmp_path, monkeypatch):
    """An empty cache, and the list of the fits that were asked for."""
    asked = []
    monkeypatch.setenv("WAMBTE_CACHE_DIR", str(tmp_path))
    monkeypatch.setattr(kernel_cache, "fit_kernels", lambda set_up, threads: asked.append(set_up) or MADE_UP)
    return asked


@pytest.mark.parametrize("thickness_mm", [45, 150, 300])
def test_kernels_give_the_scatter_of_a_broad_beam_on_a_slab(fitted, thickness_mm):
    # The method takes every pencil as the central one, which holds only where the beam is nearly parallel.
    central = replace(SCANNER, source=replace(SCANNER.source, field_mm=((-48, 48), (-48, 48))))
    found = wambte.estimate(central, slab(thickness_mm), method="kernel").scatter
    truth = wambte.estimate(central, slab(thickness_mm), method="monte-carlo", histories=3000).scatter
    assert found.mean() == pytest.approx(truth.mean(), rel=0.05)


def test_only_the_collimated_field_scatters(fitted):
    narrow = replace(SCANNER, source=replace(SCANNER.source, field_mm=((-144, 144), (-24, 24))))
    truth = wambte.estimate(narrow, slab(150), method="monte-carlo", histories=3000).scatter
    assert wambte.estimate(narrow, slab(150), method="kernel").scatter.mean() == pytest.approx(
        truth.mean(), rel=0.1
    )


def test_the_asymmetry_brings_a_wedge_nearer_to_monte_carlo(fitted):
    x = np.linspace(-1, 1, 40)
    wedge = wambte.Phantom({WATER: (np.abs(x[:, None]) < (1 + x) / 2)[None] * 1.0}, (7, 7, 600))
    truth = wambte.estimate(SCANNER, wedge, method="monte-carlo", histories=4000).scatter[0].mean(axis=0)
    primary = wambte.primary(SCANNER, wedge)[0]

    def slope_error(kernels):
        ratio = Superposition(kernels, SCANNER).scatter(primary).mean(axis=0) / truth
        return abs(ratio[:6].mean() / ratio[-6:].mean() - 1)

    assert slope_error(fitted) < slope_error(replace(fitted, asymmetry=0)) / 2


def test_the_edge_correction_brings_a_ball_within_a_fifth(fitted):
    x = np.linspace(-78, 78, 27)
    ball = wambte.Phantom({WATER: x[:, None, None] ** 2 + x[:, None] ** 2 + x**2 < 78**2}, 6)
    truth, primary = wambte.estimate(SCANNER, ball).scatter[0], wambte.primary(SCANNER, ball)[0]

    def error(kernels):
        return np.sqrt(np.mean((Superposition(kernels, SCANNER).scatter(primary) / truth - 1) ** 2))

    assert error(fitted) < 0.2 < error(replace(fitted, edge_mm=0))


def test_iteration_finds_the_scatter_in_a_measured_frame():
    kernels = Superposition(MADE_UP, SCANNER)
    primary = np.exp(-7 * np.outer(np.hanning(18), np.hanning(24)))
    scatter = kernels.scatter(primary)
    assert (scatter / primary).max() > 5
    assert kernels.separate(primary + scatter) == pytest.approx(scatter, rel=0.01)


def test_kernels_work_inside_a_correction(fitted):
    x = np.linspace(-64, 64, 17)
    ball = wambte.Phantom({WATER: x[:, None, None] ** 2 + x[:, None] ** 2 + x**2 < 62**2}, 8)
    scanner = replace(SCANNER, geometry=wambte.Orbit(600, 1000, np.arange(0, 360, 10)))
    simulation = wambte.simulate(scanner, ball, method="kernel")
    corrected = wambte.correct(simulation.scan(), wambte.Reconstruction(solved_views=4), method="kernel")
    assert corrected.scatter.mean() == pytest.approx(simulation.scatter.mean(), rel=0.1)


def test_the_cache_serves_other_pixels_and_views_but_not_another_beam(fits):
    binned = replace(SCANNER, detector=wambte.Detector(12, 9, 24), geometry=wambte.Orbit(600, 1000, [5, 9]))
    assert (
        kernel_cache.kernels_for(SCANNER, slab(10)) == kernel_cache.kernels_for(binned, slab(90)) == MADE_UP
    )
    assert len(fits) == 1
    for change in (
        {"source": wambte.Source(wambte.Spectrum.line(61))},
        {"geometry": wambte.Orbit(500, 1000, [0])},
        {"detector": wambte.Detector(24, 18, 12, response=wambte.Response.counting())},
    ):
        kernel_cache.kernels_for(replace(SCANNER, **change), slab(10))
    kernel_cache.kernels_for(SCANNER, slab(10), physics="paper")
    assert len(fits) == 5


@pytest.mark.parametrize(
    "damage",
    [
        lambda text: text[:50],
        lambda text: "[]",
        lambda text: text.replace("0.3", "0.4"),
        lambda text: json.dumps(json.loads(text) | {"format": 99}),
    ],
)
def test_a_damaged_cache_file_is_fitted_again(fits, damage, tmp_path):
    kernel_cache.kernels_for(SCANNER, slab(10))
    (path,) = (tmp_path / "kernels").iterdir()
    good = path.read_text()
    path.write_text(damage(good))
    assert kernel_cache.kernels_for(SCANNER, slab(10)) == MADE_UP
    assert len(fits) == 2 and path.read_text() == good


def test_a_cache_that_cannot_be_written_is_a_warning(fits, tmp_path, caplog):
    (tmp_path / "kernels").touch()
    assert kernel_cache.kernels_for(SCANNER, slab(10)) == MADE_UP
    assert "WAMBTE_CACHE_DIR" in caplog.text


def test_as_water_keeps_the_attenuation_at_the_mean_energy():
    steel, ones = wambte.Material(formula="Fe"), np.ones((2, 2, 2))
    phantom = wambte.Phantom({steel: 7.9 * ones, wambte.bone(): 0.2 * ones}, 5)
    equivalent = as_water(SCANNER, phantom)
    assert equivalent.materials == (WATER,)
    assert wambte.primary(SCANNER, equivalent) == pytest.approx(wambte.primary(SCANNER, phantom), rel=1e-3)
    found = wambte.estimate(SCANNER, phantom, method="single-material", quality="fast", components=True)
    assert np.array_equal(found.primary, wambte.primary(SCANNER, phantom))
    assert found.scatter.min() > 0
