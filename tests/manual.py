"""The pages of the manual, and their examples."""

import re
from pathlib import Path

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page):
    return re.findall(
        r"^```(\w*)\n(.*?)^```", page.read_text(encoding="utf-8"), re.DOTALL | re.MULTILINE
    )


def is_set_up(line):
    return line.startswith(("pip ", "make "))


def set_up_lines(page):
    """Those that install or build, and so need a clone and an environment of their own."""
    lines = (line for kind, code in blocks(page) if kind == "sh" for line in code.splitlines())
    return list(filter(is_set_up, lines))
