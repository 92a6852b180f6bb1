"""One page for a run: each picture before and after, its PSF, and all that was said of it."""

from __future__ import annotations

import base64
import html
import io
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from PIL import Image as Pillow

from tvrestore.estimation.luminance import best_window
from tvrestore.io.values import converted
from tvrestore.support import atomic
from tvrestore.support.arrays import Array
from tvrestore.workflows.pictures import Panels

_WIDEST, _DETAIL = 900, 420
"""In pixels: of a whole picture on the page, and of the part that is shown at its own size."""
_HEAD = """<!doctype html>
<html lang="en"><meta charset="utf-8"><meta name="viewport" content="width=device-width">
<meta http-equiv="Content-Security-Policy"
  content="default-src 'none'; img-src data:; style-src 'unsafe-inline'">
<title>What tvrestore did</title>
<style>
body { font: 16px/1.45 system-ui, sans-serif; margin: 1.5em; color: #1a1a1a; background: #fff }
section { border-top: 1px solid #bbb; margin-top: 1.5em }
h2 { font-size: 1.1em; overflow-wrap: anywhere }
div { display: flex; gap: 8px; align-items: flex-start; margin: 8px 0 }
figure { margin: 0; min-width: 0 } img { max-width: 100%; display: block }
figcaption { font-size: .85em; color: #555 } .trouble { color: #a32000 }
</style>
<h1>What tvrestore did</h1>
"""


def _figure(label: str, plane: Array, levels: tuple[float, float]) -> str:
    shown = np.nan_to_num((plane - levels[0]) / (levels[1] - levels[0])) * 255
    colours = np.broadcast_to(converted(shown, np.uint8)[0], (*plane.shape[:2], 3))
    picture, file = Pillow.fromarray(np.ascontiguousarray(colours)), io.BytesIO()
    picture.thumbnail((_WIDEST, _WIDEST), Pillow.Resampling.LANCZOS)
    picture.save(file, "JPEG", quality=92, subsampling=0)
    source = base64.b64encode(file.getvalue()).decode()
    image = f'<img alt="{label}" src="data:image/jpeg;base64,{source}">'
    return f"<figure>{image}<figcaption>{label}</figcaption></figure>"


def figures_of(panels: Panels) -> str:
    """A large picture also shows its busiest part, since echoes and grain are lost in a small copy."""
    rows, levels = [[one for one in row if one[0]] for row in panels.rows], panels.levels
    if len(rows) == 1 and max(rows[0][0][1].shape) > _DETAIL * 3 // 2:
        part = best_window(rows[0][0][1].mean(-1), _DETAIL)
        details = [(f"{label}, a detail", plane[part]) for label, plane in rows[0][:2]]
        rows = [rows[0][:2], details, rows[0][2:]]
    return "".join(f"<div>{''.join(_figure(*one, levels) for one in row)}</div>" for row in rows)


def section(name: str, notes: Sequence[str], troubles: Sequence[str], figures: str) -> str:
    lines = [f'<li class="trouble">{html.escape(text)}</li>' for text in troubles]
    lines += [f"<li>{html.escape(text)}</li>" for text in notes]
    return f"<section><h2>{html.escape(name)}</h2><ul>{''.join(lines)}</ul>{figures}</section>\n"


def write_page(path: Path, sections: Sequence[str], overwrite: bool) -> None:
    # A file's name need not be valid text.
    text = (_HEAD + "".join(sections)).encode(errors="replace").decode()
    atomic.write_text(path, text, overwrite=overwrite)
