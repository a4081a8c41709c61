"""The second half of .ci/sdk: what the installed libraries export, and what the examples give."""

import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import wambte
from wambte import io

PUBLIC = re.compile(
    r"wambte_\w+$"
    r"|wambte::v1::(Plan::(Plan|~Plan|operator=|estimate|device)|Reconstructor::(~?Reconstructor|operator=|add|finish)"
    r"|Corrector::(~?Corrector|operator=|add|read_from|send|reconstruct_with|run)"
    r"|version|load_tables|parse_tables|orbit_views|centred_grid|primary|apply_correction)(\[abi:\w+\])?\("
    r"|(typeinfo|typeinfo name|vtable) for wambte::(InputError|DeviceError|Cancelled)$"
    r"|wambte::(InputError|DeviceError|Cancelled)::"
)
BUILDS = [f"{kind}-{way}" for kind in ("static", "shared") for way in ("cpp", "c", "pkg-config")]
SYSTEM = re.compile(r"lib(stdc\+\+|m|gcc_s|c|pthread)\.so|ld-linux")


def output_of(*command):
    return subprocess.run(command, check=True, stdout=subprocess.PIPE, text=True).stdout


def exports(library):
    return set(output_of("nm", "-DC", "--defined-only", "--format=just-symbols", library).splitlines())


def check_exports(scratch):
    library = scratch / "shared/lib/libwambte.so"
    shared = exports(library)
    declared = set(
        re.findall(r"\nWAMBTE_API [\w *]+?(\w+)\(", (scratch / "shared/include/wambte/wambte.h").read_text())
    )
    assert {name for name in shared if name.startswith("wambte_")} == declared
    # The standard library's templates are the vendor's to hide; nothing of ours may be among the rest.
    taken_in = {
        name for name in exports(scratch / "vendor.so") if re.match(r"([\w ]+ )?wambte(_\w+$|::)", name)
    }
    assert declared <= taken_in
    private = sorted(name for name in shared | taken_in if not PUBLIC.match(name))
    assert not private, f"exported, but not public: {private}"
    needed = re.findall(r"NEEDED\s+(\S+)", output_of("objdump", "-p", library))
    assert needed and all(SYSTEM.match(name) for name in needed), needed
    print(f"{len(shared)} exported symbols, all public; it needs {', '.join(needed)}")


def pythons_results(scratch):
    file = io.load(scratch / "examples/scanner.toml")
    r_mm = 3 * np.linalg.norm(np.indices((40, 40, 40)) - 19.5, axis=0)
    densities = {wambte.water(): 1.0 * ((r_mm >= 20) & (r_mm < 55)), wambte.bone(): 1.92 * (r_mm < 20)}
    phantom = wambte.Phantom(densities, 3.0)
    scatter = wambte.estimate(file.scanner, phantom, tolerance=0.03).scatter
    # Rounded as in the examples: FDK keeps its filtered rows in 16 bits, where the last bit can tip a count.
    ideal = wambte.Scan(file.scanner, wambte.primary(file.scanner, phantom) + scatter - scatter, flat=1)
    return {"scatter": scatter, "volume": wambte.reconstruct(ideal, file.reconstruction).values}


def run_without_python(*command):
    ran = subprocess.run(command, env={}, stderr=subprocess.PIPE, text=True)
    assert ran.returncode == 0 and "warning" not in ran.stderr, ran.stderr


def check_corrections(scratch):
    want = io.read_volume(scratch / "corrected/volume.mha").values
    inputs = [scratch / "scan" / name for name in ("tables.wbt", "counts.raw", "flat.raw", "dark.raw")]
    for name in BUILDS:
        run_without_python(scratch / name / "correct_scan", *inputs, path := scratch / name / "corrected.raw")
        error_hu = np.abs(np.fromfile(path, np.float32).reshape(want.shape) - want).max()
        print(f"{name}: no voxel differs from that of `wambte correct` by more than {error_hu:.2g} HU")
        assert error_hu <= 0.1


def check_single_steps(scratch):
    expected = pythons_results(scratch)
    for name in BUILDS:
        paths = [scratch / name / f"{part}.raw" for part in expected]
        run_without_python(scratch / name / "known_object", scratch / "tables.wbt", *paths)
        for path, want in zip(paths, expected.values(), strict=True):
            error = np.abs(np.fromfile(path, np.float32).reshape(want.shape) - want).max() / want.max()
            print(f"{name}: the {path.stem} differs from Python's by at most {error:.1e} of its peak")
            assert error < 1e-5


if __name__ == "__main__":
    folder = Path(sys.argv[1])
    version = output_of("pkg-config", "--modversion", folder / "shared/lib/pkgconfig/wambte.pc").strip()
    assert version == wambte.__version__, f"CMakeLists.txt has the version {version}"
    check_exports(folder)
    check_corrections(folder)
    check_single_steps(folder)
