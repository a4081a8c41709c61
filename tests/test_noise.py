"""The statistical weights, and the filter for the noise that subtraction leaves."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
import wambte

PHOTONS = 2e4


@cache
def slab():
    """Water with a step of bone in it, in a beam that is far larger than the panel's few small pixels."""
    water, bone = np.ones((2, 1, 1, 2), np.float32) * np.reshape([[1, 1], [0, 0.2]], (2, 1, 1, 2))
    phantom = wambte.Phantom({wambte.water(): water, wambte.bone(): bone}, (100, 150, 200))
    source = wambte.Source(wambte.Spectrum.line(60), field_mm=((-150, 150), (-150, 150)))
    scanner = wambte.Scanner(wambte.Orbit(800, 950, np.zeros(12)), wambte.Detector(64, 48, 0.5), source)
    made = wambte.simulate(scanner, phantom, solved_views=1, quality="fast")
    return made, wambte.Reconstruction((2, 2, 2), 5, prior=phantom)


def corrected(counts, noise_filter=False, **keys):
    made, wanted = slab()
    weights = np.empty(made.scanner.shape, np.float32)
    scan = wambte.Scan(made.scanner, counts, **{"flat": PHOTONS} | keys)
    wanted = replace(wanted, noise_filter=noise_filter)
    return wambte.correct(scan, wanted, weights_out=weights, quality="fast").projections, weights


def counts(output=1.0):
    made = slab()[0]
    return (
        np.random.default_rng(0).poisson(PHOTONS * output * (made.primary + made.scatter)).astype(np.float32)
    )


def test_a_weight_is_one_over_the_variance_and_0_where_a_pixel_was_mended():
    output = np.resize([1.0, 4.0], 12)
    noisy, dead = counts(output[:, None, None]), np.zeros((48, 64))
    dead[5, 6], noisy[3, 20, 10] = 1, np.nan
    lines, weights = corrected(noisy + 50, flat=PHOTONS + 50, dark=50, tube_output=output, dead_pixels=dead)
    errors = (lines - lines.mean(axis=(0, 1))) * np.sqrt(weights)
    for part in (errors[::2, :, :30], errors[1::2, :, :30], errors[:, :, 34:]):
        assert part.std() == pytest.approx(1, abs=0.04)
    assert (weights == 0).sum() == 13
    assert not weights[:, 5, 6].any()
    assert weights[3, 20, 10] == 0


def test_the_filter_halves_the_noise_that_subtraction_adds_and_keeps_an_edge():
    noisy = counts()
    stacks = -np.log(noisy / PHOTONS), corrected(noisy)[0], corrected(noisy, True)[0]
    measured, plain, filtered = ((s - s.mean(axis=(0, 1)))[:, :, 36:].std() for s in stacks)
    assert plain > 1.5 * measured
    assert filtered - measured < (plain - measured) / 2
    plain, filtered = (s.mean(axis=(0, 1)) for s in stacks[1:])
    assert plain[32] - plain[31] > 0.5
    np.testing.assert_allclose(filtered, plain, atol=0.01)


def test_the_filter_does_nothing_where_there_is_no_scatter():
    plain, filtered = (corrected(counts(), on, scatter_scale=0)[0] for on in (False, True))
    np.testing.assert_allclose(filtered, plain, atol=1e-6)
