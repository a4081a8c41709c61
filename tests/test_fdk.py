from dataclasses import replace

import numpy as np
import pytest
import shadows
import wambte
from scipy import ndimage
from wambte import InputError, Reconstruction, Scan, _core

GRID = Reconstruction((64, 64, 20), (2.5, 2.5, 2.5), units="per_mm")
RANDOM = np.random.default_rng(4)


def fdk(scanner, reconstruction=GRID, ellipsoids=shadows.BODY, **keywords):
    scan = Scan(scanner, shadows.line_integrals(scanner, ellipsoids), values="line_integrals")
    return wambte.reconstruct(scan, reconstruction, **keywords)


def error_hu(volume, ellipsoids=shadows.BODY):
    """Averaged over a few voxels first, since point samples of a sharp edge leave ripples."""
    values, inside = shadows.truth(volume.grid, ellipsoids)
    error = ndimage.gaussian_filter((volume.values - values) * inside, (0, 1.5, 1.5))
    return float(1000 * np.abs(error)[inside].mean() / 0.02)


def from_vectors(scanner, change):
    vectors = scanner.vectors().copy()
    change(vectors)
    return replace(scanner, geometry=wambte.Trajectory(vectors))


def wobble(vectors):
    vectors[:, :2] += RANDOM.normal(0, 0.7, (len(vectors), 2, 3))


def turn_panel(vectors):
    vectors[:, 2], vectors[:, 3] = vectors[:, 3].copy(), -vectors[:, 2]


def mirror_columns(vectors):
    vectors[:, 2] *= -1


SCANNERS = {
    "full": shadows.scanner(),
    "clockwise": shadows.scanner(np.arange(50, -310, -3.0)),
    "uneven": shadows.scanner(np.r_[0:150:1.5, 150:360:4.0]),
    "shuffled": shadows.scanner(RANDOM.permutation(np.arange(0, 360, 3.0))),
    "more than a turn": shadows.scanner(np.arange(0, 450, 3.0)),
    "short": shadows.scanner(np.arange(270, 472, 2.0)),
    "short, clockwise": shadows.scanner(np.arange(20, -230, -2.0)),
    "half-fan": shadows.scanner(columns=56, offset_mm=(60, 0)),
    "half-fan, other side": shadows.scanner(columns=56, offset_mm=(-60, 6)),
    "half-fan by beam offset": shadows.scanner(columns=56, beam_offset_mm=40),
    "short, offset": shadows.scanner(np.arange(0, 210, 2.0), columns=110, offset_mm=(40, 0)),
    "tilted": shadows.scanner(tilt_deg=(6, -8, 4)),
    "turned about z": shadows.scanner(tilt_deg=(0, 12, 0)),
    "curved": shadows.scanner(radius_mm=500),
    "wobbly": from_vectors(shadows.scanner(), wobble),
    "panel on its side": from_vectors(shadows.scanner(columns=40, rows=96), turn_panel),
    "mirrored columns": from_vectors(shadows.scanner(np.arange(0, 210, 2.0)), mirror_columns),
}


@pytest.mark.parametrize("name", SCANNERS)
def test_every_circular_scan_gives_the_object(name):
    """FDK is exact for what does not change along z. The ball off the orbit's plane adds the cone's error."""
    rod = shadows.BODY[:1]
    exact = error_hu(fdk(SCANNERS[name], replace(GRID, size=(64, 64, 3)), rod), rod)
    with_ball = error_hu(fdk(SCANNERS[name]))
    assert exact < 0.5
    assert with_ball < 3


@pytest.mark.parametrize("slice_mm", [0.7, 3.9, 5.0, 11.0])
@pytest.mark.parametrize("isa", _core.supported_isas())
def test_instruction_sets_and_slice_thicknesses_keep_a_ramp_along_z(isa, slice_mm, monkeypatch):
    """A long cylinder whose line integrals grow with the row: row groups and windows must not shift it."""
    monkeypatch.setenv("WAMBTE_ISA", isa)
    scanner = shadows.scanner(np.arange(0, 360, 6.0), columns=61, rows=77)
    rod = [((0, 0, 0), (40, 40, shadows.LONG), 0.02)]
    frames = shadows.line_integrals(scanner, rod) * (1 + 0.01 * (np.arange(77) - 38))[:, None]
    grid = Reconstruction((19, 17, int(100 / slice_mm)), (2, 2, slice_mm), units="per_mm")
    volume = wambte.reconstruct(Scan(scanner, frames, values="line_integrals"), grid)
    z = volume.grid.origin_mm[2] + slice_mm * np.arange(grid.size[2])
    np.testing.assert_allclose(volume.values.mean(axis=(1, 2)), 0.02 * (1 + 0.01 * z / 2), rtol=3e-3)


def test_instruction_sets_agree_in_a_cone_so_wide_that_it_takes_every_path(monkeypatch):
    scanner = replace(shadows.scanner(), geometry=wambte.Orbit(110, 220, np.arange(0, 360, 6.0)))
    frames = RANDOM.random(scanner.shape, np.float32)
    volumes = []
    for isa in _core.supported_isas():
        monkeypatch.setenv("WAMBTE_ISA", isa)
        grid = Reconstruction((45, 45, 21), 2.9, units="per_mm")
        volumes.append(wambte.reconstruct(Scan(scanner, frames, values="line_integrals"), grid).values)
    assert np.abs(np.array(volumes) - volumes[0]).max() < 1e-3 * volumes[0].std()


def test_threads_and_chunks_do_not_change_a_bit():
    scanner, grid = SCANNERS["half-fan"], wambte.VoxelGrid((40, 37, 9), 4)
    frames, results = shadows.line_integrals(scanner), []
    for threads, chunk in ((1, 120), (3, 7)):
        core = _core.Fdk(scanner, grid, "ramp", 0.02, 0, 0, threads, "auto", "cpu")
        for first in range(0, 120, chunk):
            core.add(frames[first : first + chunk], None)
        results.append(core.finish())
    assert np.array_equal(*results)


def test_the_core_refuses_too_few_too_many_and_non_finite_frames():
    scanner = shadows.scanner(np.arange(0, 360, 30.0))
    core = _core.Fdk(scanner, wambte.VoxelGrid((8, 8, 2), 4), "ramp", 0, 0, 0, 1, "auto", "cpu")
    frames = np.full(scanner.shape, np.nan, np.float32)
    core.add(frames[:5], None)
    with pytest.raises(InputError, match="only 5 frames"):
        core.finish()
    with pytest.raises(InputError, match="more frames"):
        core.add(frames, None)
    core.add(frames[5:], None)
    with pytest.raises(InputError, match="NaN"):
        core.finish()


def test_a_truncated_cylinder_is_continued():
    wide = [((0, 0, 0), (120, 120, shadows.LONG), 0.0206)]
    grid = Reconstruction((48, 48, 2), 2.5, units="per_mm")
    assert error_hu(fdk(SCANNERS["full"], grid, wide), wide) < 10
    assert error_hu(fdk(SCANNERS["full"], replace(grid, extend=False), wide), wide) > 50


def test_pixels_behind_the_collimator_are_not_used():
    scanner = shadows.scanner(field_mm=((-120, 126), (-42, 45)))
    frames = shadows.line_integrals(scanner)
    frames[:, :6] = frames[:, 35:] = frames[..., :8] = frames[..., 90:] = 9
    assert error_hu(wambte.reconstruct(Scan(scanner, frames, values="line_integrals"), GRID)) < 2


def test_the_default_grid_is_the_field_of_view_and_outside_it_is_zero():
    volume = fdk(SCANNERS["full"], Reconstruction(units="per_mm"))
    assert volume.grid.size == (95, 95, 40)
    np.testing.assert_allclose(volume.grid.voxel_mm, 2, rtol=1e-6)
    assert not volume.values[:, :8, :8].any()
    tall = fdk(SCANNERS["full"], Reconstruction((4, 4, 12), 10, centre_mm=(8, -5, 0), units="per_mm"))
    assert np.flatnonzero(tall.values.any(axis=(1, 2))).tolist() == list(range(2, 10))


def test_windows_lower_the_noise_in_order():
    scanner = SCANNERS["full"]
    scan = Scan(scanner, RANDOM.normal(0, 0.01, scanner.shape), values="line_integrals")
    names = ("ramp", "shepp-logan", "cosine", "hann")
    noise = [wambte.reconstruct(scan, replace(GRID, filter=name)).values.std() for name in names]
    assert (np.diff(noise) < 0).all()
    assert error_hu(fdk(scanner, replace(GRID, filter="hann"))) < 2


def test_beam_hardening_correction_flattens_water_behind_a_bowtie_and_hu_put_it_at_zero():
    spectrum = wambte.Spectrum(np.array([35.0, 50, 70, 100]), np.array([3.0, 4, 2, 1]))
    bowtie = wambte.Bowtie(wambte.Material(formula="Al"), np.array([-9, 0, 9.0]), np.array([20, 0, 20.0]))
    rod = [((0, 0, 0), (75, 75, shadows.LONG), 1.0)]
    for source in (wambte.Source(spectrum), wambte.Source(spectrum, bowtie=bowtie)):
        scanner = replace(SCANNERS["full"], source=source)
        fan_deg = np.degrees(np.arctan((np.arange(96) - 47.5) * 3 / 900))
        filter_mm = np.abs(fan_deg) * 20 / 9 * (source.bowtie is not None)
        energy = spectrum.energy_kev
        beam = (
            spectrum.photons
            * energy
            * np.exp(-np.outer(filter_mm, bowtie.material.attenuation_per_mm(energy)))
        )
        through = np.exp(
            -shadows.line_integrals(scanner, rod)[..., None] * wambte.water().attenuation_per_mm(energy)
        )
        scan = Scan(scanner, (through * beam).sum(-1), flat=np.tile(beam.sum(-1), (40, 1)))
        flat = wambte.reconstruct(scan, Reconstruction((64, 64, 2), 2.5, beam_hardening="water"))
        inside = shadows.truth(flat.grid, rod)[1]
        assert np.abs(flat.values[inside]).mean() < 2
        if source.bowtie is None:
            cupped = wambte.reconstruct(scan, Reconstruction((64, 64, 2), 2.5)).values
            assert abs(cupped[inside].mean()) < 8
            assert cupped[0, 32, 32] < -15


@pytest.mark.parametrize(
    ("geometry", "detector", "reason"),
    [
        (wambte.Orbit(600, 900, np.arange(0, 720, 6.0), feed_mm_per_turn=40), {}, "helix"),
        (wambte.Orbit(600, 900, np.arange(0, 120, 3.0)), {}, "covers 120 degrees"),
        (wambte.Orbit(600, 900, np.linspace(0, 2 * np.pi, 90)), {}, "radians"),
        (wambte.Orbit(600, 900, np.r_[0:100:2.0, 180:280:2.0]), {}, "gap of 82 degrees"),
        (wambte.Orbit(600, 900, [0, 90]), {}, "fewer than 3"),
        (wambte.Orbit(600, 900, [5, 5, 5, 5]), {}, "does not go round"),
        (
            wambte.Orbit(600, 900, np.arange(0, 360, 6.0)),
            {"offset_mm": (200, 0)},
            "axis is not on the detector",
        ),
    ],
)
def test_paths_that_fdk_cannot_do_are_refused_by_name(geometry, detector, reason):
    scanner = replace(shadows.scanner(**detector), geometry=geometry)
    with pytest.raises(InputError, match=reason):
        wambte.reconstruct(Scan(scanner, np.zeros(scanner.shape), values="line_integrals"))


def test_an_arc_short_of_the_fan_is_a_warning(caplog):
    fdk(shadows.scanner(np.arange(0, 184, 4.0)))
    assert "less than 180 and the fan's 18" in caplog.text


def test_a_size_past_the_memory_is_refused_before_a_frame_is_read(monkeypatch):
    class Unread:
        shape = SCANNERS["full"].shape

        def __getitem__(self, views):
            raise AssertionError

    monkeypatch.setattr("wambte.system.files.memory_bytes", lambda: 2**30)
    scan = Scan(SCANNERS["full"], Unread(), values="line_integrals")
    for function in (wambte.reconstruct, wambte.correct):
        with pytest.raises(InputError, match=r"GB of memory.*reconstruction\.size"):
            function(scan, Reconstruction((1200, 1200, 1200)))


def test_progress_rises_to_one_and_can_stop_the_work():
    seen = []
    fdk(SCANNERS["full"], progress=seen.append)
    assert seen == sorted(seen)
    assert seen[-1] == 1

    def stop(done):
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        fdk(SCANNERS["full"], progress=stop)
