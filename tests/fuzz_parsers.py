"""Fuzzes the parsers that wambte has written, side by side. Only InputError may come out of them.

    pip install atheris
    python tests/fuzz_parsers.py SECONDS [TARGET...]

Each target starts from a sound file. What it learns is kept under build/fuzz-parsers, as is each input that
raised anything else.
"""

import json
import logging
import os
import shutil
import sys
import time
import traceback
import warnings
from pathlib import Path

import atheris

with atheris.instrument_imports(include=["wambte.io", "wambte.system", "wambte._values"]):
    import wambte
    from wambte import io
    from wambte.io import importing
    from wambte.io.images import headers, naming
    from wambte.io.images.blocks import BlockReader
    from wambte.io.images.plain_tiff import read_plain
    from wambte.io.text import lists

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
        for frame in sorted(folder.rglob("*.tif"))[6:] if name != "phoenix" else ():
            frame.unlink()  # Listing them would take most of the time.
        return folder / other if other else make.main

    return make, lambda path: import_scan(make.main)


TARGETS = {
    "scan-file": (scan_file, read_scan),
    "spectrum": (text("a.csv", "# 1\nEnergy (keV);photons\n20,5;1\n40;3e2\nTotal;301\n"), io.read_spectrum),
    "angles": (
        text("a.csv", "name,angle_rad,view\na1.tif,0.5,1\na2.tif,1,0\n"),
        lambda p: lists.read_list(p, lists.ANGLE),
    ),
    "names": (text("a", "a_-1.5.tif\na_0.tif\na_2,5.tif\na_9.tif"), read_names),
    "rtk": (written("a.xml", rtk), lambda path: io.read_rtk(path, DETECTOR)),
    "metaimage": (itk("a.mha", True), read_block),
    "nrrd": (itk("a.nrrd"), read_block),
    "nifti": (itk("a.nii"), read_block),
    "npy": (written("a.npy", lambda path: np.save(path, FRAMES)), read_block),
    "tiff": (
        written("a.tif", lambda p: tifffile.imwrite(p, FRAMES[0], compression="zlib", rowsperstrip=3)),
        read_plain,
    ),
    "his": (written("a.his", lambda path: frame_files.his(path, FRAMES)), read_frames),
    "xim": (written("a.xim", lambda path: frame_files.xim(path, FRAMES[0], GantryRtn=1.0)), read_frames),
    "hnd": (written("a.hnd", lambda path: frame_files.hnd(path, FRAMES[0])), read_frames),
    **{name: maker(name) for name in ("bruker", "phoenix", "nikon", "north_star", "tescan", "ctsimu", "xa")},
    **{name: maker(name) for name in ("rx_solutions", "zeiss", "varian_xim", "elekta")},
    "phoenix-pcj": maker("phoenix", "bead7.pcj"),
    "rx-geom": maker("rx_solutions", "geom.csv"),
}


def fuzz(name, seconds):
    """In a process of its own, which libFuzzer ends."""
    make, parse = TARGETS[name]
    folder, corpus = WORK / name / "files", WORK / name / "corpus"
    shutil.rmtree(folder, ignore_errors=True)
    folder.mkdir(parents=True)
    corpus.mkdir(exist_ok=True)
    parse(path := make(folder))
    shutil.copy(path, corpus / "sound")
    tally, start = {"inputs": 0, "refused": 0, "faults": []}, time.process_time()

    def one(data):
        path.write_bytes(data)
        try:
            parse(path)
        except wambte.InputError:
            tally["refused"] += 1
        except Exception as error:
            places = [f for f in traceback.extract_tb(error.__traceback__) if "wambte" in f.filename]
            fault = f"{type(error).__name__}-{Path(places[-1].filename).stem}-{places[-1].lineno}"
            if fault not in tally["faults"]:
                tally["faults"].append(fault)
                (WORK / name / f"fault-{fault}").write_bytes(data)
                traceback.print_exc()
        tally["inputs"] += 1
        if time.time() >= end:
            (WORK / name / "tally.json").write_text(
                json.dumps(tally | {"cpu_seconds": time.process_time() - start})
            )
            os._exit(0)

    end = time.time() + seconds
    limits = [f"-max_len={2 * path.stat().st_size + 256}", "-timeout=300", f"-artifact_prefix={WORK / name}/"]
    atheris.Setup([sys.argv[0], str(corpus), *limits], atheris.instrument_func(one))
    atheris.Fuzz()


def main():
    seconds, names = float(sys.argv[1]), sys.argv[2:] or list(TARGETS)
    logging.disable()
    warnings.simplefilter("ignore")
    for name in names:
        (WORK / name).mkdir(parents=True, exist_ok=True)
        (WORK / name / "tally.json").unlink(missing_ok=True)
        if os.fork() == 0:
            os.dup2(os.open(WORK / name / "log", os.O_WRONLY | os.O_CREAT | os.O_TRUNC), 2)
            fuzz(name, seconds)
    for _ in names:
        os.wait()
    failed = False
    for name in names:
        path = WORK / name / "tally.json"
        tally = json.loads(path.read_text()) if path.exists() else None
        failed |= not tally or bool(tally["faults"])
        line = "{cpu_seconds:6.0f} CPU s {inputs:9} inputs {refused:9} refused  {faults}"
        print(f"{name:14}", line.format(**tally) if tally else f"crashed or hung; see {WORK / name / 'log'}")
    return int(failed)


if __name__ == "__main__":
    sys.exit(main())
