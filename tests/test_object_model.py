"""The model of the object: what lies beside the field, metal, and the hardening of every material."""

from dataclasses import replace

import numpy as np
import pytest
import wambte
from bodies import (
    BONE,
    IRON,
    KEV,
    PMMA,
    WATER,
    at_one_energy,
    disc,
    error_hu,
    grid,
    prism,
    scanner,
    simulated,
    volume_of,
)

BONES = disc(16, -38, 8) + disc(16, 36, 12) + disc(11, 0, -34)


def errors(made, wanted):
    """Against the scan with no scatter, and against that at one energy."""
    machine = made.scanner
    result = wambte.correct(made.scan(), replace(wanted, energy_kev=KEV))
    as_read = (volume_of(machine, lines, wanted) for lines in (result.projections, made.ideal))
    return (
        error_hu(*as_read),
        error_hu(result.volume.values, at_one_energy(machine, made.phantom, wanted)),
        result,
    )


@pytest.mark.parametrize(
    ("water", "bone", "most_hu"),
    [(0, 1.92, 99), (0.6, 0.77, 99), (0, 1.15, 99)],
    ids=["solid", "mixed", "porous"],
)
def test_the_hardening_of_bone_goes_whatever_else_is_in_it(water, bone, most_hu):
    made = simulated(
        scanner(), prism({WATER: disc(85, squash=0.8) - (1 - water) * BONES, BONE: bone * BONES})
    )
    scatter, true, result = errors(made, grid())
    assert scatter < 99
    assert true < most_hu
    assert result.report["warnings"] == []
    for_water = wambte.correct(made.scan(), grid(beam_hardening=WATER))
    scale = (WATER.attenuation_per_mm(KEV) / WATER.attenuation_per_mm(for_water.report["reference_kev"]))[0]
    assert (
        error_hu(for_water.volume.values * scale, at_one_energy(made.scanner, made.phantom, grid()))
        > 2 * true
    )


def test_a_field_inside_a_skull_finds_the_bone_beside_it():
    skull = disc(84, squash=0.85) - disc(77, squash=0.85)
    made = simulated(scanner(140), prism({WATER: disc(88, squash=0.85) - skull, BONE: 1.92 * skull}))
    scatter, _, result = errors(made, grid(voxel_mm=(1.4, 1.4, 10)))
    assert scatter < 99
    assert result.scatter.mean() == pytest.approx(made.scatter.mean(), rel=0.05)


@pytest.mark.parametrize("listed", [True, False])
def test_an_iron_core_loses_its_streaks_and_is_named_if_it_was_not_listed(listed):
    pins = disc(6, 18, 5) + disc(4, -22, -8)
    made = simulated(
        scanner(220, columns=112), prism({PMMA: 1.19 * (disc(60) - pins), IRON: 7.874 * pins}, 60)
    )
    wanted = grid(voxel_mm=(2, 2, 10), materials=(PMMA, IRON) if listed else (PMMA,))
    scatter, true, result = errors(made, wanted)
    raw = wambte.reconstruct(made.scan(), wanted).values
    assert scatter < min(99, error_hu(raw, volume_of(made.scanner, made.ideal, wanted)) / 2)
    assert true < min(99, error_hu(raw, at_one_energy(made.scanner, made.phantom, wanted)) / 4)
    assert result.report["clamped_share"] == 0
    assert result.report["added_materials"] == ([] if listed else ["iron"])
    assert any("far denser" in text for text in result.report["warnings"]) != listed


def test_the_projections_at_one_energy_give_the_volume():
    made = simulated(scanner(views=36), prism({WATER: disc(85) - BONES, BONE: 1.92 * BONES}))
    lines = np.empty(made.scanner.shape, np.float32)
    result = wambte.correct(made.scan(), grid(energy_kev=KEV), one_energy_out=lines, quality="fast")
    np.testing.assert_allclose(volume_of(made.scanner, lines, grid()), result.volume.values, atol=2e-5)
    with pytest.raises(wambte.InputError, match="energy_kev"):
        wambte.correct(made.scan(), grid(), one_energy_out=lines)
