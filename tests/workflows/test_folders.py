"""A folder is photographs or the slices of a stack, and the command says which."""

import os
from pathlib import Path

import numpy as np
import pytest
from PIL import Image
from scenes import eight_bits

import tvrestore as tvr


def fill(names, pictures, **saving):
    Path("in").mkdir()
    for name, picture in zip(names, pictures, strict=True):
        Image.fromarray(picture).save(Path("in", name), **saving)


def views(scene, step):
    return [eight_bits(scene[40 + step * n :][:96, 150 + step * n :][:, :96]) for n in range(3)]


def numbered(pattern):
    return [pattern.format(n) for n in (8, 9, 10)]


def exposed():
    tags = Image.Exif()
    tags.get_ifd(34665)[33434] = 0.01
    return tags


@pytest.mark.parametrize(
    "kind", ["burst of JPEGs", "colour PNG", "grey PNG", "grey burst with EXIF", "names", "sizes"]
)
def test_photographs_are_restored_one_by_one(typed, camera, astronaut, kind):
    names, pictures, saving = {
        "burst of JPEGs": (numbered("IMG_{}.jpg"), views(astronaut, 0), {}),
        "colour PNG": (numbered("{}.png"), views(astronaut, 110), {}),
        "grey PNG": (numbered("{}.png"), views(camera, 110), {}),
        "grey burst with EXIF": (numbered("a{}.jpg"), views(camera, 0), {"exif": exposed()}),
        "names": (["beach.png", "cat2.png", "dog.png"], views(camera, 0), {}),
        "sizes": (numbered("{}.png"), [v[n:] for n, v in enumerate(views(camera, 0))], {}),
    }[kind]
    fill(names, pictures, **saving)
    Path("in/clip1.mov").write_bytes(b"\0\0\0\x14ftypqt  ")
    said = typed("denoise in -o out --weight 5")
    assert "took it for 3 photographs" in said and "clip1.mov" in said
    assert sorted(os.listdir("out")) == sorted(names)
    typed(f"denoise in/{names[1]} -o {names[1]} --weight 5")
    assert Path(names[1]).read_bytes() == Path("out", names[1]).read_bytes()


@pytest.mark.parametrize("kind", ["grey", "grey JPEG", "colour sections", "16 bits", "noise"])
def test_slices_are_one_stack(typed, camera, astronaut, rng, kind):
    names, pictures = {
        "grey": (numbered("z{}.png"), views(camera, 1)),
        "grey JPEG": (numbered("z{}.jpg"), views(np.dstack([camera] * 3), 1)),
        "colour sections": (numbered("z{}.tif"), views(astronaut, 1)),
        "16 bits": (numbered("IMG_{}.tif"), [v.astype(np.uint16) for v in views(camera, 110)]),
        "noise": (numbered("z{}.png"), rng.integers(0, 255, (3, 40, 40), np.uint8)),
    }[kind]
    fill(names, pictures)
    assert "one stack of 3 slices" in typed(
        "denoise in -o out/ --weight 5 --tv isotropic --dtype float32"
    )
    stack = tvr.io.read("in")
    expected = tvr.denoise(stack.data, 5, channel_axis=stack.channel_axis)
    np.testing.assert_array_equal(tvr.io.read("out/in.tif").data, expected)


def test_axes_make_a_stack_and_one_file_takes_pages(typed, camera):
    fill(numbered("{}.png"), pictures := views(camera, 110))
    assert "one stack" in typed("denoise in -o stack.tif --weight 5 --axes ZYX --dtype float32")
    np.testing.assert_array_equal(
        tvr.io.read("stack.tif").data, tvr.denoise(pictures, 5, channel_axis=None)
    )
    for name in ("pages.tif", "pages.zarr"):
        assert "each a page" in typed(f"denoise in -o {name} --weight 5 --dtype float32")
        np.testing.assert_array_equal(tvr.io.read(name).data[1], tvr.denoise(pictures[1], 5))


def test_one_photograph_a_damaged_one_and_none(typed, astronaut):
    fill(["a.jpg"], views(astronaut, 0)[:1])
    typed("degrade in -o out")
    assert os.listdir("out") == ["a.jpg"]
    Path("in/b.jpg").write_bytes(Path("in/a.jpg").read_bytes()[:300])
    assert "1 of 2 files failed" in typed("denoise in -o more --weight 1", status=1)
    assert os.listdir("more") == ["a.jpg"]
    Path("empty").mkdir()
    assert "it is a folder, but" in typed("denoise empty -o out", status=1)
