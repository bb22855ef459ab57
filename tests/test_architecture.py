"""Imports point one way, and the core does no I/O."""

import ast
from pathlib import Path

import pytest

import edgeplc

PACKAGE = Path(edgeplc.__file__).parent
LAYERS = [
    ["_cautions", "_errors", "_extras", "_text"],
    ["_core", "_process", "files"],
    ["noise"],
    ["model", "link"],
    ["coding"],
    ["messages"],
    ["store", "formats", "radio"],
    ["agent", "fleet", "report"],
    ["cli"],
]
HEIGHT = {part: height for height, layer in enumerate(LAYERS) for part in layer}
OUTSIDE_WORLD = {
    *("asyncio", "concurrent", "datetime", "logging", "multiprocessing", "os", "pathlib"),
    *("socket", "subprocess", "sys", "tempfile", "threading", "time"),
}


def imports_of(part):
    """Each `(file, dotted name)`, imports inside functions too."""
    for path in [*PACKAGE.glob(f"{part}/**/*.py"), *PACKAGE.glob(f"{part}.py")]:
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Import):
                yield from ((path.name, alias.name) for alias in node.names)
            elif isinstance(node, ast.ImportFrom):
                assert node.level == 0, f"{path.name} has a relative import"
                yield from ((path.name, f"{node.module}.{alias.name}") for alias in node.names)


def test_every_part_has_a_layer():
    parts = {path.relative_to(PACKAGE).parts[0] for path in PACKAGE.rglob("*.py")}
    assert {part.removesuffix(".py") for part in parts} <= {*HEIGHT, "__init__", "__main__"}


@pytest.mark.parametrize("part", HEIGHT)
def test_imports_point_down(part):
    for file, name in imports_of(part):
        top, _, rest = name.partition(".")
        other = rest.partition(".")[0]
        if top == "edgeplc" and other != part:
            is_lower = HEIGHT.get(other, len(LAYERS)) < HEIGHT[part]
            assert is_lower, f"{part}/{file} imports {name}"


def test_only_the_core_touches_cffi():
    users = {
        part
        for part in HEIGHT
        for _, name in imports_of(part)
        if name.startswith(("cffi", "edgeplc._core._native"))
    }
    assert users == {"_core"}


@pytest.mark.parametrize("part", ["model", "coding", "link", "noise", "_core"])
def test_the_core_does_not_reach_the_outside_world(part):
    names = {name.partition(".")[0] for file, name in imports_of(part) if file != "_build.py"}
    assert not names & OUTSIDE_WORLD


def test_every_package_says_what_it_is_for():
    packages = PACKAGE.rglob("__init__.py")
    assert [p for p in packages if not ast.get_docstring(ast.parse(p.read_text("utf-8")))] == []


def test_every_public_name_loads():
    assert [getattr(edgeplc, name).__name__ for name in edgeplc.__all__] == edgeplc.__all__
