"""Reading counts: calibration, mending, glare, the bowtie in a flat, and removing scatter."""

from dataclasses import replace

import numpy as np
import pytest
import shadows
import wambte
from scipy import ndimage
from wambte import Glare, InputError, Reconstruction, Scan, _core
from wambte.correction.frames import _on_the_cpu, readout, whole_scanner
from wambte.solve.direct import open_beam

SCANNER = shadows.scanner(np.arange(0, 360, 18.0), columns=37, rows=21)
RANDOM = np.random.default_rng(7)
# Linear in both directions, so that interpolation gives it back exactly.
TRUE = np.broadcast_to(0.2 + 0.01 * np.arange(37) + 0.005 * np.arange(21)[:, None], SCANNER.shape)
FLAT = 1000 * RANDOM.uniform(0.9, 1.1, (21, 37))


def fractions(scan, views):
    frames, _, report = _core.read_fractions(readout(scan), scan.scanner, views, _on_the_cpu(None))
    return frames, report


def read(projections, scanner=SCANNER, **keywords):
    return fractions(Scan(scanner, projections, **keywords), range(len(projections)))


def test_dark_flat_and_tube_output_are_taken_out():
    dark, output = RANDOM.uniform(90, 110, (3, 21, 37)), RANDOM.uniform(0.5, 2, 20)
    counts = TRUE * FLAT * output[:, None, None] + dark.mean(axis=0)
    flats = np.array([0.9 * FLAT, 1.1 * FLAT]) + dark.mean(axis=0)
    found, report = read(counts, flat=flats, dark=dark, tube_output=output)
    np.testing.assert_allclose(found, TRUE, rtol=1e-5)
    assert not any(report["mended_pixels"].values())


def test_flats_follow_the_angle():
    level = np.interp(SCANNER.geometry.angles_deg, [30, 120, 300], [1, 2, 1.5], period=360)[:, None, None]
    flats = np.array([2 * FLAT, FLAT, 1.5 * FLAT])
    as_vectors = replace(SCANNER, geometry=wambte.Trajectory(SCANNER.vectors()))
    for scanner in (SCANNER, as_vectors):
        found, _ = read(TRUE * FLAT * level, scanner, flat=flats, flat_angles_deg=[120, 30, -60])
        np.testing.assert_allclose(found, TRUE, rtol=1e-5)
    np.testing.assert_allclose(read(TRUE * FLAT * level, flat=FLAT * level)[0], TRUE, rtol=1e-5)


def test_bad_pixels_are_mended_and_counted_and_the_input_is_left_alone():
    counts, flat, marked = (TRUE * FLAT).astype(np.float32), FLAT.copy(), np.zeros((21, 37), bool)
    counts[0, 3, 3], counts[1, 4, 4], counts[2, 5, 5], counts[3, 6, 6] = np.nan, np.inf, 0, -4
    counts[19, 7, 7] = 5000
    flat[10, 20], flat[12, 30], counts[:, 12, 30] = 0, 30, 30
    marked[15, 8:11], counts[:, 15, 8:11] = True, 777
    before = counts.copy()
    found, report = read(counts, flat=flat, saturation=4095, dead_pixels=marked)
    np.testing.assert_allclose(found, TRUE, rtol=1e-5)
    assert report["mended_pixels"] == {"dead": 100, "not_finite": 2, "zero": 1, "negative": 1, "saturated": 1}
    assert np.array_equal(counts, before, equal_nan=True)


def test_a_dead_column_is_bridged():
    flat = FLAT.copy()
    flat[:, 11:13] = np.nan
    np.testing.assert_allclose(read(TRUE * FLAT, flat=flat)[0], TRUE, rtol=1e-5)


def test_patches_with_no_signal_stay_dark_and_saturated_ones_stay_bright():
    counts = np.round(TRUE * 1000).astype(np.uint16)
    counts[4, 5:15, :9], counts[5, :, 30:] = 0, 65535
    found, report = read(counts, flat=1000)
    assert found[4, 7:13, :7] == pytest.approx(0.2)
    assert found[5, :, 30:] == pytest.approx(65.535)
    assert report["mended_pixels"]["saturated"] == 7 * 21
    assert "no signal" in report["warnings"][0]


def test_a_clipped_open_beam_is_not_read_as_matter():
    true = np.ones(SCANNER.shape)
    true[:, 6:15, 10:25] = 0.3
    found, _ = read(np.minimum(true * 1e5, 65535).astype(np.uint16), flat=1e5)
    np.testing.assert_allclose(found, true, rtol=1e-4)


def test_a_blank_frame_is_an_error_that_names_it():
    counts = TRUE * FLAT
    counts[17] = 0
    with pytest.raises(InputError, match="view 17 has no usable pixel"):
        read(counts, flat=FLAT)
    with pytest.raises(InputError, match="swapped"):
        read(counts, flat=100, dark=FLAT)


def test_glare_is_deconvolved():
    def with_glare(signal):
        blurs = [
            ndimage.gaussian_filter(signal, (0, s / 3, s / 3), mode="constant", truncate=6) for s in (4, 20)
        ]
        return 0.88 * signal + 0.08 * blurs[0] + 0.04 * blurs[1]

    true = np.ones(SCANNER.shape)
    true[:, 6:15, 10:25] = 0.05
    counts, flat = with_glare(true * FLAT), with_glare(FLAT[None])[0]
    assert read(counts, flat=flat)[0][0, 10, 17] > 0.065
    found, _ = read(counts, flat=flat, glare=Glare([0.08, 0.04], [4, 20]))
    np.testing.assert_allclose(found, true, rtol=4e-3)


def test_lag_is_removed_from_the_light_in_any_views_that_are_asked_for():
    true, output = RANDOM.uniform(0.05, 1, SCANNER.shape), RANDOM.uniform(0.5, 2, 20)
    light, shares, decay = true * FLAT * output[:, None, None], np.array([0.06, 0.02]), np.array([0.7, 9])
    a = np.exp(-1 / decay)
    response = [1 - shares.sum(), *(np.sum(shares * (1 - a) * a**m) for m in range(200))]
    counts = np.array([sum(h * light[max(n - m, 0)] for m, h in enumerate(response)) for n in range(20)])
    scan = Scan(SCANNER, counts, flat=FLAT, tube_output=output, lag=wambte.Lag(shares, decay))
    np.testing.assert_allclose(fractions(scan, [17, 0, 4])[0], true[[17, 0, 4]], rtol=1e-4)


def test_rings_go_and_the_edges_of_a_centred_tube_and_wire_stay():
    scanner, u = shadows.scanner(np.arange(0, 360, 6.0), columns=200, rows=24), np.arange(200) - 99.5

    def chord(radius):
        return 2 * np.sqrt(np.maximum(radius**2 - u**2, 0))

    lines = 0.01 * chord(80.3) + 0.04 * (chord(41.2) - chord(39.9)) + 0.2 * chord(0.9)
    true = np.broadcast_to(np.exp(-lines), scanner.shape)
    np.testing.assert_allclose(read(true, scanner, flat=1, remove_rings=True)[0], true, rtol=1e-3)

    errors = RANDOM.normal(0, 0.003, (24, 200)) + RANDOM.normal(0, 0.003, 200)
    errors[:, [30, 75, 76, 150]] += [0.05, -0.04, -0.04, 0.03]
    left = np.log(read(true * np.exp(errors), scanner, flat=1, remove_rings=True)[0][0] / true[0])
    assert np.abs(left[:, [30, 75, 76, 150]]).mean() < 0.004
    # What the ramp filter makes rings of is the difference between neighbours.
    assert np.diff(left).std() < 0.45 * np.diff(errors).std()
    assert np.abs(left.mean(axis=0)).max() < 0.015


def test_the_bowtie_is_inferred_from_the_flat():
    aluminium, angles = wambte.Material(formula="Al"), np.linspace(-12, 12, 97)
    source = wambte.Source(wambte.Spectrum(np.array([30.0, 60, 100]), np.array([2.0, 3, 1])))
    plain = replace(shadows.scanner([0, 90], columns=128, pixel_mm=1.5, offset_mm=(70, 0)), source=source)
    bowtie = wambte.Bowtie(aluminium, angles, 0.25 * angles**2)
    flat = open_beam(replace(plain, source=replace(source, bowtie=bowtie))) * RANDOM.normal(500, 2, (40, 128))
    flat[:, 50] = 0
    found = whole_scanner(
        Scan(plain, np.ones(plain.shape), flat=flat, bowtie_material=aluminium)
    ).source.bowtie
    assert found.fan_angle_deg[0] < -10
    np.testing.assert_allclose(found.thickness_mm, 0.25 * found.fan_angle_deg**2, atol=0.1)
    with pytest.raises(InputError, match="flat is level"):
        whole_scanner(Scan(plain, np.ones(plain.shape), flat=open_beam(plain), bowtie_material=aluminium))


@pytest.mark.parametrize("isa", _core.supported_isas())
def test_removing_scatter_is_exact_or_clamped_and_always_finite(isa):
    measured = RANDOM.uniform(0.01, 1.2, (3, 5, 37)).astype(np.float32)
    scatter = measured * RANDOM.uniform(0, 0.9, measured.shape).astype(np.float32)
    expected = -np.log(measured - scatter)
    scatter[0, 0, :4], expected[0, 0, :4] = (
        [2, np.inf, np.nan, measured[0, 0, 3]],
        -np.log(0.01 * measured[0, 0, :4]),
    )
    measured[2, 4, -4:], expected[2, 4, -4:] = [0, -1, np.nan, np.inf], -np.log(1e-7)
    assert _core.remove_scatter(measured, scatter, (0, 37, 0, 5), 2, isa) == 8
    np.testing.assert_allclose(measured, expected, atol=3e-6)


def test_resizing_keeps_the_mean_and_straight_lines():
    noise, small = RANDOM.random((2, 21, 37), np.float32), np.empty((2, 8, 10), np.float32)
    _core.resize_frames(noise, small, 1)
    assert small.mean() == pytest.approx(noise.mean())
    large = np.empty((1, 63, 111), np.float32)
    _core.resize_frames(TRUE[:1], large, 1)
    expected = 0.2 + 0.01 * (np.arange(111) - 1) / 3 + 0.005 * (np.arange(63)[:, None] - 1) / 3
    np.testing.assert_allclose(large[0], expected, rtol=1e-5)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Scan(SCANNER, TRUE), "counts need a flat"),
        (lambda: Scan(SCANNER, TRUE[1:], flat=1), "19 frames for 20 angles"),
        (lambda: Scan(SCANNER, TRUE.transpose(0, 2, 1), flat=1), "swapped"),
        (lambda: Scan(SCANNER, TRUE, flat=FLAT.T), "flat has the shape"),
        (lambda: Scan(SCANNER, TRUE, flat=1, values="line_integrals"), "flat has no use"),
        (lambda: Scan(SCANNER, TRUE, flat=1, tube_output=[1, 2]), "each of the 20 views"),
        (lambda: Scan(SCANNER, TRUE, flat=FLAT, flat_angles_deg=[0, 9]), "one frame for each angle"),
        (lambda: Scan(SCANNER, TRUE, flat=1, bowtie_material=wambte.water()), "give a flat frame"),
        (lambda: Glare(5, 10), "under 0.5"),
        (lambda: wambte.Lag([0.1, 0.1], 2), "for each share"),
        (lambda: Scan(SCANNER, TRUE, flat=1, scatter_scale=-1), "scatter_scale"),
        (lambda: Reconstruction(units="HU"), "reconstruction.units"),
        (lambda: Reconstruction(materials=[wambte.Material(formula="C2H4")]), "density_g_cm3"),
        (lambda: Reconstruction(prior_shift_mm=(1, 0, 0)), "move a prior"),
    ],
)
def test_bad_descriptions_are_refused(make, message):
    with pytest.raises(InputError, match=message):
        make()
