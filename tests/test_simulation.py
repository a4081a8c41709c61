"""The built-in phantoms, and simulated scans."""

from dataclasses import replace

import numpy as np
import pytest
import wambte
from wambte import io, phantoms

SCANNER = wambte.Scanner(
    wambte.Orbit(1000, 1500, [0, 50, 90]),
    wambte.Detector(32, 24, 12.5),
    wambte.Source(wambte.Spectrum.line(60)),
)


def grams(phantom):
    return [density.sum(dtype=float) * np.prod(phantom.grid.voxel_mm) / 1e3 for density in phantom.densities]


@pytest.fixture(scope="module")
def simulation():
    return wambte.simulate(SCANNER, phantoms.head(8), photons=2e4, quality="fast")


@pytest.mark.parametrize("voxel_mm", [4, (3, 4, 6)])
def test_the_sphere_has_its_mass(voxel_mm):
    ball = 4 / 3 * np.pi
    assert grams(phantoms.sphere(voxel_mm)) == pytest.approx([ball * (1000 - 64), ball * 64 * 1.92], rel=5e-3)


@pytest.mark.parametrize("make", [phantoms.head, phantoms.thorax])
def test_a_body_keeps_its_mass_at_any_voxel_size_and_fits_its_scanner(make):
    coarse = make(6)
    assert grams(coarse) == pytest.approx(grams(make(3)), rel=0.08)
    through = wambte.primary(phantoms.scanner(coarse, views=8, columns=64, rows=12), coarse)
    assert through[:, :, [0, -1]].min() > 0.999 and through.min() < 0.05


@pytest.mark.parametrize("voxel_mm", [0, "2", (1, 2), 1e-3])
def test_a_bad_voxel_size_is_refused(voxel_mm):
    with pytest.raises(wambte.InputError, match="voxel"):
        phantoms.head(voxel_mm)


def test_counts_are_poisson_about_primary_plus_scatter(simulation):
    mean = (simulation.primary + simulation.scatter) * simulation.flat
    deviations = (simulation.counts - mean) / np.sqrt(mean)
    assert simulation.flat.max() == pytest.approx(2e4)
    assert abs(deviations.mean()) < 0.08 and deviations.std() == pytest.approx(1, abs=0.05)
    again, other = (
        wambte.simulate(SCANNER, simulation.phantom, photons=2e4, quality="fast", seed=seed)
        for seed in (0, 1)
    )
    assert np.array_equal(again.counts, simulation.counts) and not np.array_equal(other.counts, again.counts)


def test_monte_carlos_noise_is_smoothed_and_its_mean_is_kept(simulation):
    scanner = replace(SCANNER.select([0]), detector=wambte.Detector(256, 192, 1.5625))
    settings = {"method": "monte-carlo", "histories": 4000}
    raw = wambte.estimate(scanner, simulation.phantom, **settings).scatter
    found = wambte.simulate(scanner, simulation.phantom, **settings)
    assert found.scatter.mean() == pytest.approx(raw.mean(), rel=2e-3)
    assert np.diff(found.scatter).std() < np.diff(raw).std() / 20
    assert np.allclose(found.counts / found.flat, found.primary + found.scatter, rtol=1e-5)


def test_the_files_hold_the_scan_and_its_truth(simulation, tmp_path):
    odd = wambte.Material("Bone / 2", formula="CaCO3")
    phantom = wambte.Phantom(dict(zip((wambte.water(), odd), simulation.phantom.densities, strict=True)), 8)
    replace(simulation, phantom=phantom).write(tmp_path)
    scan, ideal, case = (io.load(tmp_path / f"{name}.toml") for name in ("scan", "ideal", "case"))
    assert np.array_equal(scan.scan.projections[:], simulation.counts)
    assert np.allclose(np.exp(-ideal.scan.projections[:]), simulation.primary, rtol=1e-5)
    assert np.allclose(
        wambte.primary(case.scanner, case.phantom), wambte.primary(SCANNER, phantom), rtol=1e-4
    )
    assert [material.name for material in scan.reconstruction.materials] == ["water", "Bone / 2"]


def test_a_path_whose_panel_moves_gets_a_flat_for_each_view(simulation):
    vectors = SCANNER.vectors()
    vectors[1, 1] += 80 * vectors[1, 2]
    found = wambte.simulate(
        replace(SCANNER, geometry=wambte.Trajectory(vectors)), simulation.phantom, quality="fast"
    )
    assert found.flat.shape == SCANNER.shape and not np.allclose(found.flat[0], found.flat[1])


@pytest.mark.parametrize("photons", [0, -5, float("nan"), 1e30])
def test_a_bad_photon_count_is_refused(simulation, photons):
    with pytest.raises(wambte.InputError, match="photons"):
        wambte.simulate(SCANNER, simulation.phantom, photons=photons)
