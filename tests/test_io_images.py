import gzip
import locale
import logging
import os
import pickle
import struct
import sys
import tracemalloc

import h5py
import numpy as np
import pytest
import SimpleITK
import tifffile
import wambte
from PIL import Image
from wambte import InputError, Volume, VoxelGrid, io
from wambte.io.images import blocks
from wambte.io.images.hdf5 import open_hdf5

FRAMES = np.random.default_rng(0).integers(1, 60000, (12, 5, 7)).astype(np.uint16)
BIG_ENDIAN = FRAMES.astype(">u2")
SCANNER = wambte.Scanner(
    wambte.Orbit(100, 200, np.arange(12)),
    wambte.Detector(7, 5, (2, 3)),
    wambte.Source(wambte.Spectrum.line(60)),
)


def itk(compress):
    return lambda path: SimpleITK.WriteImage(SimpleITK.GetImageFromArray(FRAMES), path, compress)


def tiff(**options):
    return lambda path: tifffile.imwrite(path, FRAMES, photometric="minisblack", **options)


def meta_header(size, more=""):
    fields = f"NDims = 3\r\nDimSize = {size}\r\nElementType = MET_USHORT\r\n{more}"
    return f"{fields}ElementDataFile = LOCAL\r\n".encode()


def lzw(path):
    first, *rest = map(Image.fromarray, FRAMES)
    first.save(path, save_all=True, append_images=rest, compression="tiff_lzw")


def hdf5(path):
    with h5py.File(path, "w") as file:
        file.create_dataset("any/where", data=BIG_ENDIAN, compression="gzip")


NRRD = b"NRRD0004\ntype: ushort\ndimension: 3\nsizes: 7 5 12\nendian: big\nencoding: gzip\n\n"
STACKS = {
    **{f"plain.{suffix}": itk(False) for suffix in ("mha", "mhd", "nrrd", "nhdr", "nii")},
    **{f"packed.{suffix}": itk(True) for suffix in ("mha", "mhd", "nrrd", "nii.gz")},
    "BIG.MHA": lambda p: p.write_bytes(
        meta_header("7 5 12", "ElementByteOrderMSB = True\n") + BIG_ENDIAN.tobytes()
    ),
    "joined.nrrd": lambda p: p.write_bytes(
        NRRD + b"".join(gzip.compress(f.tobytes()) for f in BIG_ENDIAN.reshape(12, -1))
    ),
    "plain.tif": tiff(),
    "BIG.TIF": tiff(byteorder=">"),
    "imagej.tif": tiff(imagej=True, truncate=True),
    "packed.tiff": tiff(compression="zlib"),
    "lzw.tif": lzw,
    "big.npy": lambda path: np.save(path, BIG_ENDIAN),
    "fortran.npy": lambda path: np.save(path, np.asfortranarray(FRAMES)),
    "any.h5": hdf5,
}


@pytest.mark.parametrize("name", STACKS)
def test_every_format_gives_the_same_frames(tmp_path, name):
    STACKS[name](tmp_path / name)
    stack = pickle.loads(pickle.dumps(io.open_projections(tmp_path / name)))
    assert (stack.shape, stack.dtype) == (FRAMES.shape, np.uint16)
    for index in (3, -1, slice(2, 9), slice(None, None, -5), [7, 1, 2], slice(4, 4), (slice(1, 3), 2)):
        np.testing.assert_array_equal(stack[index], FRAMES[index], strict=True)


@pytest.mark.parametrize("name", [name for name in STACKS if not name.endswith(("mhd", "nhdr"))])
@pytest.mark.parametrize("share", [0, 0.05, 0.3, 0.7])
def test_a_cut_file_is_refused_by_name(tmp_path, name, share):
    STACKS[name](path := tmp_path / name)
    path.write_bytes(path.read_bytes()[: int(share * path.stat().st_size)])
    with pytest.raises(InputError, match=name):
        io.open_projections(path)[:]


def test_a_broken_chain_of_pages_is_refused_also_where_logging_is_off(tmp_path):
    tifffile.imwrite(
        path := tmp_path / "a.tif", np.ones((3, 5, 6), "u2"), photometric="minisblack", metadata=None
    )
    with tifffile.TiffFile(path) as tiff:
        last = tiff.pages[2].offset
    os.truncate(path, last)
    logging.disable()
    try:
        with pytest.raises(InputError, match="damaged or cut"):
            io.open_projections(path)[:]
    finally:
        logging.disable(logging.NOTSET)


def test_a_changed_byte_in_compressed_data_is_refused(tmp_path):
    itk(True)(path := tmp_path / "p.mha")
    data = bytearray(path.read_bytes())
    data[-100] ^= 1
    path.write_bytes(data)
    with pytest.raises(InputError, match="damaged"):
        io.open_projections(path)[:]


@pytest.mark.parametrize("compress", [False, True])
def test_a_long_stack_is_never_whole_in_memory(tmp_path, monkeypatch, compress):
    for name, size in (("KEEP_WHOLE_BYTES", 0), ("_PIECE_BYTES", 2**15), ("_BOOKMARK_BYTES", 2**21)):
        monkeypatch.setattr(blocks, name, size)
    frames = (
        np.arange(256, dtype=np.float32)[:, None, None]
        + np.arange(64 * 128, dtype=np.float32).reshape(64, 128) % 7
    )
    SimpleITK.WriteImage(SimpleITK.GetImageFromArray(frames), tmp_path / "p.mha", compress)
    stack = io.open_projections(tmp_path / "p.mha")
    tracemalloc.start()
    for first in (*range(0, 256, 4), 200, 3, 130, 252):
        assert np.array_equal(stack[first : first + 4], frames[first : first + 4])
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < frames.nbytes / 8


def test_sizes_are_refused_from_the_header(tmp_path, monkeypatch):
    (tmp_path / "v.mha").write_bytes(meta_header("30000 30000 30000"))
    with pytest.raises(InputError, match="past the limit"):
        io.read_volume(tmp_path / "v.mha")
    monkeypatch.setattr("wambte.system.files.memory_bytes", lambda: 2**30)
    with (tmp_path / "v.mha").open("wb") as file:
        file.write(meta_header("1000 1000 1000"))
        file.truncate(file.tell() + 2 * 10**9)
    with pytest.raises(InputError, match="need 4 GB of memory"):
        io.read_volume(tmp_path / "v.mha")
    stack = io.open_projections(tmp_path / "v.mha")
    assert stack[999].shape == (1000, 1000)
    with pytest.raises(InputError, match="need 2 GB of memory"):
        stack[:]


def test_a_folder_is_read_in_natural_order_whatever_its_case(tmp_path):
    folder = tmp_path / "scan [2]"
    folder.mkdir()
    for i, frame in enumerate(FRAMES):
        tifffile.imwrite(folder / f"View_{i}.{'TIF' if i % 2 else 'tif'}", frame)
    (folder / "._View_1.tif").write_bytes(b"left by macOS")
    (folder / "Thumbs.db").write_bytes(b"left by Windows")
    for pattern in (folder, folder / "view_*.tif"):
        np.testing.assert_array_equal(io.open_projections(pattern)[:], FRAMES)
    tifffile.imwrite(folder / "View_4.tif", np.tile(FRAMES[0], 2))
    with pytest.raises(InputError, match=r"View_4\.tif: it holds \(1, 5, 14\)"):
        io.open_projections(folder)[:]
    (folder / "View_7.TIF").write_bytes((folder / "View_7.TIF").read_bytes()[:-9])
    with pytest.raises(InputError, match=r"View_7\.TIF: the file is cut"):
        io.open_projections(folder)


def test_raw_files(tmp_path):
    for i in range(3):
        (tmp_path / f"{i}.raw").write_bytes(b"head" + BIG_ENDIAN[4 * i : 4 * i + 4].tobytes())
    np.testing.assert_array_equal(
        io.open_projections(tmp_path, raw=io.Raw(5, 7, "uint16", "big", 4))[:], FRAMES
    )
    with pytest.raises(InputError, match="no whole number of frames"):
        io.open_projections(tmp_path, raw=io.Raw(5, 7, "uint16"))
    with pytest.raises(InputError, match="does not say its type"):
        io.open_projections(tmp_path)


def test_turns_compose(tmp_path):
    np.save(tmp_path / "p.npy", FRAMES)
    stack = (
        io.open_projections(tmp_path / "p.npy").turned(flip_rows=True).turned(transpose=True, flip_rows=True)
    )
    np.testing.assert_array_equal(stack.select(slice(1, 5))[:], FRAMES[1:5, ::-1].swapaxes(1, 2)[:, ::-1])


def test_hdf5_frames_that_were_never_written_or_are_cut_are_not_taken_as_zeros(tmp_path):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file.create_dataset("stopped", (3, 4, 4), "u2", chunks=(1, 2, 4))[:2] = 7
        file.create_dataset("outside", data=np.ones((3, 4, 4), "u2"), external=[(tmp_path / "a.raw", 0, 96)])
    stack = io.open_projections(tmp_path / "a.h5", dataset="stopped")
    assert stack[:2].min() == 7
    with pytest.raises(InputError, match=r"stopped\[2\] was never written"):
        stack[:]
    assert io.open_projections(tmp_path / "a.h5", dataset="outside")[:].min() == 1
    os.truncate(tmp_path / "a.raw", 90)
    with pytest.raises(InputError, match=r"a\.raw, which holds .* is cut"):
        io.open_projections(tmp_path / "a.h5", dataset="outside")


@pytest.mark.skipif(sys.platform == "darwin", reason="macOS allows no such names")
@pytest.mark.parametrize("name", [b"caf\xe9/v.mhd", b"a/caf\xe9.nii.gz"])
def test_a_path_that_is_not_in_utf8(tmp_path, name):
    (path := tmp_path / os.fsdecode(name)).parent.mkdir()
    io.write_volume(path, Volume(np.arange(8.0).reshape(2, 2, 2), VoxelGrid((2, 2, 2), 3)))
    volume = io.read_volume(path)
    assert (volume.values.ravel().tolist(), volume.grid.voxel_mm) == ([*range(8)], (3, 3, 3))


def test_colour_images_are_refused(tmp_path):
    tifffile.imwrite(tmp_path / "p.tif", np.full((5, 7, 3), [1, 1, 2], np.uint8), photometric="rgb")
    with pytest.raises(InputError, match="3 values a pixel"):
        io.open_projections(tmp_path / "p.tif")


def test_nifti_scaling_is_applied(tmp_path):
    itk(False)(path := tmp_path / "v.nii")
    data = bytearray(path.read_bytes())
    struct.pack_into("<2f", data, 112, 0.5, -1024)
    path.write_bytes(data)
    np.testing.assert_array_equal(io.read_volume(path).values, FRAMES * 0.5 - 1024)


def test_nxtomo(tmp_path):
    keys = np.array([2, 1, 1, 0, 0, 3, 0, 0, 0, 1, 0, 0])
    with h5py.File(tmp_path / "s.nx", "w") as file:
        detector = file.create_group("entry0000/instrument/detector")
        detector["data"], detector["image_key"] = FRAMES, keys
        detector["image_key_control"] = [*keys[:-1], -1]
        file["entry0000/sample/rotation_angle"] = np.radians(np.arange(12) * 30)
        file["entry0000/sample/rotation_angle"].attrs["units"] = np.bytes_("rad")
    scan = open_hdf5(tmp_path / "s.nx")
    for stack, views in ((scan.projections, [3, 4, 6, 7, 8, 10]), (scan.flat, [1, 2, 9]), (scan.dark, [0])):
        np.testing.assert_array_equal(stack[:], FRAMES[views])
    assert scan.angles_deg == pytest.approx([90, 120, 180, 210, 240, 300])


@pytest.mark.parametrize("axes", ["theta:y:x", "y:theta:x"])
def test_data_exchange_brings_its_flat_dark_and_angles(tmp_path, axes):
    with h5py.File(tmp_path / "s.h5", "w") as file:
        file["exchange/data"] = FRAMES if axes[0] == "t" else FRAMES.swapaxes(0, 1)
        file["exchange/data"].attrs["axes"] = axes
        file["exchange/data_white"], file["exchange/data_dark"] = FRAMES[:2] + 5, FRAMES[:1] // 9
        file["exchange/theta"] = np.arange(12) * 30
    (tmp_path / "s.toml").write_text(
        "format = 1\ngeometry = { source_to_axis_mm = 100, source_to_detector_mm = 200 }\n"
        "detector = { columns = 7, rows = 5, pixel_mm = 1 }\nsource.energy_kev = 60\n"
        "projections = { files = 's.h5', frames.step = 2 }"
    )
    scan = io.load(tmp_path / "s.toml").scan
    np.testing.assert_array_equal(scan.projections[:], FRAMES[::2])
    np.testing.assert_array_equal(scan.flat[:], FRAMES[:2] + 5)
    np.testing.assert_array_equal(scan.dark, FRAMES[0] // 9)
    assert scan.scanner.geometry.angles_deg.tolist() == [0, 60, 120, 180, 240, 300]


def test_hdf5_frames_in_a_missing_file_are_not_taken_as_zeros(tmp_path):
    layout = h5py.VirtualLayout(FRAMES.shape, FRAMES.dtype)
    layout[:] = h5py.VirtualSource("gone.h5", "data", FRAMES.shape)
    with h5py.File(tmp_path / "s.h5", "w") as file:
        file.create_virtual_dataset("exchange/data", layout)
    with pytest.raises(InputError, match=r"gone\.h5, which is missing"):
        io.open_projections(tmp_path / "s.h5")


@pytest.mark.parametrize("name", ["v.mha", "v.mhd", "v.nrrd", "v.nii", "v.nii.gz", "V.MHA"])
def test_volumes_keep_their_place(tmp_path, name):
    grid = VoxelGrid((7, 5, 12), (1, 2, 3), (-4, 5, 6), [(0, 1, 0), (-0.6, 0, 0.8), (0.8, 0, 0.6)])
    io.write_volume(tmp_path / name, Volume(FRAMES, grid))
    back = io.read_volume(tmp_path / name)
    np.testing.assert_array_equal(back.values, FRAMES)
    for field in ("voxel_mm", "origin_mm", "axes"):
        np.testing.assert_allclose(getattr(back.grid, field), getattr(grid, field), atol=1e-6)
    if name.islower():
        place = SimpleITK.ReadImage(tmp_path / name).TransformIndexToPhysicalPoint((1, 1, 0))
        assert place == pytest.approx((-5.2, 6, 7.6), abs=1e-5)


@pytest.mark.parametrize("name", ["v.tif", "v.npy"])
def test_volumes_with_no_header_need_a_voxel_size(tmp_path, name):
    volume = Volume(FRAMES, VoxelGrid((7, 5, 12), 2))
    io.write_volume(tmp_path / name, volume)
    back = io.read_volume(tmp_path / name, voxel_mm=2)
    assert back.grid == volume.grid and np.array_equal(back.values, FRAMES)
    with pytest.raises(InputError, match="state voxel_mm"):
        io.read_volume(tmp_path / name)


def test_streamed_projections_are_centred_and_whole(tmp_path):
    with io.ProjectionWriter(tmp_path / "p.mha", SCANNER) as writer:
        writer[5:], writer[:4], writer[4] = FRAMES[5:], FRAMES[:4], FRAMES[4]
        assert not (tmp_path / "p.mha").exists()
    image = SimpleITK.ReadImage(tmp_path / "p.mha")
    assert (image.GetSpacing(), image.GetOrigin()) == ((2, 3, 1), (-6, -6, 0))
    np.testing.assert_array_equal(SimpleITK.GetArrayFromImage(image), np.float32(FRAMES), strict=True)


@pytest.mark.parametrize("fault", [KeyboardInterrupt, InputError])
def test_an_unfinished_write_leaves_the_old_file(tmp_path, fault):
    (path := tmp_path / "p.mha").write_text("old")
    with pytest.raises(fault), io.ProjectionWriter(path, SCANNER) as writer:
        writer[:5] = FRAMES[:5]
        if fault is KeyboardInterrupt:
            raise fault
    assert list(tmp_path.iterdir()) == [path] and path.read_text() == "old"


@pytest.mark.parametrize("name", ["v.mha", "v.nii", "v.nii.gz", "v.nrrd", "v.tif", "v.npy", "dicom"])
def test_a_write_that_runs_out_of_room_leaves_nothing(tmp_path, name):
    resource = pytest.importorskip("resource")
    volume = Volume(np.random.default_rng(0).random((8, 64, 64)), VoxelGrid((64, 64, 8), 1))
    io.write_volume(tmp_path / name, volume)  # Every import is done before the limit.
    (folder := tmp_path / "full").mkdir()
    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    with pytest.raises(OSError):
        resource.setrlimit(resource.RLIMIT_FSIZE, (6000, before[1]))
        try:
            io.write_volume(folder / name, volume)
        finally:
            resource.setrlimit(resource.RLIMIT_FSIZE, before)
    assert not list(folder.iterdir())


@pytest.mark.parametrize("name", ["plain.mha", "packed.nrrd", "plain.nii", "packed.tiff", "big.npy"])
def test_a_damaged_header_gives_an_input_error_or_frames(tmp_path, name):
    STACKS[name](path := tmp_path / name)
    random, whole, refused = np.random.default_rng(0), np.fromfile(path, np.uint8), 0
    for _ in range(40):
        data = whole.copy()
        data[random.integers(0, 120, 3)] = random.integers(0, 256, 3)
        data.tofile(path)
        try:
            io.open_projections(path)[:]
        except InputError:
            refused += 1
    assert refused > 0


def test_itk_leaves_the_locale_alone(tmp_path):
    before = locale.setlocale(locale.LC_ALL)
    io.write_volume(tmp_path / "v.gipl", Volume(FRAMES, VoxelGrid((7, 5, 12), 1)))
    io.read_volume(tmp_path / "v.gipl")
    assert locale.setlocale(locale.LC_ALL) == before


def test_a_tiff_with_fewer_strips_than_its_height_needs_is_refused(tmp_path):
    tifffile.imwrite(tmp_path / "a.tif", np.ones((4, 5), np.uint16), compression="zlib", rowsperstrip=3)
    with tifffile.TiffFile(tmp_path / "a.tif", mode="r+") as file:
        file.pages.first.tags["ImageLength"].overwrite(4000)
    with pytest.raises(InputError, match="lacks some of its strips"):
        io.open_projections(tmp_path / "a.tif")[0]
