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
from objects import ALUMINIUM

TITANIUM = wambte.Material("titanium", formula="Ti", density_g_cm3=4.54)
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
    [(0, 1.92, 2.5), (0.6, 0.77, 3.5), (0, 1.15, 2)],
    ids=["solid", "mixed", "porous"],
)
def test_the_hardening_of_bone_goes_whatever_else_is_in_it(water, bone, most_hu):
    made = simulated(
        scanner(), prism({WATER: disc(85, squash=0.8) - (1 - water) * BONES, BONE: bone * BONES})
    )
    scatter, true, result = errors(made, grid())
    assert scatter < 1.8
    assert true < most_hu
    assert result.report["warnings"] == []
    for_water = wambte.correct(made.scan(), grid(beam_hardening=WATER))
    scale = (WATER.attenuation_per_mm(KEV) / WATER.attenuation_per_mm(for_water.report["reference_kev"]))[0]
    assert (
        error_hu(for_water.volume.values * scale, at_one_energy(made.scanner, made.phantom, grid()))
        > 2 * true
    )


def test_a_field_at_the_side_of_a_skull_finds_the_bone_beside_it():
    outer, inner, skin = (disc(radius, 25, 0, 1.2) for radius in (64, 57, 68))
    made = simulated(scanner(150), prism({WATER: skin - outer + inner, BONE: 1.92 * (outer - inner)}))
    scatter, _, result = errors(made, grid(voxel_mm=(1.5, 1.5, 10)))
    assert scatter < 7.5
    assert result.scatter.mean() == pytest.approx(made.scatter.mean(), rel=0.09)


@pytest.mark.parametrize("listed", [True, False])
@pytest.mark.parametrize(
    ("metal", "radius_mm"), [(IRON, 4), (IRON, 10), (TITANIUM, 10)], ids=["wire", "iron", "titanium"]
)
def test_a_metal_core_is_corrected_and_named_if_it_was_not_listed(metal, radius_mm, listed):
    pin, hard = disc(radius_mm, 15, 5), wambte.Spectrum.from_tube(140, filters=[(ALUMINIUM, 5)])
    body = prism({PMMA: 1.19 * (disc(55) - pin), metal: metal.density_g_cm3 * pin}, 60)
    made = simulated(scanner(220, columns=112, rows=40, spectrum=hard), body)
    wanted = grid(voxel_mm=(2, 2, 10), materials=(PMMA, metal) if listed else (PMMA,))
    result, ideal = wambte.correct(made.scan(), wanted), volume_of(made.scanner, made.ideal, wanted)
    before = error_hu(wambte.reconstruct(made.scan(), wanted).values, ideal)
    assert error_hu(result.volume.values, ideal) < before / 3
    assert result.report["clamped_share"] == 0
    assert result.report["added_materials"] == ([] if listed else [metal.name])
    assert any("far denser" in text for text in result.report["warnings"]) != listed


def test_the_projections_at_one_energy_give_the_volume():
    made = simulated(scanner(views=36), prism({WATER: disc(85) - BONES, BONE: 1.92 * BONES}))
    lines = np.empty(made.scanner.shape, np.float32)
    result = wambte.correct(made.scan(), grid(energy_kev=KEV), one_energy_out=lines, quality="fast")
    np.testing.assert_allclose(volume_of(made.scanner, lines, grid()), result.volume.values, atol=2e-5)
    with pytest.raises(wambte.InputError, match="energy_kev"):
        wambte.correct(made.scan(), grid(), one_energy_out=lines)
