"""The solver against closed forms, symmetry and our Monte Carlo."""

from dataclasses import replace

import numpy as np
import pytest
import wambte
import xraylib
from objects import ALUMINIUM, LEAD, TUBE, ball, lopsided, rms, scanner
from wambte.solve.direct import mass_thickness, open_beam


def pixel_places(panel):
    u = (np.arange(panel.columns) - (panel.columns - 1) / 2) * panel.pixel_mm[0] + panel.offset_mm[0]
    v = (np.arange(panel.rows) - (panel.rows - 1) / 2) * panel.pixel_mm[1] + panel.offset_mm[1]
    return u[None, :], v[:, None]


@pytest.mark.parametrize(("formula", "kev"), [("H2O", 15), ("H2O", 60), ("Ti", 120), ("Pb", 790)])
def test_a_speck_scatters_as_its_cross_sections_say(formula, kev):
    setup = scanner(spectrum=wambte.Spectrum.line(kev), columns=64, rows=48, pixel_mm=4)
    grams = 1e-3 * 0.1**3
    speck = wambte.Phantom({wambte.Material(formula=formula): np.full((1, 1, 1), 1e-3)}, 1)
    result = wambte.estimate(setup, speck, components=True, quality="precise", physics="paper")

    radius = np.hypot(*pixel_places(setup.detector))
    theta = np.arctan(radius / 300)
    per_cm2_sr = 100 * grams / 500**2 * np.cos(theta) ** 3 / 300**2 * np.hypot(radius, 800) ** 3 / 800
    shift = 1 / (1 + kev / 511 * (1 - np.cos(theta)))
    compton = np.vectorize(xraylib.DCS_Compt_CP)(formula, float(kev), theta) * shift * per_cm2_sr
    rayleigh = np.vectorize(xraylib.DCS_Rayl_CP)(formula, float(kev), theta) * per_cm2_sr
    away = radius > 30  # A point source of scatter has a cusp that no smooth map holds.
    assert rms(result.compton[0][away], compton[away]) < 0.015
    assert rms(result.rayleigh[0][away], rayleigh[away]) < 0.02
    assert result.rayleigh.sum() == pytest.approx(rayleigh.sum(), rel=0.02)
    assert result.multiple.sum() < 1e-3 * result.scatter.sum()


def test_orders_grow_with_their_power_of_the_density():
    thin, twice = (
        wambte.estimate(scanner(), wambte.Phantom({wambte.water(): ball() * d}, 2), components=True)
        for d in (1e-3, 2e-3)
    )
    assert twice.compton.sum() / thin.compton.sum() == pytest.approx(2, rel=0.005)
    assert twice.multiple.sum() / thin.multiple.sum() == pytest.approx(4, rel=0.005)


def test_the_parts_add_up():
    r = wambte.estimate(scanner(), lopsided(), components=True, quality="fast")
    np.testing.assert_allclose(r.compton + r.rayleigh + r.multiple, r.scatter, rtol=1e-5)


def test_asking_for_the_parts_changes_nothing():
    plan = wambte.Plan(scanner(), lopsided(), quality="fast")
    np.testing.assert_array_equal(plan.estimate(components=True).scatter, plan.estimate().scatter)


def first_order(setup, phantom, **settings):
    result = wambte.estimate(setup, phantom, components=True, **settings)
    return result.compton + result.rayleigh


def test_a_field_that_cuts_thin_plates_lights_the_right_mass():
    plates = np.zeros((64, 64, 64))
    plates[:, :, 3::8] = 1
    phantom = wambte.Phantom({wambte.water(): plates}, 1)
    setup = scanner(field=((-21, 9), (-40, 40)))  # Its edges run along two of the plates.
    every_voxel = first_order(setup, phantom, method="full", tolerance=0.03)
    sums = [first_order(setup, phantom, tolerance=0.03, seed=seed).sum() for seed in range(8)]
    assert np.mean(sums) == pytest.approx(every_voxel.sum(), rel=0.01)


def test_an_unlit_speck_of_dense_metal_does_not_round_the_rest():
    setup = scanner(spectrum=wambte.Spectrum.line(30), field=((-120, 120), (-20, 20)))
    speck = np.zeros(ball().shape)
    speck[0, 0, 0] = 22  # It leaves the foam under 4 counts in the rays' grid.
    alone, beside = (
        first_order(setup, wambte.Phantom({wambte.water(): 0.2 * ball(), LEAD: speck * there}, 6))
        for there in (0, 1)
    )
    assert rms(beside, alone) < 0.015


def test_the_primary_follows_beer_and_lambert():
    setup = scanner(offset_mm=(20, -7))
    slab = wambte.Phantom({ALUMINIUM: np.full((9, 3, 11), 2.7)}, (40, 5, 40))
    g_cm2 = 2.7 * 1.5 * np.hypot(np.hypot(*pixel_places(setup.detector)), 800) / 800
    signal = TUBE.photons * TUBE.energy_kev
    expected = (
        np.exp(-g_cm2[..., None] * ALUMINIUM.attenuation_cm2_g(TUBE.energy_kev)) @ signal / signal.sum()
    )
    np.testing.assert_allclose(mass_thickness(setup, slab)[0, 0], g_cm2, rtol=1e-4)
    np.testing.assert_allclose(wambte.primary(setup, slab, physics="paper")[0], expected, rtol=2e-4)


def test_the_open_beam_falls_with_the_cube_of_the_cosine_and_the_bowtie():
    bowtie = wambte.Bowtie(ALUMINIUM, [-10, 10], [0, 20])
    setup = scanner(spectrum=wambte.Spectrum.line(50), bowtie=bowtie)
    u, v = pixel_places(setup.detector)
    through = np.exp(-ALUMINIUM.attenuation_per_mm(50) * (10 + np.degrees(np.arctan(u / 800))))
    expected = through / np.hypot(np.hypot(u, v), 800) ** 3
    np.testing.assert_allclose(open_beam(setup), expected / expected.max(), rtol=1e-3)


def test_turning_and_mirroring_the_object_with_the_scanner_changes_nothing():
    phantom = lopsided()
    pairs = list(zip(phantom.materials, phantom.densities, strict=True))
    straight = wambte.estimate(scanner(angles=[20]), phantom).scatter
    turned = wambte.Phantom({m: np.rot90(d, -1, (1, 2)) for m, d in pairs}, 2.5)
    mirrored = wambte.Phantom({m: d[::-1, :, ::-1] for m, d in pairs}, 2.5)
    assert rms(wambte.estimate(scanner(angles=[110]), turned).scatter, straight) < 0.01
    assert rms(wambte.estimate(scanner(angles=[-20]), mirrored).scatter[:, ::-1, ::-1], straight) < 0.01
    assert rms(straight[:, ::-1, ::-1], straight) > 0.02  # Or the checks above could not fail.


def test_a_volume_lies_where_its_axes_put_it():
    phantom = lopsided()
    grid = wambte.VoxelGrid((40, 40, 40), 2.5, axes=((0, 0, -1), (1, 0, 0), (0, 1, 0)))
    stored = {
        m: d[::-1].transpose(1, 2, 0) for m, d in zip(phantom.materials, phantom.densities, strict=True)
    }
    setup = scanner([33], offset_mm=(0, 0.3))  # So that no ray runs along the face of a voxel.
    a, b = (wambte.estimate(setup, p, components=True) for p in (phantom, wambte.Phantom(stored, grid=grid)))
    np.testing.assert_allclose(a.primary, b.primary, rtol=1e-3)
    assert rms(a.scatter, b.scatter) < 0.01


def test_dividing_a_material_in_two_changes_nothing():
    twin = wambte.Material("twin", formula="H2O")
    one = wambte.estimate(scanner(), wambte.Phantom({wambte.water(): ball()}, 2.5))
    two = wambte.estimate(scanner(), wambte.Phantom({wambte.water(): 0.3 * ball(), twin: 0.7 * ball()}, 2.5))
    assert two.report["channels"] == 1
    assert rms(two.scatter, one.scatter) < 0.01


def test_the_scatter_of_two_half_fields_adds_up():
    whole, left, right = (
        wambte.estimate(scanner(field=(u, (-30, 50))), lopsided()).scatter
        for u in ((-70, 70), (-70, 9), (9, 70))
    )
    assert rms(left + right, whole) < 0.01


def many_materials():
    materials = [wambte.Material(formula=f) for f in ("Al", "Ti", "I", "Gd")]
    places = ((0.5, 0, 0), (-0.4, 0.3, 0.2), (0, -0.5, -0.3), (0, 0.3, 0.6))
    inserts = {
        m: d * ball(centre=c, radius=0.25)
        for m, d, c in zip(materials, (2, 1, 0.1, 0.1), places, strict=True)
    }
    return wambte.Phantom({wambte.water(): ball()} | inserts, 2)


def helix(setup):
    return replace(setup, geometry=replace(setup.geometry, angles_deg=[200], feed_mm_per_turn=40))


SMALL = {"columns": 48, "rows": 36, "pixel_mm": 5}
GRID = wambte.AntiScatterGrid(0.04, 0.15, 1.0, 700, LEAD, ALUMINIUM)
SCANNERS = {
    "tilted": scanner(tilt_deg=(12, -8, 25), offset_mm=(30, 10), **SMALL),
    "curved helix": helix(scanner(radius_mm=400, **SMALL)),
    "grid and bowtie": scanner(grid=GRID, bowtie=wambte.Bowtie(ALUMINIUM, [-8, 0, 8], [20, 1, 15]), **SMALL),
    "crossed grid": scanner(grid=replace(GRID, crossed=True, height_mm=0.6), **SMALL),
    "threshold": scanner(response=wambte.Response.counting(47), distances=(500, 620), **SMALL),
    "slit": scanner(field=((-120, 120), (-4, 4)), **SMALL),
}


@pytest.mark.parametrize("name", [*SCANNERS, "k edges"])
def test_monte_carlo_agrees(name):
    setup, phantom = (
        (SCANNERS[name], lopsided(2)) if name in SCANNERS else (scanner(**SMALL), many_materials())
    )
    solved, truth = (
        wambte.estimate(setup, phantom, **settings).scatter.reshape(6, 6, 8, 6).mean((1, 3))
        for settings in ({}, {"method": "monte-carlo", "tolerance": 0.015})
    )
    assert rms(solved, truth) < 0.013  # The tolerance, and the reference's noise on these blocks.


def test_two_beads_far_apart_scatter_as_each_alone():
    def multiple(*corners):
        density = np.zeros((100, 100, 100), np.float32)
        for corner in corners:
            density[(slice(corner, corner + 6),) * 3] = 2.7
        setup = scanner(columns=48, rows=48, pixel_mm=10)
        return wambte.estimate(setup, wambte.Phantom({ALUMINIUM: density}, 2), components=True).multiple.sum()

    assert multiple(0, 94) == pytest.approx(multiple(0) + multiple(94), rel=0.08)


def test_the_dim_edges_behind_a_grid_are_as_steady_as_the_tolerance():
    grid = wambte.AntiScatterGrid(0.04, 0.13, 1.2, 100, LEAD, ALUMINIUM)
    bowtie = wambte.Bowtie(ALUMINIUM, [-9, 0, 9], [11, 2, 11])
    setup = scanner(
        spectrum=wambte.Spectrum.line(30),
        distances=(70, 100),
        grid=grid,
        bowtie=bowtie,
        columns=64,
        rows=48,
        pixel_mm=0.5,
    )
    box = wambte.Phantom({wambte.water(): np.ones((40, 40, 40))}, 0.4)
    images = np.array([wambte.estimate(setup, box, seed=seed).scatter for seed in range(4)])
    assert images.min() < 0.1 * images.max()
    assert np.sqrt(np.mean(images.var(axis=0, ddof=1) / images.mean(axis=0) ** 2)) < 0.01


def test_the_higher_orders_differ_between_seeds_as_their_error_says():
    phantom = wambte.Phantom({wambte.water(): ball()}, 5)
    results = [wambte.estimate(scanner(**SMALL), phantom, seed=seed, components=True) for seed in range(8)]
    shares = np.array([result.multiple / results[0].scatter for result in results])
    said = np.mean([result.report["higher_order_error"] for result in results])
    assert np.sqrt(shares.var(axis=0, ddof=1).mean()) == pytest.approx(said, rel=0.5)


@pytest.mark.parametrize("angle", [0, 37])
def test_a_pencil_beam_scatters_again_in_proportion_to_its_area(angle):
    def per_mm2(half_mm):
        setup = scanner([angle], field=((-half_mm, half_mm),) * 2, **SMALL)
        result = wambte.estimate(setup, wambte.Phantom({wambte.water(): ball()}, 3), components=True)
        return result.multiple / (2 * half_mm) ** 2

    assert rms(per_mm2(5e-5), per_mm2(0.5)) < 0.05


def test_the_rim_of_an_opaque_core_is_resolved():
    """Blocks that are mostly lead look dark to the importances, though their plastic scatters."""
    core = np.zeros((80, 80, 80), np.float32)
    core[22:54, 25:64, 25:55] = 1
    phantom = wambte.Phantom({LEAD: 11.35 * core, wambte.water(): ball(80) * (1 - core)}, 0.73)
    setup = scanner([239.7], distances=(340, 980), columns=32, rows=24, pixel_mm=7)
    images = [wambte.estimate(setup, phantom, physics="paper", seed=seed).scatter for seed in range(4)]
    assert max(rms(image, np.mean(images, axis=0)) for image in images) < 0.006


def test_energy_groups_serve_the_oblique_rays_through_a_grid():
    """Beside a small part's shadow only the hardest photons of a soft spectrum pass the strips."""
    kev = np.arange(10.0, 39)
    photons = (39 / kev - 1) * np.exp(-0.2 * ALUMINIUM.attenuation_per_mm(kev))
    panel = wambte.Detector(48, 8, 0.8, (14, 0), grid=wambte.AntiScatterGrid(0.04, 0.13, 1.2, 120, LEAD))
    phantom = wambte.Phantom({wambte.water(): np.ones((12, 12, 12))}, 1.0)

    def edge(spectrum):
        setup = wambte.Scanner(wambte.Orbit(75, 120, [0]), panel, wambte.Source(spectrum))
        return wambte.estimate(setup, phantom, physics="paper").scatter[0, :, -1].mean()

    lines = [edge(wambte.Spectrum.line(energy)) for energy in kev]
    assert edge(wambte.Spectrum(kev, photons)) == pytest.approx(
        np.average(lines, weights=photons * kev), rel=0.01
    )


def test_a_metal_prism_of_one_long_voxel_is_not_split_without_end():
    rod = np.zeros((1, 700, 700), np.float32)
    rod[:, 340:360, 340:360] = 11.35
    blocks = wambte.Plan(scanner(), wambte.Phantom({LEAD: rod}, (0.3, 0.3, 210))).refinement(0)
    assert np.prod(blocks.grid.size) <= 700 * 700 * 64
