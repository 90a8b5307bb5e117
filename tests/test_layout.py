"""The package's floors: each imports only from those below it."""

import ast
from pathlib import Path

import jaxne

PACKAGE = Path(jaxne.__file__).parent
FLOORS = {"numerics": 0, "demography": 1, "genetics": 2, "studies": 3, "io": 4, "plot": 4}
FLOORS |= {"sweeps": 5, "reports": 6, "cli": 7}


def imported_floors(path):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import | ast.ImportFrom):
            prefix = f"{node.module}." if isinstance(node, ast.ImportFrom) else ""
            for parts in ((prefix + alias.name).split(".") for alias in node.names):
                if parts[0] == "jaxne" and parts[1:2] != ["_version"]:
                    yield parts[1]


def test_no_floor_imports_from_above_or_beside():
    for floor, level in FLOORS.items():
        for path in (PACKAGE / floor).rglob("*.py"):
            for other in imported_floors(path):
                assert other == floor or FLOORS[other] < level, f"{path} imports {other}"


def test_no_module_outside_the_command_line_is_named_as_a_public_function():
    modules = {path.stem for path in PACKAGE.rglob("*.py") if "cli" not in path.parts}
    public = {*jaxne.__all__, *jaxne.plot.__all__} - {"examples"}
    assert not modules & public
