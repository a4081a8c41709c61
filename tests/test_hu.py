import numpy as np
import pytest
from wambte import InputError, Volume, VoxelGrid, bone, water
from wambte.hu import phantom_from_hu


def volume(values):
    return Volume(np.reshape(values, (1, 1, -1)), VoxelGrid((len(values), 1, 1), 1, (5, 6, 7)))


@pytest.mark.parametrize("energy_kev", [50, 70, 100])
def test_the_phantom_attenuates_as_the_ct_did(energy_kev):
    hu = np.linspace(-950, 6000, 400)
    phantom = phantom_from_hu(volume(hu), energy_kev=energy_kev)
    parts = zip(phantom.materials, phantom.densities, strict=True)
    mu = sum(material.attenuation_cm2_g(energy_kev) * density.ravel() for material, density in parts)
    np.testing.assert_allclose(1000 * (mu / water().attenuation_cm2_g(energy_kev) - 1), hu, atol=0.01)


def test_air_and_padding_are_vacuum_and_soft_tissue_has_no_bone():
    phantom = phantom_from_hu(volume([-3024, -990, 0, 60, 3000]))
    assert phantom.materials == (water(), bone()) and phantom.grid.origin_mm == (5, 6, 7)
    assert phantom.densities[0].ravel() == pytest.approx([0, 0, 1, 1.06, 0])
    assert np.flatnonzero(phantom.densities[1]).tolist() == [4]


@pytest.mark.parametrize(
    ("values", "message"),
    [([0, 1, 1.9], "looks like density"), ([0, 24, 1024, 1060], "rescale intercept"), ([np.nan, 0], "NaN")],
)
def test_values_that_are_not_hu_are_refused(values, message):
    with pytest.raises(InputError, match=message):
        phantom_from_hu(volume(values))
