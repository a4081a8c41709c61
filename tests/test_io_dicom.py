import shutil

import numpy as np
import pydicom
import pytest
import SimpleITK
from frame_files import dicom, items
from wambte import InputError, Volume, VoxelGrid, io
from wambte.io.images.itk import kept_locale

HU = np.random.default_rng(0).integers(-1000, 3000, (5, 4, 6)).astype(np.float32)
GRID = VoxelGrid((6, 4, 5), (0.5, 0.75, 2.5), (10, -20, 300), [(0, 1, 0), (-0.6, 0, 0.8), (0.8, 0, 0.6)])


@pytest.fixture(autouse=True)
def locale_for_later_tests():
    with kept_locale():
        yield


@pytest.fixture
def series(tmp_path):
    io.write_volume(tmp_path / "ct", Volume(HU, GRID))
    return tmp_path / "ct"


def edit(folder, change):
    for z, path in enumerate(sorted(folder.iterdir())):
        image = pydicom.dcmread(path)
        change(image, z)
        image.save_as(path)


def assert_as_itk_reads_it(folder):
    image = SimpleITK.ReadImage(SimpleITK.ImageSeriesReader.GetGDCMSeriesFileNames(str(folder)))
    volume = io.read_volume(folder)
    np.testing.assert_array_equal(volume.values, SimpleITK.GetArrayFromImage(image))
    assert volume.grid.origin_mm + volume.grid.voxel_mm == pytest.approx(
        image.GetOrigin() + image.GetSpacing()
    )
    assert np.transpose(volume.grid.axes).ravel() == pytest.approx(image.GetDirection(), abs=1e-6)
    return volume


def test_a_written_series_lies_where_the_volume_did(series):
    volume = assert_as_itk_reads_it(series)
    np.testing.assert_array_equal(volume.values, HU)
    assert volume.grid.origin_mm + volume.grid.voxel_mm == pytest.approx(GRID.origin_mm + GRID.voxel_mm)
    np.testing.assert_allclose(volume.grid.axes, GRID.axes, atol=1e-9)


def test_a_real_series(shared):
    assert assert_as_itk_reads_it(shared / "files" / "dicom").values.min() == -1024


def test_order_comes_from_position_and_rescale_from_each_slice(series):
    def change(image, z):
        image.InstanceNumber, image.RescaleSlope, image.RescaleIntercept = 9 - z, 2, -z

    edit(series, change)
    for path, name in zip(sorted(series.iterdir()), "CAEBD", strict=True):
        path.rename(series / name)
    (series / "notes.txt").write_text("no image")
    np.testing.assert_array_equal(io.read_volume(series).values, 2 * HU - np.arange(5)[:, None, None])


@pytest.mark.parametrize("scale", [1e-5, 40])
def test_values_outside_whole_hu_keep_15_bits(tmp_path, scale):
    io.write_volume(tmp_path / "ct", Volume(HU * scale, GRID))
    np.testing.assert_allclose(io.read_volume(tmp_path / "ct").values, HU * scale, atol=3000 * scale / 2**15)


def test_jpeg_slices_are_decoded(series):
    for path in series.iterdir():
        writer = SimpleITK.ImageFileWriter()
        writer.KeepOriginalImageUIDOn(), writer.UseCompressionOn(), writer.SetCompressor("JPEG")
        writer.SetFileName(str(path))
        writer.Execute(SimpleITK.ReadImage(path))
    assert pydicom.dcmread(path).file_meta.TransferSyntaxUID.is_compressed
    np.testing.assert_array_equal(io.read_volume(series).values, HU)


def moved(by):
    def change(image, z):
        image.ImagePositionPatient = np.round(
            image.ImagePositionPatient + by(z) @ np.array(GRID.axes), 6
        ).tolist()

    return change


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (
            moved(lambda z: [0, 0, 25 * (z > 2)]),
            r"uneven slice spacing: 00003\.dcm and 00004\.dcm are 27.5 mm",
        ),
        (moved(lambda z: [0, 0, -2.5 * (z == 4)]), "same position"),
        (lambda image, z: setattr(image, "SeriesInstanceUID", f"1.{z // 3}"), "2 CT series"),
        (lambda image, z: setattr(image, "Modality", "MR"), "no CT slice"),
        (lambda image, z: delattr(image, "RescaleIntercept"), "no usable RescaleIntercept"),
        (lambda image, z: setattr(image, "NumberOfFrames", 2), "multi-frame"),
    ],
)
def test_series_that_cannot_be_used_are_refused_by_name(series, change, message):
    edit(series, change)
    with pytest.raises(InputError, match=message):
        io.read_volume(series)


@pytest.mark.parametrize("keep", [0, 140, 500, -10])
def test_a_cut_last_slice_is_not_left_out(series, keep):
    (series / "00005.dcm").write_bytes((series / "00005.dcm").read_bytes()[:keep])
    with pytest.raises(InputError, match=r"00005\.dcm"):
        io.read_volume(series)


def test_one_file_picks_its_series(series):
    edit(series, lambda image, z: setattr(image, "SeriesInstanceUID", f"1.{z // 3}"))
    np.testing.assert_array_equal(io.read_volume(series / "00005.dcm").values, HU[3:])


def test_scouts_and_dose_sheets_are_left_out(series):
    def change(image, z):
        if z == 3:
            image.ImageType = ["ORIGINAL", "PRIMARY", "LOCALIZER"]
        if z == 4:
            image.SOPClassUID = pydicom.uid.SecondaryCaptureImageStorage

    edit(series, change)
    np.testing.assert_array_equal(io.read_volume(series).values, HU[:3])


def test_one_file_with_no_suffix_gives_its_series_past_copies_and_other_objects(series):
    for z, path in enumerate(sorted(series.iterdir())):
        path.rename(series / f"IM{z}")
    shutil.copy(series / "IM3", series / "IM3 (copy)")
    contours = pydicom.dcmread(series / "IM0", specific_tags=["SOPInstanceUID"])
    contours.SOPClassUID, contours.Modality = pydicom.uid.RTStructureSetStorage, "RTSTRUCT"
    contours.save_as(series / "RS")
    np.testing.assert_array_equal(io.read_volume(series / "IM2").values, HU)
    assert pydicom.dcmread(series / "IM2")["Laterality"].is_empty  # Validators want it, if only empty.


def test_a_range_of_padding_becomes_air_and_another_unit_is_a_warning(series, caplog):
    def change(image, z):
        image.add_new("PixelPaddingValue", "US", 2**16 - 1000)
        image.add_new("PixelPaddingRangeLimit", "SS", -500)
        image.RescaleIntercept, image.RescaleType = 7, "MGML"

    edit(series, change)
    np.testing.assert_array_equal(io.read_volume(series).values, np.where(HU <= -500, -1000, HU + 7))
    assert "RescaleType is MGML" in caplog.text


@pytest.mark.parametrize("enhanced", [False, True])
def test_a_tilted_and_uneven_series_is_resampled(tmp_path, enhanced):
    """Linear interpolation gives a linear function exactly."""
    slopes, heights = np.array([8.0, -12.0, 20.0]), [0, 2, 4, 5, 6, 9]
    axes = np.array([[1, 0, 0], [0, 0.96, 0.28]])
    rows, columns = np.mgrid[:12, :5]
    frames = np.int16([np.rint((np.dstack([columns, rows]) @ axes + [0, 0, z]) @ slopes) for z in heights])
    same = {"ImageOrientationPatient": axes.ravel().tolist(), "PixelSpacing": [1, 1]}
    same |= {"RescaleSlope": 1, "RescaleIntercept": 0}
    places = [{"ImagePositionPatient": [0, 0, z]} for z in heights]
    if enhanced:
        groups = [items(PlanePositionSequence=items(**place))[0] for place in places]
        dicom(tmp_path / "a", frames, "2.1", "CT", PerFrameFunctionalGroupsSequence=groups, **same)
    for z, place in enumerate(() if enhanced else places):
        dicom(tmp_path / f"{z}", frames[z], "2", "CT", **same, **place)
    volume = io.read_volume(tmp_path)
    grid, index = volume.grid, np.moveaxis(np.indices(volume.values.shape)[::-1], 0, -1)
    expected = (grid.origin_mm + index * grid.voxel_mm @ np.array(grid.axes)) @ slopes
    assert grid.size[2] == 10
    np.testing.assert_allclose(volume.values[:, 4:-4], expected[:, 4:-4], atol=0.51)


def test_logarithmic_projections_are_no_counts(tmp_path):
    dicom(tmp_path / "a.dcm", np.ones((2, 3, 4), "u2"), "12.1", "XA", PixelIntensityRelationship="LOG")
    assert "PixelIntensityRelationship is LOG" in io.open_projections(tmp_path / "a.dcm").not_counts
