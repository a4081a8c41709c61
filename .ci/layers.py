"""Checks that includes and imports point one way, and that no folder is crowded.

`python .ci/layers.py [ROOT]` prints each fault. Imports inside functions count like any other.
"""

import ast
import graphlib
import re
import sys
from collections import Counter
from collections.abc import Iterator
from pathlib import Path, PurePosixPath

# Bottom up. A file may use its own floor and those below it.
PYTHON_FLOORS = [
    "errors _values _version _core",
    "system",
    "describe",
    "hu phantoms",
    "tables",
    "solve",
    "methods",
    "plan",
    "correction",
    "io",
    "simulation",
    "checks",
    "calibration",
    "__init__",
    "report",
    "bench",
    "jobs",
    "cli",
    "__main__",
]
CPP_FLOORS = [
    "include",
    "simd",
    "physics geometry",
    "volume tables",
    "transport",
    "montecarlo recon projector",
    "backend_cpu",
    "device",
    "cuda correction",
    "api",
    "bindings",
]
MOST_TOP_LEVEL_MODULES = 12
MOST_FILES_IN_A_FOLDER = 24

PACKAGE = "python/wambte/"
INCLUDE_ROOTS = ("cpp/include", "cpp/src", "cuda")
CPP_SUFFIXES = (".h", ".hpp", ".cpp", ".cu", ".cuh")

Graph = dict[str, set[str]]
"""For each file, by its path from the root, the files that it uses."""


def include_graph(root: Path) -> Graph:
    files = {
        path.relative_to(root).as_posix()
        for folder in (*INCLUDE_ROOTS, "cpp/bindings")
        for path in (root / folder).rglob("*")
        if path.suffix in CPP_SUFFIXES and not path.is_relative_to(root / "cuda/test")
    }
    graph: Graph = {}
    for file in files:
        graph[file] = set()
        for name in re.findall(r'^\s*#\s*include\s*["<](.+?)[">]', (root / file).read_text(), re.MULTILINE):
            places = (root / folder / name for folder in (PurePosixPath(file).parent, *INCLUDE_ROOTS))
            if found := next((place for place in places if place.is_file()), None):
                graph[file] |= {found.resolve().relative_to(root).as_posix()} & files
    return graph


def imported_names(file: str, tree: ast.AST) -> Iterator[str]:
    """Dotted names. In `from a import b`, b may be a module or a name in a."""
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            package = PurePosixPath(file).parts[1 : -node.level] if node.level else ()
            module = ".".join([*package, *filter(None, [node.module])])
            yield from (f"{module}.{alias.name}" for alias in node.names)
        elif isinstance(node, ast.Call) and ast.unparse(node.func).endswith("import_module"):
            yield from (str(name.value) for name in node.args[:1] if isinstance(name, ast.Constant))


def import_graph(root: Path) -> Graph:
    modules = {}
    for path in (root / PACKAGE).rglob("*"):
        if path.suffix in (".py", ".pyi"):
            name = ".".join(path.relative_to(root / "python").with_suffix("").parts)
            modules[name.removesuffix(".__init__")] = path.relative_to(root).as_posix()
    graph: Graph = {}
    for file in modules.values():
        names = imported_names(file, ast.parse((root / file).read_text()))
        used = {modules.get(name) or modules.get(name.rpartition(".")[0]) for name in names}
        graph[file] = {other for other in used if other and other != file}
    return graph


def part_of(file: str) -> str:
    """The name under which a file stands in the floors."""
    inner = re.sub(f"^({PACKAGE}|cpp/src/|cpp/)", "", file)
    return inner.split("/")[0].split(".")[0]


def folder_of(file: str) -> str:
    """A top-level module counts as a folder of its own."""
    folder = f"{PurePosixPath(file).parent}/"
    return file if folder == PACKAGE else folder


def floor_faults(graph: Graph, floors: list[str]) -> Iterator[str]:
    height = {part: number for number, floor in enumerate(floors) for part in floor.split()}
    for part in {part_of(file) for file in graph} - height.keys():
        yield f"{part} is on no floor; name it in .ci/layers.py"
    for file, used in graph.items():
        for other in used:
            if height.get(part_of(other), 0) > height.get(part_of(file), len(floors)):
                yield f"{file} uses {other}, which is on a higher floor"


def circle_faults(graph: Graph) -> Iterator[str]:
    folders: Graph = {}
    for file, used in graph.items():
        folders.setdefault(folder_of(file), set()).update({*map(folder_of, used)} - {folder_of(file)})
    for edges in ({file: set(used) for file, used in graph.items()}, folders):
        while True:
            try:
                graphlib.TopologicalSorter(edges).prepare()
                break
            except graphlib.CycleError as error:
                circle = error.args[1][::-1]
                edges[circle[0]].remove(circle[1])
                yield "a circle: " + " -> ".join(circle)


def gpu_faults(graph: Graph) -> Iterator[str]:
    """Follows includes through any number of headers, and names the one that crosses over."""
    seen = {file for file in graph if file.startswith("cuda/")}
    pending = list(seen)
    while pending:
        file = pending.pop()
        for other in graph[file] - seen:
            if part_of(other) == "backend_cpu":
                yield f"{file} is compiled for the GPU, and includes the CPU's {other}"
            else:
                seen.add(other)
                pending.append(other)


def rival_faults(graph: Graph) -> Iterator[str]:
    """The product reaches the methods that it is compared with only by name, through methods/__init__.py."""
    for file, used in graph.items():
        for other in used:
            rival = part_of(other) == "methods" and not other.endswith("methods/__init__.py")
            if rival and part_of(file) not in ("methods", "bench"):
                yield f"{file} imports the rival method {other}"


def crowding_faults(root: Path) -> Iterator[str]:
    modules = len(list((root / PACKAGE).glob("*.py")))
    if modules > MOST_TOP_LEVEL_MODULES:
        yield f"{PACKAGE} has {modules} modules, and may have {MOST_TOP_LEVEL_MODULES}"
    folders = Counter(path.parent for path in (root / "cpp/src").rglob("*") if path.is_file())
    for folder, count in folders.items():
        if count > MOST_FILES_IN_A_FOLDER:
            yield f"{folder.relative_to(root)} has {count} files, and may have {MOST_FILES_IN_A_FOLDER}"


def faults(root: Path) -> list[str]:
    includes, imports = include_graph(root), import_graph(root)
    return sorted(
        {
            *floor_faults(includes, CPP_FLOORS),
            *floor_faults(imports, PYTHON_FLOORS),
            *circle_faults(includes | imports),
            *gpu_faults(includes),
            *rival_faults(imports),
            *crowding_faults(root),
        }
    )


if __name__ == "__main__":
    found = faults((Path(sys.argv[1]) if sys.argv[1:] else Path(__file__).parents[1]).resolve())
    print("\n".join(found) or "includes and imports point one way")
    sys.exit(bool(found))
