"""Runs the notebooks, and stores them with their pictures: as JPEG, to keep them small."""

import base64
import io
import sys
from pathlib import Path

import nbclient
import nbformat
from PIL import Image

for path in (
    map(Path, sys.argv[1:]) if sys.argv[1:] else sorted(Path(__file__).parent.glob("*.ipynb"))
):
    notebook = nbclient.execute(nbformat.read(path, 4), record_timing=False)
    for cell in (cell for cell in notebook.cells if "outputs" in cell):
        # Other packages' warnings name local paths.
        cell.outputs = [output for output in cell.outputs if output.get("name") != "stderr"]
    for output in (output for cell in notebook.cells for output in cell.get("outputs", ())):
        if png := output.get("data", {}).pop("image/png", None):
            jpeg = io.BytesIO()
            Image.open(io.BytesIO(base64.b64decode(png))).convert("RGB").save(
                jpeg, "JPEG", quality=88
            )
            output.data["image/jpeg"] = base64.b64encode(jpeg.getvalue()).decode()
    nbformat.write(notebook, path)
