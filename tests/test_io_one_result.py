"""One scan, written in every format, codec, byte order and naming that the manual claims."""

import gzip
import itertools
import pickle

import frame_files
import h5py
import hdf5plugin
import imagecodecs
import numpy as np
import pytest
import SimpleITK
import tifffile
from PIL import Image
from pydicom import uid
from wambte import io

VIEWS, ROWS, COLUMNS = 12, 9, 14
ANGLES = np.arange(VIEWS) * 0.25 - 1.25
SCAN = f"""format = 1
geometry = {{ source_to_axis_mm = 100, source_to_detector_mm = 200, angles_deg = {ANGLES.tolist()} }}
detector = {{ columns = {COLUMNS}, rows = {ROWS}, pixel_mm = 1 }}
source.energy_kev = 60
[projections]
flat = 1
"""
NAMINGS = {
    "padded": lambda i: f"view_{i:04d}",
    "unpadded": lambda i: f"View-{i}",
    "signed degrees": lambda i: f"proj_{ANGLES[i]:g}",
    "decimal commas": lambda i: f"{ANGLES[i]:+.2f}deg".replace(".", ","),
    "letters": lambda i: f"a_{ANGLES[i]:g}".replace(".", "p").replace("-", "m"),
    "angle then number": lambda i: f"pièce [A] {ANGLES[i]:g}_{i}",
}


def tiff(dtype="u2", **options):
    options = {"photometric": "minisblack"} | options
    return lambda path, frames: tifffile.imwrite(path, frames.astype(dtype).squeeze(), **options)


def itk(compress):
    return lambda path, frames: SimpleITK.WriteImage(SimpleITK.GetImageFromArray(frames), path, compress)


def with_header(header, order, pack=bytes):
    def write(path, frames):
        text = header.format(f"{COLUMNS} {ROWS} {len(frames)}")
        path.write_bytes(text.encode() + pack(frames.astype(order + "u2").tobytes()))

    return write


def meta(fields, order):
    return with_header(
        f"NDims = 3\nDimSize = {{}}\n{fields}\nElementType = MET_USHORT\nElementDataFile = LOCAL\n", order
    )


def nrrd(fields, order, pack=bytes):
    return with_header(f"NRRD0004\ntype: ushort\ndimension: 3\nsizes: {{}}\n{fields}\n\n", order, pack)


def hdf5(order="<", halved=False, **options):
    def write(path, frames):
        with h5py.File(path, "w") as file:
            stored = (frames * 2.0 - 6).astype("f4") if halved else frames.astype(order + "u2")
            file.create_dataset("exchange/data", data=stored, **options)
            file["exchange/data"].attrs.update({"scale_factor": 0.5, "add_offset": 3} if halved else {})

    return write


def virtual(path, frames):
    (path.parent / "parts").mkdir()
    hdf5(**hdf5plugin.Bitshuffle())(path.parent / "parts/frames.h5", frames)
    layout = h5py.VirtualLayout(frames.shape, frames.dtype)
    layout[:] = h5py.VirtualSource("frames.h5", "exchange/data", frames.shape)
    with h5py.File(path.parent / "parts/all.h5", "w") as file:
        file.create_virtual_dataset("data", layout)
    with h5py.File(path, "w") as file:
        file["exchange/data"] = h5py.ExternalLink("parts/all.h5", "data")


def dicom(change=lambda frames: frames, **options):
    return lambda path, frames: frame_files.dicom(path, change(frames).squeeze(), **options)


def rle(frame):
    planes = [imagecodecs.packbits_encode(np.uint8(plane).ravel()) for plane in (frame >> 8, frame & 255)]
    planes = [plane + bytes(len(plane) % 2) for plane in planes]
    return np.uint32([2, 64, 64 + len(planes[0]), *[0] * 13]).tobytes() + b"".join(planes)


def with_palette(path, frames):
    """The palette runs from white to black."""
    image = Image.fromarray(np.uint8(255 - frames[0]))
    image.putpalette(np.repeat(255 - np.arange(256), 3).tolist())
    image.save(path)


TIFF_CODECS = (None, "zlib", "lzw", "packbits", "zstd", "lzma")
STACKS = {
    **{
        f"{codec} {dtype} {order == '>'}.tif": tiff(dtype, compression=codec, byteorder=order, rowsperstrip=4)
        for codec, dtype, order in itertools.product(TIFF_CODECS, ("u2", "i4", "f4"), "<>")
    },
    **{
        f"predicted {codec} {dtype} {order == '>'}.TIFF": tiff(
            dtype, compression=codec, byteorder=order, predictor=True
        )
        for codec, dtype, order in itertools.product(("zlib", "lzw"), ("u2", "f4"), "<>")
    },
    "tiles.tif": tiff(tile=(16, 16), compression="lzw"),
    "big.tif": tiff(bigtiff=True),
    "imagej.tif": tiff(imagej=True),
    "calibrated.tif": lambda p, f: tiff(imagej=True, metadata={"cf": 0, "c0": -9, "c1": 1})(p, f + 9),
    "sloped.tif": lambda p, f: tiff("u4", description="slope = 5.0E-01 offset = -9", metadata=None)(
        p, 2 * (f + 9.0)
    ),
    "min-is-white.tif": tiff(photometric="miniswhite", compression="lzw"),
    **{f"plain.{suffix}": itk(False) for suffix in ("mha", "mhd", "nrrd", "nhdr", "nii")},
    **{f"packed.{suffix}": itk(True) for suffix in ("mha", "mhd", "nrrd", "nii.gz")},
    "letter.mha": meta("BinaryDataByteOrderMSB = T", ">"),
    "older.mha": meta("ElementByteOrderMSB = true", ">"),
    "both.mha": meta("ElementByteOrderMSB = True\nBinaryDataByteOrderMSB = False", "<"),
    "offset.mha": lambda p, f: meta("ElementToIntensityFunctionOffset = -9", "<")(p, f + 9),
    "capital.nrrd": nrrd("encoding: RAW\nendian: Big\nendian:=little", ">"),
    "big.nrrd": nrrd("encoding: gzip\nendian: big", ">", gzip.compress),
    "big.npy": lambda path, frames: np.save(path, frames.astype(">f8")),
    "fortran.npy": lambda path, frames: np.save(path, np.asfortranarray(frames)),
    "little.raw": with_header("head", "<"),
    "big.bin": with_header("head", ">"),
    "elekta.his": frame_files.his,
    "explicit.dcm": dicom(),
    "implicit.dcm": dicom(syntax=uid.ImplicitVRLittleEndian),
    "big.dcm": dicom(syntax=uid.ExplicitVRBigEndian),
    "deflated.dcm": dicom(syntax=uid.DeflatedExplicitVRLittleEndian),
    "rle.dcm": dicom(syntax=uid.RLELossless, encoded=rle),
    "jpeg.dcm": dicom(
        syntax=uid.JPEGLosslessSV1, encoded=lambda f: imagecodecs.ljpeg_encode(f, bitspersample=16)
    ),
    "jpeg-ls.dcm": dicom(syntax=uid.JPEGLSLossless, encoded=imagecodecs.jpegls_encode),
    "jpeg-2000.dcm": dicom(
        syntax=uid.JPEG2000Lossless, encoded=lambda f: imagecodecs.jpeg2k_encode(f, codecformat="j2k")
    ),
    "monochrome1.dcm": dicom(PhotometricInterpretation="MONOCHROME1", PixelIntensityRelationshipSign=1),
    "falling.dcm": dicom(lambda frames: 65535 - frames, PixelIntensityRelationshipSign=-1),
    "rescaled.dcm": dicom(lambda frames: frames + 9, RescaleSlope=1, RescaleIntercept=-9),
}
WHOLE_SCANS = {
    "plain.h5": hdf5(">"),
    "scaled.h5": hdf5(halved=True),
    "gzip.nx": hdf5(compression="gzip", shuffle=True),
    "lzf.hdf5": hdf5(compression="lzf"),
    **{f"{name}.nxs": hdf5(**getattr(hdf5plugin, name)()) for name in ("Blosc", "Bitshuffle", "LZ4", "Zstd")},
    "virtual.h5": virtual,
    "zeiss.txrm": frame_files.txrm,
}
FRAMES = {
    "grey.png": lambda path, frames: path.write_bytes(imagecodecs.png_encode(frames[0])),
    "equal colours.png": lambda path, frames: path.write_bytes(
        imagecodecs.png_encode(np.dstack([frames[0]] * 3))
    ),
    "equal colours.tif": lambda path, frames: tifffile.imwrite(path, np.dstack([frames[0]] * 3)),
    "misnamed.tif": lambda path, frames: path.write_bytes(imagecodecs.png_encode(frames[0])),
    "packed.xim": lambda path, frames: frame_files.xim(path, frames[0]),
    "plain.xim": lambda path, frames: frame_files.xim(path, frames[0], compressed=False),
    "varian.hnd": lambda path, frames: frame_files.hnd(path, frames[0]),
    **{f"palette.{suffix}": with_palette for suffix in ("png", "bmp", "tif")},
}


def assert_gives(folder, files, frames, name=""):
    order = {"little.raw": "little", "big.bin": "big"}.get(name)
    raw = f'raw = {{ type = "uint16", byte_order = "{order}", header_bytes = 4 }}' if order else ""
    (folder / "scan.toml").write_text(f'{SCAN}files = "{files}"\n{raw}', "utf-8")
    stack = pickle.loads(pickle.dumps(io.load(folder / "scan.toml").scan.projections))
    np.testing.assert_array_equal(stack[:], frames)
    np.testing.assert_array_equal(stack[[7, 2]], frames[[7, 2]])


@pytest.mark.parametrize(("seed", "name"), list(enumerate(STACKS | WHOLE_SCANS | FRAMES)))
def test_every_format_gives_the_same_scan(tmp_path, seed, name):
    random, suffix = np.random.default_rng(seed), name.partition(".")[2]
    # Steps between pixels of every size, so that each width of Varian's differences is used.
    frames = (
        random.integers(0, 2 ** random.integers(1, 17, (VIEWS, ROWS, COLUMNS))).clip(0, 65000).astype("u2")
    )
    frames = frames % 256 if name.startswith("palette") else frames
    write = (STACKS | WHOLE_SCANS | FRAMES)[name]
    if name not in FRAMES:
        write(tmp_path / name, frames)
        assert_gives(tmp_path, name, frames, name)
    if name not in WHOLE_SCANS:
        (tmp_path / "frames").mkdir()
        naming = NAMINGS[random.choice(list(NAMINGS))]
        for i in random.permutation(VIEWS):
            write(tmp_path / "frames" / f"{naming(i)}.{suffix}", frames[i : i + 1])
        assert_gives(tmp_path, "frames", frames, name)


@pytest.mark.parametrize("naming", NAMINGS)
def test_every_naming_gives_the_same_order(tmp_path, naming):
    frames = np.random.default_rng(0).integers(0, 999, (VIEWS, ROWS, COLUMNS), "u2")
    for i, frame in enumerate(frames):
        tifffile.imwrite(tmp_path / f"{NAMINGS[naming](i)}.tif", frame)
    assert_gives(tmp_path, "PIE\u0300CE [A] *.tif" if naming == "angle then number" else "*.tif", frames)
    np.testing.assert_array_equal(io.open_projections(tmp_path)[:], frames)


@pytest.mark.parametrize("tag", ["InstanceNumber", "AcquisitionTime", "GantryAngle"])
def test_dicom_frames_named_by_uid_are_ordered_by_their_tags(tmp_path, tag):
    random = np.random.default_rng(0)
    frames = random.integers(0, 999, (VIEWS, ROWS, COLUMNS), "u2")
    for i, frame in enumerate(frames):
        value = f"1200{i // 2:02d}.{i % 2 * 5}" if tag == "AcquisitionTime" else 5 * i
        frame_files.dicom(tmp_path / f"RI.2.25.{random.integers(10**15)}", frame, **{tag: value})
    assert_gives(tmp_path, ".", frames)
