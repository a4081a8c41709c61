"""The check of includes and imports must find each kind of fault that it names."""

import runpy
from pathlib import Path

import pytest

faults = runpy.run_path(str(Path(__file__).parents[1] / ".ci/layers.py"))["faults"]
P, C = "python/wambte/", "cpp/src/"


@pytest.mark.parametrize(
    ("files", "words"),
    [
        ({P + "hu.py": "def f():\n from wambte import plan", P + "plan.py": ""}, "higher floor"),
        ({P + "io/a.py": "from . import b", P + "io/b.py": "import wambte.io.a"}, "a circle"),
        ({P + "plan.py": "from wambte.methods.kernel import K", P + "methods/kernel.py": ""}, "rival"),
        ({P + "other.py": ""}, "no floor"),
        ({C + "simd/a.hpp": '#include "recon/b.hpp"', C + "recon/b.hpp": ""}, "higher floor"),
        (
            {
                C + "physics/a.hpp": '#include "geometry/b.hpp"',
                C + "geometry/b.hpp": "",
                C + "geometry/c.hpp": '#include "physics/a.hpp"',
            },
            "a circle",
        ),
        (
            {
                "cuda/host/a.cpp": '#include "device/b.hpp"',
                C + "device/b.hpp": '#include "backend_cpu/c.hpp"',
                C + "backend_cpu/c.hpp": "",
            },
            "device/b.hpp is compiled for the GPU",
        ),
        ({f"{C}simd/{i}.hpp": "" for i in range(25)}, "25 files"),
    ],
)
def test_a_fault_is_found(tmp_path, files, words):
    for name, text in files.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    (fault,) = faults(tmp_path.resolve())
    assert words in fault
