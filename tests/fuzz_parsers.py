"""Fuzzes the parsers that wambte has written. Only InputError may come out of them.

    pip install atheris
    python tests/fuzz_parsers.py CPU_SECONDS text|binary|PARSER...

Each parser starts from a sound file, and an input's first byte says which parser gets the rest. What the
fuzzer learns is kept under build/fuzz-parsers, as is each input that raised anything else.
"""

import logging
import os
import random
import re
import shutil
import sys
import time
import traceback
import warnings
from collections import Counter
from pathlib import Path

import atheris

with atheris.instrument_imports(include=["wambte.io", "wambte.system", "wambte._values"]):
    import wambte
    from wambte import io
    from wambte.io import importing
    from wambte.io.images import headers, naming
    from wambte.io.images.blocks import BlockReader
    from wambte.io.text import lists
    from wambte.io.writers import VECTOR_COLUMNS
    from wambte.system import outputs

import frame_files
import numpy as np
import SimpleITK
import tifffile
import vendor_folders

WORK = Path(__file__).resolve().parents[1] / "build" / "fuzz-parsers"
FRAMES = np.random.default_rng(0).integers(0, 60000, (2, 4, 5)).astype(np.uint16)
DETECTOR = wambte.Detector(4, 4, 1)
SCAN = """format = 1
geometry = { source_to_axis_mm = 100, source_to_detector_mm = 200, angles_deg = { stop = 360, count = 2 } }
[detector]
columns = 5
rows = 4
pixel_mm = [1, 2]
[source]
spectrum = [[50, 1], [60, 2]]
[projections]
files = ["frames\\v[0-9]*.npy"]
flat = 2
frames = { step = 1 }
[reconstruction]
materials = ["brass", { formula = "C2H4", density_g_cm3 = 0.9 }]
"""


def text(name, content):
    return lambda folder: vendor_folders.write(folder / name, content)


def written(name, write):
    return lambda folder: (write(folder / name), folder / name)[1]


def itk(name, compress=False):
    return written(
        name, lambda path: SimpleITK.WriteImage(SimpleITK.GetImageFromArray(FRAMES), path, compress)
    )


def scan_file(folder):
    (folder / "frames").mkdir()
    np.save(folder / "frames/v1.npy", FRAMES)
    return vendor_folders.write(folder / "scan.toml", SCAN)


def rtk(path):
    io.write_rtk(
        path,
        wambte.Scanner(wambte.Orbit(9, 20, [0, 50], 1), DETECTOR, wambte.Source(wambte.Spectrum.line(9))),
    )


def read_scan(path):
    file = io.load(path)
    return file.input_files, file.scan, file.reconstruction


def read_block(path):
    block = headers.locate(path)
    return block and BlockReader(block).read(0, 1), headers.unit_mm(path)


def read_frames(path):
    return io.open_projections(path)[0]


def read_names(path):
    files = [Path(name[:200]) for name in path.read_text("latin-1").replace("/", "").split("\n")]
    return naming.named_angles(files), naming.numbering_fault(naming.in_order(files))


def import_scan(path):
    importing.write_imported(path.parent / "out/scan.toml", importing.imported(path, path.parent / "out"))


def maker(name, other=None):
    """The maker's main file is changed, or the `other` one beside it."""

    def make(folder):
        (folder / "out").mkdir()
        make.main = getattr(vendor_folders, name)(folder)
        for frame in sorted(f for suffix in ("tif", "xim") for f in folder.rglob(f"*[0-9].{suffix}"))[6:]:
            frame.unlink()  # Listing them would take most of the time.
        return folder / other if other else make.main

    return make, lambda path: import_scan(make.main)


def read_results(path):
    """The report of an earlier run tells the next one what to remove."""
    with outputs.results(path.parent, "correct", ["volume.mha"], overwrite=True):
        pass


def earlier_run(folder):
    with outputs.results(folder, "correct", overwrite=True) as stage:
        (stage.path / "volume.mha").write_text("old")
    return folder / "report.json"


def read_view_list(path):
    return lists.read_list(path, lists.ANGLE), lists.read_list(path, lists.OUTPUT)


TEXT = {
    "scan-file": (scan_file, read_scan),
    "spectrum": (text("a.csv", "# 1\nEnergy (keV);photons\n20,5;1\n40;3e2\nTotal;301\n"), io.read_spectrum),
    "bowtie": (
        text("a.csv", "angle\tlength\nrad\tcm\n-0.1\t2\n0.1\t3\n"),
        lambda path: io.read_bowtie(path, wambte.Material(formula="Al")),
    ),
    "angles": (text("a.csv", "name,angle_rad,view,mAs\na1.tif,0.5,1,7\na2.tif,1,0,8\n"), read_view_list),
    "vectors": (
        text("a.csv", f"{VECTOR_COLUMNS}\n0,-9,0,0,9,0,1,0,0,0,0,1"),
        lambda p: lists.read_rows(p, 12),
    ),
    "names": (text("a", "a_-1.5.tif\na_0.tif\na_2,5.tif\na_9.tif"), read_names),
    "rtk": (written("a.xml", rtk), lambda path: io.read_rtk(path, DETECTOR)),
    "report": (earlier_run, read_results),
    **{name: maker(name) for name in ("bruker", "phoenix", "nikon", "north_star", "tescan", "ctsimu")},
    **{name: maker(name) for name in ("rx_solutions", "varian_xim", "elekta")},
    "phoenix-pcj": maker("phoenix", "bead7.pcj"),
    "nikon-ctdata": maker("nikon", "_ctdata.txt"),
    "rx-geom": maker("rx_solutions", "geom.csv"),
}
BINARY = {
    "metaimage": (itk("a.mha", True), read_block),
    "nrrd": (itk("a.nrrd"), read_block),
    "nifti": (itk("a.nii"), read_block),
    "npy": (written("a.npy", lambda path: np.save(path, FRAMES)), read_block),
    "tiff": (
        written("a.tif", lambda p: tifffile.imwrite(p, FRAMES[0], compression="zlib", rowsperstrip=3)),
        read_frames,
    ),
    "his": (written("a.his", lambda path: frame_files.his(path, FRAMES)), read_frames),
    "xim": (written("a.xim", lambda path: frame_files.xim(path, FRAMES[0], GantryRtn=1.0)), read_frames),
    "hnd": (written("a.hnd", lambda path: frame_files.hnd(path, FRAMES[0])), read_frames),
    "xim-scan": maker("varian_xim", "Acquisitions/5/Proj_00001.xim"),
    **{name: maker(name) for name in ("xa", "zeiss")},
}
PARSERS = TEXT | BINARY
WORDS = (
    b'0 -0 -1 2 1e9 1e-320 1e308 nan inf 1,5 99999999999999999999 null true [] {} "" .. / * \xc2\xb2'.split()
)
WHOLE_NUMBERS = [
    np.int32(n).tobytes() for n in (0, 1, -1, 2**15, 2**31 - 1, -(2**31), 0x7FC00000, 0x7F800000)
]


def mutated(data, most_bytes, seed):
    """Half of the time it changes a whole word or line, which blind changes seldom do in time."""
    pick, body = random.Random(seed), data[1:]
    if pick.random() < 0.5 or len(body) < 4:
        return data[:1] + atheris.Mutate(body, min(len(body) + 64, most_bytes - 1))
    if data[0] >= len(TEXT) and pick.random() < 0.5:
        at = pick.choice([1, -1]) * pick.randrange(min(len(body), 1200)) % len(body)
        return data[:1] + body[:at] + pick.choice(WHOLE_NUMBERS) + body[at + 4 :]
    pattern = pick.choice([rb"-?\d[\d.]*", rb"-?\d[\d.]*", rb"\w+", rb"[^\n]*\n", rb'"[^"]*"|\{[^{}]*\}'])
    if not (found := list(re.finditer(pattern, body))):
        return data
    old = pick.choice(found)
    new = pick.choice([b"", pick.choice(WORDS), pick.choice(WORDS), pick.choice(found)[0]])
    return (data[:1] + body[: old.start()] + new + body[old.end() :])[:most_bytes]


def main():
    seconds, asked = float(sys.argv[1]), sys.argv[2:]
    names = [name for word in asked for name in {"text": TEXT, "binary": BINARY}.get(word, [word])]
    logging.disable()
    warnings.simplefilter("ignore")
    work = WORK / "+".join(asked)
    shutil.rmtree(work / "files", ignore_errors=True)
    (work / "corpus").mkdir(parents=True, exist_ok=True)
    paths, tallies = {}, {name: Counter() for name in names}
    for name in names:
        make, parse = PARSERS[name]
        (work / "files" / name).mkdir(parents=True)
        paths[name] = make(work / "files" / name)
        (work / "corpus" / name).write_bytes(bytes([list(PARSERS).index(name)]) + paths[name].read_bytes())
        parse(paths[name])
    faults, began, end = set(), time.time(), time.process_time() + seconds

    def one(data):
        if (name := dict(enumerate(PARSERS)).get(data[0]) if data else None) not in paths:
            return
        start = time.process_time()
        paths[name].write_bytes(data[1:])
        try:
            PARSERS[name][1](paths[name])
        except wambte.InputError:
            tallies[name]["refused"] += 1
        except Exception as error:
            place = [f for f in traceback.extract_tb(error.__traceback__) if "wambte" in f.filename][-1]
            if (
                fault := f"{name}-{type(error).__name__}-{Path(place.filename).stem}-{place.lineno}"
            ) not in faults:
                faults.add(fault)
                (work / f"fault-{fault}").write_bytes(data[1:])
                print(fault, repr(error)[:200], flush=True)
        tallies[name].update(inputs=1, seconds=time.process_time() - start)
        if time.process_time() >= end:
            for name, tally in tallies.items():
                counts = (tally[key] for key in ("seconds", "inputs", "refused"))
                print("{:14}{:5.0f} CPU s {:8} inputs {:8} refused".format(name, *counts))
            print(
                f"{len(faults)} faults in {seconds:.0f} CPU s, {time.time() - began:.0f} s in all", flush=True
            )
            os._exit(bool(faults))  # libFuzzer has no other way out.

    limits = ["-max_len=100000", "-timeout=300", f"-artifact_prefix={work}/", "-verbosity=0"]
    atheris.Setup(
        [sys.argv[0], str(work / "corpus"), *limits], atheris.instrument_func(one), custom_mutator=mutated
    )
    atheris.Fuzz()


if __name__ == "__main__":
    main()
