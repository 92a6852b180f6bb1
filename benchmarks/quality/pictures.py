"""The before and after pictures of the docs, made by the command from scikit-image's samples."""

import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
from PIL import Image
from scipy import ndimage

import tvrestore as tvr
from benchmarks.harness.common import arguments, photograph
from benchmarks.scenes.stacks import widefield_stack
from tvrestore.io import Image as Stack
from tvrestore.workflows.pictures import before_and_after, write_sheet

given = arguments(__doc__)
frame = np.s_[20:60, 100:140] if given.quick else np.s_[20:320, 80:460]
astronaut, cat = photograph("astronaut", colour=True), photograph("chelsea", colour=True)
grain = ndimage.gaussian_filter(
    np.random.default_rng(0).standard_normal(astronaut.shape), (0.6, 0.6, 0)
)
turns = [ndimage.rotate(astronaut, a / 8, reshape=False, order=1) for a in range(-14, 15)]
rolled = tvr.degrade(np.mean(turns, 0)[16:-16, 16:-16], None, 0.004, channel_axis=-1, rng=0)
pictures = {
    # The margin moves the clock to the middle of the frame.
    "restore": (
        np.pad(photograph("clock"), ((0, 0), (60, 0)), "edge"),
        "restore -o out.png --preview",
    ),
    "denoise": (astronaut + 0.12 * grain, "restore --psf none -o out.png --preview"),
    "varying": (rolled, "restore -o out.png --preview"),
    "sweep": (
        tvr.degrade(cat, tvr.psf.disk(9), 0.004, channel_axis=-1, rng=0),
        "deblur --psf disk:10 --sweep",
    ),
}
for name, (image, typed) in pictures.items():
    with tempfile.TemporaryDirectory() as folder:
        part = image if name == "varying" and not given.quick else image[frame]
        tvr.io.write(Path(folder, "in.jpg"), part.clip(0, 1), dtype="uint8", rescale=True)
        command = [sys.executable, "-m", "tvrestore", *typed.split(), "sheet.png", "in.jpg"]
        subprocess.run(command, cwd=folder, check=True)
        with Image.open(Path(folder, "sheet.png")) as sheet:
            sheet.save(given.out / f"{name}.jpg", quality=75 if name == "sweep" else 88)


side, rows = 32 if given.quick else 170, []
for scene, psf, noise in (
    (astronaut[30:, 130:], np.ones((1, 1)), 0.08),
    (photograph("brick", colour=True), tvr.psf.disk(7), 0.02),
    (np.where(photograph("page", colour=True)[:, 150:] > 0.6, 0.8, 0.2), tvr.psf.disk(7), 0.02),
):
    image = tvr.degrade(scene, psf, noise, channel_axis=-1, rng=0)[:side, :side]
    restored = (
        tvr.deblur(image, psf, channel_axis=-1, tv="vectorial", refine=r).image
        for r in (False, True)
    )
    rows.append(
        [
            (label, x.repeat(2, 0).repeat(2, 1))
            for label, x in zip(("input", "TV", "refined"), (image, *restored), strict=True)
        ]
    )
write_sheet(given.out / "refinement.jpg", rows, (0, 1), overwrite=True)

_, counts, psf = widefield_stack(
    "filaments", 500, shape=(8, 16, 16) if given.quick else (32, 128, 128)
)
stacks = (
    Stack(x.repeat(2, 1).repeat(2, 2), "ZYX", voxel_size={"Z": 300, "X": 65})
    for x in (counts, tvr.restore(counts, psf).image)
)
write_sheet(given.out / "stack.jpg", *before_and_after(*stacks, 1.0, None), overwrite=True)

sharp, psf = photograph("camera")[frame if given.quick else ...], tvr.psf.gaussian(4, size=9)
race = tvr.compare(
    tvr.degrade(sharp, psf, 0.001, rng=0),
    psf,
    5e-5,
    methods={"AMA": "ama", "Proximal AMA": "proximal-ama"},
    reference=sharp,
    max_time=0.02 if given.quick else 1,
)
race.plot(given.out / "compare.png", overwrite=True)

scene, streak = astronaut[frame], tvr.psf.motion(21, 0)
moving, middle = scene.copy(), np.s_[:, scene.shape[1] // 4 : -scene.shape[1] // 3]
moving[middle] = tvr.degrade(scene, streak, channel_axis=-1)[middle]
moving = tvr.degrade(moving, None, 0.004, channel_axis=-1, rng=0)
tried = [
    (f"restore, {words}", tvr.restore(moving, psf, channel_axis=-1).image)
    for words, psf in (("no PSF", "auto"), ("the subject's PSF", streak))
]
write_sheet(given.out / "moving.jpg", [[("input", moving), *tried]], (0, 1), overwrite=True)
