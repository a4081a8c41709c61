"""Runs clang-tidy on batches of files, since most of the time for one file goes into the system's headers.

Kernels and launches are read against the stand-in for CUDA, so this needs no nvcc.
"""

import itertools
import os
import re
import shutil
import subprocess
import sys
import sysconfig
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pybind11

ROOT = Path(__file__).resolve().parents[1]
BUILD = ROOT / "build/tidy"
FOLDERS = ("cpp/include", "cpp/src", "cuda", "cuda/test/stand_in")
COMMON = [
    *("-std=c++17", "-DWAMBTE_X86", '-DWAMBTE_VERSION=""', '-DWAMBTE_TEST_DATA=""', "-Wno-psabi"),
    *(f"-I{ROOT / folder}" for folder in FOLDERS),
]
PYTHON = ["-isystem", pybind11.get_include(), "-isystem", sysconfig.get_path("include")]
AVX512 = ["-mavx2", "-mfma", "-mavx512f", "-mavx512dq", "-mavx512bw", "-mavx512vl"]
# The default of 225,000 steps a function takes minutes, nearly all in a few functions that never finish.
ANALYSER = ["-Xclang", "-analyzer-config", "-Xclang", "max-nodes=25000"]

# A file's kind is the first that matches: its flags, and whether the analyser follows paths through it.
# Through the templates of pybind11 and GoogleTest that takes minutes.
KINDS = {
    "cpp/bindings/": (PYTHON, False),
    "cpp/tests/|cuda/test/test_": ([], False),
    "cpp/src/backend_cpu/kernels/": (["-DWAMBTE_ISA=avx512", "-DWAMBTE_LANES=16", *AVX512], True),
    "cuda/kernels/": (["-DWAMBTE_ISA=gpu", "-DWAMBTE_LANES=1"], True),
    "cuda/|cpp/src/(api|device|tables|recon|volume)/": ([], True),
    "": ([], True),
}
NUMBERS = itertools.count()


def run(*command):
    return subprocess.run(command, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True, cwd=ROOT)


def as_cpp(name):
    """The analyser takes included files with any other ending for headers, and skips them."""
    if name.endswith(".cpp"):
        return ROOT / name
    link = BUILD / f"{name}.cpp"
    link.parent.mkdir(parents=True, exist_ok=True)
    link.symlink_to(ROOT / name)
    return link


def joined(files):
    """The analyser looks into what a file includes only if its name has "UnifiedSource"."""
    path = BUILD / f"UnifiedSource{next(NUMBERS)}.cpp"
    path.write_text("".join(f'#include "{file}"  // NOLINT(bugprone-suspicious-include)\n' for file in files))
    return path


def batches(files, flags):
    """Files whose private names clash with an earlier one's go into a later batch."""
    while files:
        batch = files
        while len(batch) > 1:
            trial = run("clang++", "-fsyntax-only", "-w", "-ferror-limit=0", *flags, joined(batch))
            if trial.returncode == 0:
                break
            blamed = set(re.findall(r"^(.+?):\d+:\d+: error:", trial.stdout, re.MULTILINE))
            kept = [batch[0], *(file for file in batch[1:] if str(file) not in blamed)]
            batch = kept if len(kept) < len(batch) else batch[: len(batch) // 2]
        yield joined(batch)
        files = [file for file in files if file not in batch]


def check(kind, names):
    own, analysed = KINDS[kind]
    options = [f"--config-file={ROOT / '.clang-tidy'}", *([] if analysed else ["--checks=-clang-analyzer-*"])]
    clean = True
    for batch in batches([as_cpp(name) for name in names], COMMON + own):
        result = run("clang-tidy", "--quiet", *options, batch, "--", *COMMON, *own, *ANALYSER)
        print(re.sub(r"(?m)^\d+ warnings? generated\.\n", "", result.stdout), end="", flush=True)
        clean &= result.returncode == 0
    return clean


def main():
    names = sys.argv[1:] or run("git", "ls-files", "*.cpp", "*.cu").stdout.splitlines()
    shutil.rmtree(BUILD, ignore_errors=True)
    BUILD.mkdir(parents=True)
    by_kind = {}
    for name in names:
        by_kind.setdefault(next(kind for kind in KINDS if re.match(kind, name)), []).append(name)
    with ThreadPoolExecutor(len(os.sched_getaffinity(0))) as pool:
        verdicts = list(pool.map(check, by_kind, by_kind.values()))
    if not verdicts or not all(verdicts):
        sys.exit("clang-tidy found faults")
    print(f"clang-tidy: {len(names)} files are clean")


if __name__ == "__main__":
    main()
