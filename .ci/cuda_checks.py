"""For .ci/cuda: by nvcc's log and the linked module, each kernel is there for each GPU, and none spills."""

import re
import struct
import subprocess
import sys
from pathlib import Path

WANTED = ("sm_75", "sm_80", "sm_90", "sm_100", "sm_110", "sm_120")
ENTRY = re.compile(
    r"Compiling entry function '(\w+)' for '(\w+)'.*?(\d+) bytes stack frame, (\d+) bytes spill stores, "
    r"(\d+) bytes spill loads.*?Used (\d+) registers",
    re.DOTALL,
)


def output_of(*command):
    return subprocess.run(command, check=True, stdout=subprocess.PIPE, text=True).stdout


def linked_codes(module):
    """The set of codes in each fat binary. Not every toolkit has cuobjdump, which would list them."""
    data = Path(module).read_bytes()
    for header in re.finditer(re.escape(struct.pack("<IHH", 0xBA55ED50, 1, 16)), data):
        at, codes = header.end() + 8, set()
        end = at + struct.unpack_from("<Q", data, header.end())[0]
        while at < end:
            kind, head_bytes, body_bytes, architecture = struct.unpack_from("<H2xIQ12xI", data, at)
            codes.add("PTX" if kind == 1 else f"sm_{architecture}")
            at += head_bytes + body_bytes
        yield codes


def main(log, module):
    files = list((Path(__file__).parents[1] / "cuda/kernels").glob("*.cu"))
    source = "".join(path.read_text() for path in files)
    kernels = re.findall(r"__global__ void\s+(?:__launch_bounds__\(.*?\)\s+)?(\w+)\(", source)
    assert len(kernels) == source.count("__global__") > 0
    codes = set(WANTED) & set(output_of("nvcc", "--list-gpu-code").split())
    entries = ENTRY.findall(Path(log).read_text())

    faults = []
    print(f"The most on any of {', '.join(code for code in WANTED if code in codes)}:")
    print(f"{'kernel':18}{'registers':>10}{'stack, B':>10}{'spills, B':>10}")
    for kernel in sorted(kernels):
        own = [entry for entry in entries if f"{len(kernel)}{kernel}" in entry[0]]
        stack, stores, loads, registers = (max((int(e[i]) for e in own), default=0) for i in range(2, 6))
        print(f"{kernel:18}{registers:10}{stack:10}{max(stores, loads):10}")
        if missing := codes - {entry[1] for entry in own}:
            faults.append(f"{kernel} is not compiled for {', '.join(sorted(missing))}")
        if stores or loads:
            faults.append(f"{kernel} spills registers")

    whole = sum(linked >= {*codes, "PTX"} for linked in linked_codes(module))
    if whole != len(files):
        faults.append(f"the module has all those codes and PTX for {whole} of {len(files)} files")
    if re.search(r"NEEDED\s+libcu", output_of("objdump", "-p", module)):
        faults.append("the module needs one of CUDA's shared libraries")
    sys.exit("\n".join(faults) or None)


if __name__ == "__main__":
    main(*sys.argv[1:])
