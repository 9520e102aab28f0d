"""Imports and includes run one way. A part may use those in earlier rows, and none in its own row or later."""

import ast
import re
from collections.abc import Iterator
from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]
PACKAGE, HEADERS = ROOT / "python" / "adjscore", ROOT / "cpp" / "include" / "adjscore"

PYTHON_LAYERS = [
    "base",
    "_core_baseline",
    "_extension datasets",
    "model",
    "formula solver families",
    "inference config",
    "results proportion",
    "fitting backend conditional",
    "sklearn io",
    "study",
    "permutation",
    "__init__",
    "maps many",
    "cli",
    "__main__",
]
CPP_LAYERS = [
    "simd",
    "special",
    "link",
    "family",
    "model",
    "contraction solver spatial saddlepoint newton",
    "categorical",
]


def imported_parts(file: Path) -> Iterator[str]:
    """Including imports inside functions. A name that is not a module comes from `__init__`."""
    for node in ast.walk(ast.parse(file.read_text(encoding="utf-8"))):
        names = []
        if isinstance(node, ast.Import):
            names = [alias.name for alias in node.names]
        elif isinstance(node, ast.ImportFrom):
            assert node.level == 0, f"{file} has a relative import, which this test cannot follow"
            names = [f"{node.module}.{alias.name}" for alias in node.names]
        for package, part, *_ in (f"{name}.__init__".split(".") for name in names):
            if package == "adjscore":
                yield part if (PACKAGE / part).is_dir() or any(PACKAGE.glob(f"{part}.py*")) else "__init__"


def wrong_way(layers: list[str], root: Path, uses: list[tuple[Path, str]]) -> list[str]:
    assert uses
    height = {part: row for row, layer in enumerate(layers) for part in layer.split()}
    wrong = []
    for file, used in uses:
        part = Path(file.relative_to(root).parts[0]).stem
        if used != part and height[used] >= height[part]:
            wrong.append(f"{file.relative_to(root)} uses {used}")
    return wrong


def test_python_imports_run_one_way() -> None:
    uses = [(file, part) for file in PACKAGE.rglob("*.py") for part in imported_parts(file)]
    assert wrong_way(PYTHON_LAYERS, PACKAGE, uses) == []


def test_cpp_includes_run_one_way() -> None:
    include = re.compile(r'#include ["<]adjscore/(\w+)/')
    uses = [(file, part) for file in HEADERS.rglob("*.hpp") for part in include.findall(file.read_text("utf-8"))]
    assert wrong_way(CPP_LAYERS, HEADERS, uses) == []


def test_the_headers_need_no_python() -> None:
    python = re.compile(r'#include ["<](pybind11/|Python\.h)')
    assert [file.name for file in HEADERS.rglob("*.hpp") if python.search(file.read_text("utf-8"))] == []
