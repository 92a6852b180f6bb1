"""The before and after pictures of the docs, made by the command from scikit-image's samples."""

import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
from common import arguments, photograph
from PIL import Image
from scipy import ndimage

import tvrestore as tvr

given = arguments(__doc__)
frame = np.s_[20:60, 100:140] if given.quick else np.s_[20:320, 80:460]
astronaut, cat = photograph("astronaut", colour=True), photograph("chelsea", colour=True)
grain = ndimage.gaussian_filter(
    np.random.default_rng(0).standard_normal(astronaut.shape), (0.6, 0.6, 0)
)
pictures = {
    "deblur": (
        tvr.degrade(astronaut, tvr.psf.motion(15, 45), 0.004, channel_axis=-1, rng=0),
        "deblur --psf motion:15,45 -o out.png --preview",
    ),
    "denoise": (astronaut + 0.12 * grain, "denoise -o out.png --preview"),
    "sweep": (
        tvr.degrade(cat, tvr.psf.disk(9), 0.004, channel_axis=-1, rng=0),
        "deblur --psf disk:10 --sweep",
    ),
}
for name, (image, typed) in pictures.items():
    with tempfile.TemporaryDirectory() as folder:
        tvr.io.write(Path(folder, "in.jpg"), image[frame].clip(0, 1), dtype="uint8", rescale=True)
        command = [sys.executable, "-m", "tvrestore", *typed.split(), "sheet.png", "in.jpg"]
        subprocess.run(command, cwd=folder, check=True)
        with Image.open(Path(folder, "sheet.png")) as sheet:
            sheet.save(given.out / f"{name}.jpg", quality=75 if name == "sweep" else 88)
