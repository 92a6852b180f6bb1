"""Where pictures are worked on, a tuned number has a name, and says what it was chosen on."""

import ast
from pathlib import Path

import pytest

PACKAGE = Path(__file__).parents[1] / "tvrestore"
PARTS = (
    "api blind estimation model operators optics planning problems refinement running solvers "
    "terms tuning workflows"
)
MODULES = sorted(path for part in PARTS.split() for path in (PACKAGE / part).rglob("*.py"))


def floats(node):
    return [n.value for n in ast.walk(node) if type(getattr(n, "value", None)) is float]


def is_plain(number):
    """Halves and quarters; or only there to keep a division or a bound safe."""
    return number in (0.25, 0.5, 0.75, 1, 1.001, 2) or not 1e-3 < number < 1e3


@pytest.mark.parametrize("path", MODULES, ids=lambda path: str(path.relative_to(PACKAGE)))
def test_tuned_numbers_are_named(path):
    source = path.read_text(encoding="utf-8")
    tree = ast.parse(source)
    functions = (node for node in ast.walk(tree) if isinstance(node, ast.FunctionDef))
    lines = (line for function in functions for line in function.body)
    assert [x for line in lines for x in floats(line) if not is_plain(x)] == []
    named = [x for node in tree.body if isinstance(node, ast.Assign) for x in floats(node)]
    assert all(map(is_plain, named)) or "# Chosen on " in source or "# Not tuned" in source
