"""The package's layers: each imports only from those below it, and no files form a circle."""

import ast
import graphlib
from pathlib import Path

import jaxne

PACKAGE = Path(jaxne.__file__).parent
LAYERS = {"numerics": 0, "demography": 1, "genetics": 2, "forecasts": 3, "markers": 3, "studies": 4}
LAYERS |= {"io": 5, "plot": 5, "sweeps": 6, "examples": 6, "reports": 7, "cli": 8}
MODULES = {
    ".".join(path.relative_to(PACKAGE.parent).with_suffix("").parts).removesuffix(".__init__"): path
    for path in PACKAGE.rglob("*.py")
}


def imported_by(module):
    """The package's modules that one imports, even inside a function or only for a type."""
    for node in ast.walk(ast.parse(MODULES[module].read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names if alias.name in MODULES)
        elif isinstance(node, ast.ImportFrom):
            assert not node.level, f"{module} has a relative import"
            for name in (f"{node.module}.{alias.name}" for alias in node.names):
                if name in MODULES or node.module in MODULES:
                    yield name if name in MODULES else node.module


def layer_of(module):
    return module.removeprefix("jaxne.").partition(".")[0]


def test_no_layer_imports_from_above_or_beside():
    for module in MODULES:
        if (own := layer_of(module)) in LAYERS:
            for other in {*map(layer_of, imported_by(module))} - {own, "_version"}:
                assert LAYERS[other] < LAYERS[own], f"{module} imports {other}"


def test_no_modules_import_each_other_in_a_circle():
    imports = {module: {*imported_by(module)} for module in MODULES}
    # The sorter raises a CycleError that lists the circle, if there is one.
    assert {*graphlib.TopologicalSorter(imports).static_order()} == {*MODULES}


def test_no_module_outside_the_command_line_is_named_as_a_public_function():
    modules = {path.stem for path in PACKAGE.rglob("*.py") if "cli" not in path.parts}
    public = {*jaxne.__all__, *jaxne.plot.__all__} - {"examples"}
    assert not modules & public
