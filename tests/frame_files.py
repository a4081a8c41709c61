"""Writers of the binary formats that no library here writes, from their public descriptions."""

import struct

import numpy as np
import pydicom


def _packed(frame):
    """Varian's table of widths, and the pixels as differences from left + above - above left."""
    flat, width = frame.astype(np.int64).ravel(), frame.shape[1]
    steps = flat[width + 1 :] - flat[width:-1] - flat[1:-width] + flat[: -width - 1]
    codes = (np.abs(steps) > 127).astype(int) + (np.abs(steps) > 32767)
    table = np.pad(codes, (0, -len(codes) % 4)).reshape(-1, 4) @ [1, 4, 16, 64]
    pixels = struct.pack(f"<{width + 1}i" + "".join("bhi"[c] for c in codes), *flat[: width + 1], *steps)
    return bytes(table.tolist()), pixels


def _counted(data):
    return struct.pack("<i", len(data)) + data


def xim(path, frame, compressed=True, **properties):
    data = b"VMS.XI\0\0" + struct.pack("<6i", 1, *frame.shape[::-1], 32, 4, compressed)
    if compressed:
        data += b"".join(map(_counted, _packed(frame))) + struct.pack("<i", 4 * frame.size)
    else:
        data += _counted(frame.astype("<i4").tobytes())
    data += struct.pack("<4i", 2, 7, 7, len(properties) + 1)  # A histogram of two bins.
    data += _counted(b"AcquisitionSystemVersion") + struct.pack("<i", 2) + _counted(b"2.7")
    for name, value in properties.items():
        whole = isinstance(value, int)
        data += _counted(name.encode()) + struct.pack("<ii" if whole else "<id", not whole, value)
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(data)


def hnd(path, frame, angle=0.0, pixel_mm=1.0, kv=100.0):
    numbers = np.zeros(40)
    numbers[[23, 24, 29, 33, 34]] = pixel_mm, pixel_mm, kv, angle, 500
    head = b"VARIAN_VA_INTERNAL_HND_1.0".ljust(120, b"\0") + struct.pack("<2I40x", *frame.shape[::-1])
    table, pixels = _packed(frame)
    table = table.ljust(-(-(len(frame) - 1) * frame.shape[1] // 4), b"\0")
    path.write_bytes((head + numbers.tobytes()).ljust(1024, b"\0") + table + pixels)


def his(path, frames):
    count, rows, columns = frames.shape
    head = struct.pack("<3HI7HdH", 0x7000, 68, 100, 0, 32, 1, 1, columns, rows, count, 0, 0.0, 4)
    path.write_bytes(head.ljust(100, b"\0") + (65535 - frames).astype("<u2").tobytes())


def dicom(path, pixels, kind="481.1", modality="RTIMAGE", encoded=None, syntax=None, **tags):
    """`encoded` is a function from a frame to its bytes in that transfer syntax."""
    image = pydicom.Dataset()
    image.SOPClassUID, image.Modality = "1.2.840.10008.5.1.4.1.1." + kind, modality
    image.set_pixel_data(pixels, "MONOCHROME2", 16)
    image.update(tags)
    image.file_meta.TransferSyntaxUID = syntax or pydicom.uid.ExplicitVRLittleEndian
    if encoded:
        image.PixelData = pydicom.encaps.encapsulate(
            list(map(encoded, pixels.reshape(-1, *pixels.shape[-2:])))
        )
    elif syntax == pydicom.uid.ExplicitVRBigEndian:
        image.PixelData = pixels.byteswap().tobytes()
    image.save_as(path, enforce_file_format=True)


def items(**tags):
    """A DICOM sequence of one item."""
    item = pydicom.Dataset()
    item.update(tags)
    return [item]


def txrm(path, frames, **streams):
    """Further streams are named like ImageInfo__Angles."""
    sizes = dict(
        zip(("NoOfImages", "ImageHeight", "ImageWidth", "DataType"), (*frames.shape, 5), strict=True)
    )
    streams |= {f"ImageInfo__{name}": np.int32(size) for name, size in sizes.items()}
    streams |= {
        f"ImageData{i // 100 + 1}__Image{i + 1}": frame.astype("<u2") for i, frame in enumerate(frames)
    }
    tree = {}
    for name, values in streams.items():
        folder, stream = name.split("__")
        tree.setdefault(folder, {})[stream] = values.tobytes()
    path.write_bytes(_compound_file(tree))


def _compound_file(tree):
    """Microsoft's container, in sectors of 512 bytes. Streams under 4096 bytes share one, in pieces of 64."""
    end, none = -2, -1
    (big, fat), (small, small_fat), entries = (bytearray(), []), (bytearray(), []), []

    def store(data, into=big, table=fat, size=512):
        first, count = len(table), -(-len(data) // size)
        into += data.ljust(count * size, b"\0")
        table += [*range(first + 1, first + count), end]
        return first

    def add(name, content, is_last):
        entries.append(entry := [name, 2, none, none, 0, 0])
        if isinstance(content, dict):
            entry[1], entry[3] = 1, len(entries)
            for i, (inner, item) in enumerate(content.items(), 1):
                add(inner, item, i == len(content))
        else:
            entry[4:] = store(content, *((small, small_fat, 64) if len(content) < 4096 else ())), len(content)
        entry[2] = none if is_last else len(entries)

    add("Root Entry", tree, True)
    entries[0][1], entries[0][4:] = 5, (store(bytes(small)), len(small))
    table_at = store(np.int32(small_fat + [none] * (-len(small_fat) % 128)).tobytes())
    listing = b"".join(
        struct.pack("<64sHBB3i36xiq", name.encode("utf-16-le"), 2 * len(name) + 2, kind, 1, none, *rest)
        for name, kind, *rest in entries
    )
    listing_at, count = store(listing), len(fat) // 127 + 1
    places = [*range(len(fat), len(fat) + count), *[none] * (109 - count)]
    fat += [-3] * count
    head = bytes.fromhex("d0cf11e0a1b11ae1") + struct.pack("<16x5H6x", 62, 3, 0xFFFE, 9, 6)
    head += np.int32(
        [0, count, listing_at, 0, 4096, table_at, -(-len(small_fat) // 128), end, 0, *places]
    ).tobytes()
    return head + bytes(big) + np.int32(fat + [none] * (128 * count - len(fat))).tobytes()
