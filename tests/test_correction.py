"""Whole corrections. Their scatter is from Monte Carlo, stored by data/make_scatter.py."""

import json
from dataclasses import replace
from functools import cache

import numpy as np
import pytest
import wambte
from data import make_scatter
from wambte import InputError, Reconstruction, Scan
from wambte.correction.fitting import fit_object
from wambte.solve.direct import mass_thickness, open_beam

QUICK = {"quality": "fast"}
HEAD = Reconstruction((48, 48, 20), 4.0, solved_views=8)
load = cache(make_scatter.load)


def case(name, views=slice(None)):
    scanner, phantom, primary, scatter = load(name)
    return scanner.select(views), phantom, primary[views], scatter[views]


def errors_hu(scanner, primary, scan, reconstruction, **keywords):
    """Mean absolute errors in the object, against the scatter-free volume: before, after, and the result."""
    plain = replace(reconstruction, prior=None, prior_rotation_deg=0, prior_shift_mm=0)
    ideal = wambte.reconstruct(Scan(scanner, primary, flat=1), plain).values
    result = wambte.correct(scan, reconstruction, **QUICK | keywords)
    before, after = (
        float(np.abs(volume.values - ideal)[ideal > -500].mean())
        for volume in (wambte.reconstruct(scan, plain), result.volume)
    )
    print(f"{before:.1f} HU before, {after:.1f} after;", result.report)
    return before, after, result


def test_a_short_scan():
    scanner, _, primary, scatter = case("head", slice(10, 61))
    before, after, result = errors_hu(scanner, primary, Scan(scanner, primary + scatter, flat=1), HEAD)
    assert before > 100
    assert after < 2.6
    assert result.report["scan_type"] == "short"
    assert result.report["converged"]
    assert result.report["warnings"] == []
    json.dumps(result.report, allow_nan=False)
    # The projections lack the scatter, and nothing else has changed.
    np.testing.assert_allclose(np.exp(-result.projections) + result.scatter, primary + scatter, rtol=1e-5)
    assert result.preview.after.values.mean() > result.preview.before.values.mean()


def test_a_truncated_body_behind_a_bowtie_that_only_the_flat_shows():
    scanner, _, primary, scatter = case("wide_body")
    flat, bare = 1e4 * open_beam(scanner), replace(scanner, source=wambte.Source(scanner.source.spectrum))
    scan = Scan(bare, (primary + scatter) * flat, flat=flat, bowtie_material=make_scatter.ALUMINIUM)
    grid = Reconstruction((44, 44, 16), 5.0, solved_views=12, water_per_mm=0.02)
    before, after, result = errors_hu(scanner, primary, scan, grid)
    assert before > 60
    assert after < 2.4
    assert result.report["converged"]


def test_a_part_far_wider_than_the_field_warns_only_of_a_wrong_geometry():
    """FDK alone gives an outline whose signal is 10 % from the measured one."""
    block = np.full((12, 14, 19), 2.699, np.float32)
    block[2:9, 3:6, 3:16] = block[:, 8:11, 5:8] = 0
    phantom = wambte.Phantom({make_scatter.ALUMINIUM: block}, 5.4)
    orbit, source = wambte.Orbit(150, 600, np.arange(0, 360, 6)), wambte.Source(wambte.Spectrum.line(100))
    scanner = wambte.Scanner(orbit, wambte.Detector(48, 16, 5.6), source)
    made = wambte.simulate(scanner, phantom, solved_views=12, **QUICK)
    grid = made.reconstruction(size=(8, 8, 4), solved_views=12)
    result = wambte.correct(made.scan(), grid, **QUICK)
    assert result.report["warnings"] == []
    assert result.scatter.mean() == pytest.approx(made.scatter.mean(), rel=0.08)

    shifted = replace(scanner, detector=replace(scanner.detector, offset_mm=(25, 0)))
    scan, grid = replace(made.scan(), scanner=shifted), replace(grid, solved_views=4, max_iterations=3)
    assert any("modelled signal" in text for text in wambte.correct(scan, grid, **QUICK).report["warnings"])


def test_steel_and_aluminium_inside_plastic():
    scanner, _, primary, scatter = case("steel_in_plastic")
    materials = (make_scatter.PLASTIC, make_scatter.STEEL, make_scatter.ALUMINIUM)
    grid = Reconstruction((56, 56, 44), 1.8, materials=materials, solved_views=8)
    before, after, result = errors_hu(scanner, primary, Scan(scanner, primary + scatter, flat=1), grid)
    assert before > 60
    assert after < 4
    assert result.report["converged"]
    assert result.report["bulk"] == {"material": "PMMA", "relative_density": pytest.approx(1, abs=0.04)}


def test_a_noisy_scan_with_dead_pixels():
    """The reference has the same noise, so that the error is the correction's and the mending's alone."""
    scanner, _, primary, scatter = case("head")
    random = np.random.default_rng(1)
    gain = random.uniform(0.9, 1.1, scanner.shape[1:])
    photons = random.poisson(4e4 * gain * (primary + scatter))
    counts, flat = (photons + 100).astype(np.uint16), 4e4 * gain + 100
    dead = random.random(gain.shape) < 0.005
    dead[:, 27] = True
    counts[:, dead] = flat[dead] = 100
    counts[5, 16, 30], counts[50, 9, 40] = 65535, 0
    noisy_primary = photons / (4e4 * gain) - scatter
    before, after, result = errors_hu(
        scanner, noisy_primary, Scan(scanner, counts, flat=flat, dark=100), HEAD
    )
    assert before > 100
    assert after < 7.5
    mended = {"dead": 90 * dead.sum(), "not_finite": 0, "zero": 0, "negative": 1, "saturated": 1}
    assert result.report["mended_pixels"] == mended


def test_scatter_ten_times_the_primary_converges_and_too_few_iterations_say_so():
    scanner, _, primary, scatter = case("thick_body", slice(0, None, 2))
    assert (scatter / primary)[:, 22, 32].max() > 10
    scan, grid = Scan(scanner, primary + scatter, flat=1), Reconstruction((50, 50, 20), 8.0, solved_views=8)
    before, after, result = errors_hu(scanner, primary, scan, grid)
    assert before > 200
    assert after < 16
    assert result.report["converged"]
    assert result.report["scatter_to_primary"]["p99"] > 10

    report = wambte.correct(scan, replace(grid, max_iterations=1, solved_views=2), **QUICK).report
    assert not report["converged"]
    assert "did not converge" in report["warnings"][0]


def test_a_moved_prior_and_sinks():
    scanner, phantom, primary, scatter = case("head", slice(0, None, 2))
    # A quarter turn about z and a shift, which the transform must undo.
    turned = {m: np.rot90(d, 1, (1, 2)) for m, d in zip(phantom.materials, phantom.densities, strict=True)}
    grid = wambte.VoxelGrid((48, 42, 76), 4.0)
    prior = wambte.Phantom(turned, grid=wambte.VoxelGrid(grid.size, 4.0, np.add(grid.origin_mm, (30, 0, 0))))
    reconstruction = replace(HEAD, prior=prior, prior_rotation_deg=(0, 0, 90), prior_shift_mm=(0, -30, 0))
    scan, written = Scan(scanner, primary + scatter, flat=1), []

    class Sink:
        def __setitem__(self, views, frames):
            written.extend(zip(range(views.start, views.stop), frames.copy(), strict=True))

    _, after, result = errors_hu(
        scanner, primary, scan, reconstruction, scatter_out=Sink(), keep_projections=False
    )
    assert after < 2.4
    assert result.report["model_mismatch"] < 0.01
    assert result.projections is None
    assert result.scatter is None
    assert [view for view, _ in written] == list(range(45))
    assert np.mean([frame for _, frame in written]) == pytest.approx(scatter.mean(), rel=0.03)

    misplaced = wambte.correct(scan, replace(HEAD, prior=prior, solved_views=2), **QUICK)
    assert "prior's position" in misplaced.report["warnings"][0]


def test_a_helix_takes_a_prior_in_hu_or_the_users_reconstructor():
    hu = wambte.Volume(
        np.pad(np.zeros((20, 10, 14)), 3, constant_values=-1000), wambte.VoxelGrid((20, 16, 26), 8)
    )
    phantom, flat_scanner = wambte.hu.phantom_from_hu(hu), case("head")[0]
    scanner = replace(
        flat_scanner, geometry=wambte.Orbit(800, 1100, np.arange(-360, 360, 15), feed_mm_per_turn=60)
    )
    truth = wambte.estimate_interpolated(scanner, phantom, 16, components=True, **QUICK)
    scan = Scan(scanner, truth.primary + truth.scatter, flat=1)
    with pytest.raises(InputError, match=r"helix.*prior"):
        wambte.correct(scan)
    result = wambte.correct(scan, Reconstruction(prior=hu, solved_views=16), **QUICK)
    assert result.volume is None
    assert "no volume" in result.report["warnings"][0]
    np.testing.assert_allclose(result.projections, -np.log(truth.primary), atol=0.01)

    def oracle(lines, scanner, grid):
        """The true shape, at the attenuation that fits the data."""
        unit = mass_thickness(scanner, phantom).sum(axis=0)
        inside = [
            np.clip((half - np.abs(first + pitch * np.arange(count))) / pitch + 0.5, 0, 1)
            for half, first, pitch, count in zip(
                (56, 40, 80), grid.origin_mm, grid.voxel_mm, grid.size, strict=True
            )
        ]
        return np.einsum("x,y,z->zyx", *inside) * (0.1 * np.sum(lines * unit) / np.sum(unit**2))

    result = wambte.correct(
        scan, Reconstruction((8, 8, 8), 20, solved_views=16), reconstructor=oracle, **QUICK
    )
    assert result.report["scan_type"] == "user"
    assert result.scatter.mean() == pytest.approx(truth.scatter.mean(), rel=0.03)
    with pytest.raises(InputError, match="grid's shape"):
        wambte.correct(scan, reconstructor=lambda *_: np.zeros(3))


def test_an_extra_object_counts_once_inside_the_field_and_scatters_from_outside_it():
    water, plastic = wambte.water(), make_scatter.PLASTIC
    scanner = replace(case("head", slice(0, None, 2))[0], detector=wambte.Detector(40, 24, 5.0))
    body, couch = np.zeros((2, 40, 30, 50), np.float32)
    body[:, 10:22, 19:31], couch[:, 5:9] = 1, 1.19
    truth = wambte.estimate_interpolated(
        scanner, wambte.Phantom({water: body, plastic: couch}, 6), 12, components=True, **QUICK
    )
    grid = Reconstruction((24, 24, 8), 6, extra=wambte.Phantom({plastic: couch}, 6), solved_views=12)
    result = wambte.correct(Scan(scanner, truth.primary + truth.scatter, flat=1), grid, **QUICK)
    assert np.abs(result.scatter / truth.scatter - 1).mean() < 0.04


def test_rays_that_metal_stops_give_finite_values_and_a_warning():
    scanner, _, primary, scatter = case("head", slice(0, None, 2))
    blocked = primary.copy()
    blocked[:, 12:20, 29:35] = 0
    counts = blocked + scatter
    counts[::9, 12:20, 29:35] = 0
    result = wambte.correct(
        Scan(scanner, counts, flat=1), replace(HEAD, solved_views=4, max_iterations=4), **QUICK
    )
    assert all(np.isfinite(a).all() for a in (result.volume.values, result.projections, result.scatter))
    assert result.report["starved_share"] > 0
    assert any("behind metal" in warning for warning in result.report["warnings"])


def test_a_wrong_spectrum_or_offset_is_a_warning():
    scanner, _, primary, scatter = case("head", slice(0, None, 2))
    soft = replace(scanner, source=wambte.Source(wambte.Spectrum.line(35)))
    shifted = replace(scanner, detector=replace(scanner.detector, offset_mm=(25, 0)))
    for wrong, word in ((soft, "check the spectrum"), (shifted, "geometry")):
        scan = Scan(wrong, primary + scatter, flat=1)
        report = wambte.correct(scan, replace(HEAD, solved_views=4, max_iterations=3), **QUICK).report
        assert any(word in warning and "converge" not in warning for warning in report["warnings"]), report


@pytest.mark.parametrize(("height_mm", "warned"), [(40, False), (200, True)])
def test_a_beam_past_the_detector_warns_if_the_object_goes_on_there(height_mm, warned):
    """With 8 views of a truncated object, which are also too few to fit it in subsets."""
    source = wambte.Source(wambte.Spectrum.line(60), field_mm=((-60, 60), (-120, 120)))
    scanner = wambte.Scanner(
        wambte.Orbit(600, 900, np.arange(0, 360, 45)), wambte.Detector(20, 20, 6), source
    )
    phantom = wambte.Phantom({wambte.water(): np.ones((1, 1, 1))}, (100, 100, height_mm))
    scan = wambte.simulate(scanner, phantom, solved_views=4, **QUICK).scan()
    report = wambte.correct(scan, Reconstruction((8, 8, 8), solved_views=4, max_iterations=2), **QUICK).report
    assert any("lights 40 mm of the object past" in text for text in report["warnings"]) == warned


def test_a_scan_of_nothing_has_no_scatter():
    scanner = case("head", slice(0, None, 6))[0]
    result = wambte.correct(Scan(scanner, np.ones(scanner.shape), flat=1), HEAD, **QUICK)
    assert result.scatter.max() < 1e-6
    np.testing.assert_allclose(result.volume.values, -1000, atol=0.1)
    json.dumps(result.report, allow_nan=False)


def test_the_loop_alone_gives_an_object_that_explains_the_scan_and_scatter_can_be_scaled():
    scanner, _, primary, scatter = case("head", slice(0, None, 2))
    fitted = fit_object(Scan(scanner, primary + scatter / 2, flat=1, scatter_scale=0.5), HEAD, **QUICK)
    assert fitted.report["converged"]
    assert fitted.scatter.mean() == pytest.approx(scatter.mean() / 2, rel=0.03)
    again = wambte.primary(fitted.scanner, fitted.phantom)[:, fitted.lit[0], fitted.lit[1]]
    # The model interpolates between voxels, where the solver's rays see boxes.
    assert np.abs(again / fitted.modelled_primary - 1).mean() < 0.015
    assert np.log(again).mean() == pytest.approx(np.log(fitted.modelled_primary).mean(), rel=0.002)
    assert np.abs((again + fitted.modelled_scatter) / fitted.measured - 1).mean() < 0.05


@pytest.mark.parametrize("method", ["coarse", "full", "single-material", "kernel", "monte-carlo"])
def test_every_method_corrects(method):
    source = wambte.Source(wambte.Spectrum.line(60))
    scanner = wambte.Scanner(
        wambte.Orbit(600, 900, np.arange(0, 360, 15)), wambte.Detector(16, 12, 12), source
    )
    made = wambte.simulate(scanner, wambte.Phantom({wambte.water(): np.ones((1, 1, 1))}, 64), solved_views=8)
    grid = Reconstruction((8, 8, 8), solved_views=3, max_iterations=3)
    result = wambte.correct(made.scan(), grid, method=method, tolerance=0.1)
    assert result.report["solver"]["method"] == method
    assert result.scatter.mean() == pytest.approx(made.scatter.mean(), rel=0.3)
