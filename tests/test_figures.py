"""`make figures` rewrites the docs' tables, and nothing else."""

import ast
import shutil
import subprocess
from pathlib import Path

import pytest

from benchmarks import figures

ROOT = Path(__file__).parents[1]


@pytest.fixture
def manual(tmp_path):
    shutil.copytree(ROOT / "docs", tmp_path / "docs")
    shutil.copy(ROOT / "README.md", tmp_path)
    return tmp_path


def texts(root):
    return [page.read_text(encoding="utf-8") for page in figures.pages(root)]


def stored_by(script):
    """The names of its headlines, and of its tables that have a tuning."""
    for node in ast.walk(ast.parse(script.read_text(encoding="utf-8"))):
        name = getattr(getattr(node, "func", None), "id", None)
        if name == "headline" or (name == "table" and len(node.args) == 4):
            yield node.args[0].value


def test_each_figure_has_one_benchmark_and_one_place():
    scripts = (ROOT / figures.script_of(name) for name in figures.BENCHMARKS)
    made = [name for script in scripts for name in stored_by(script)]
    made += ["GPU verdict", "GPU in brief"]
    shown = [one for text in texts(ROOT) for one in figures.MARKED.findall(text)]
    assert sorted(name for name, _ in shown) == sorted(made) == sorted(set(made))
    assert [name for name, text in shown if not text.strip()] == []


def test_a_figure_with_no_place_changes_nothing(manual):
    with pytest.raises(ValueError, match="Nowhere"):
        figures.rewrite(manual, {"Seams": "new", "Nowhere": "new"})
    assert texts(manual) == texts(ROOT)


@pytest.mark.slow
def test_a_benchmark_rewrites_its_own_tables(manual):
    out = manual / "results"
    subprocess.run([*figures.command_of("calls"), "--quick", "--out", out], check=True, cwd=ROOT)
    figures.publish("calls", out, manual)
    before, after = ("".join(texts(root)) for root in (ROOT, manual))
    assert figures.MARKED.sub("", before) == figures.MARKED.sub("", after)
    changed = dict(set(figures.MARKED.findall(after)) - set(figures.MARKED.findall(before)))
    assert changed.keys() == {"The usual calls", "seconds for a photograph"}
    assert "| `deblur` | 0.0123 |" in changed["The usual calls"]
    assert figures.machine() in changed["The usual calls"]
