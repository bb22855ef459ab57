"""The imports between the modules and folders of model/ point one way."""

import ast
from graphlib import TopologicalSorter
from pathlib import Path

import edgeplc.model

MODEL = Path(edgeplc.model.__file__).parent


def imported_parts(path):
    """Imports inside functions and those for type checking count too."""
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import | ast.ImportFrom):
            prefix = f"{node.module}." if isinstance(node, ast.ImportFrom) else ""
            names = ((prefix + alias.name).split(".") for alias in node.names)
            yield from (name[2] for name in names if name[:2] == ["edgeplc", "model"])


def test_no_parts_import_each_other_in_a_circle():
    imports = {}
    for path in MODEL.rglob("*.py"):
        part = path.relative_to(MODEL).parts[0].removesuffix(".py")
        imports.setdefault(part, set()).update(set(imported_parts(path)) - {part})
    # A circle raises CycleError, which names its parts.
    order = list(TopologicalSorter(imports).static_order())
    assert order.index("sequence") < order.index("fitting") < order.index("tracking")
