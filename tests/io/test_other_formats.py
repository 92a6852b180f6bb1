"""The formats that are rarer, on files that their own libraries wrote."""

import imagecodecs
import numpy as np
import pytest
from PIL import Image

from tvrestore import io


@pytest.mark.parametrize(
    ("suffix", "dtype", "samples"),
    [
        *((s, "u1", n) for s in ("ppm", "jp2", "tga") for n in (1, 3)),
        *((s, "u2", n) for s in ("ppm", "j2k") for n in (1, 3)),
        ("gif", "u1", 1),
        ("tga", "u1", 4),
        ("jp2", "u2", 4),
    ],
)
def test_lossless_formats_round_trip(tmp_path, rng, suffix, dtype, samples):
    values = rng.integers(0, np.iinfo(dtype).max, (9, 11, samples), dtype).squeeze()
    io.write(path := tmp_path / f"a.{suffix}", values)
    image = io.read(path.rename(tmp_path / "nameless"))
    found = image.data if image.alpha is None else np.dstack([image.data, image.alpha])
    assert found.dtype == dtype
    assert np.array_equal(np.atleast_3d(found)[..., :samples].squeeze(), values)


@pytest.mark.parametrize(
    "encode",
    [
        lambda a: b"P6\n# a remark\n11 9\n1023\n" + a.astype(">u2").tobytes(),
        lambda a: b"P3\n11 9\n1023\n" + " ".join(map(str, a.ravel())).encode(),
        lambda a: imagecodecs.jpeg2k_encode(a, reversible=True),
        lambda a: imagecodecs.avif_encode(a, level=100, bitspersample=10),
    ],
    ids=["PPM", "plain PPM", "JPEG 2000", "AVIF"],
)
def test_deep_colour_keeps_its_bits(tmp_path, rng, encode):
    values = rng.integers(0, 1024, (9, 11, 3), "u2")
    (tmp_path / "a").write_bytes(encode(values))
    assert np.array_equal(io.read(tmp_path / "a").data, values)


def test_a_palette_is_expanded_and_an_animation_named(tmp_path, rng):
    frames = [Image.fromarray(rng.integers(0, 255, (9, 11, 3), "u1")).quantize(8) for _ in range(2)]
    frames[0].save(tmp_path / "a.gif", save_all=True, append_images=frames[1:])
    with pytest.warns(UserWarning, match="first frame"):
        assert np.array_equal(io.read(tmp_path / "a.gif").data, frames[0].convert("RGB"))


def test_an_avif_is_turned_upright_once(tmp_path):
    values, tags = np.repeat(np.arange(0, 240, 10, dtype="u1")[None], 16, 0), Image.Exif()
    tags[274] = 6
    Image.fromarray(values).convert("RGB").save(tmp_path / "a.avif", exif=tags, quality=100)
    io.write(tmp_path / "b.avif", io.read(tmp_path / "a.avif"))
    assert (
        abs(io.read(tmp_path / "b.avif").data[..., 1] - np.rot90(values, -1).astype(int)).max() < 6
    )


def test_a_header_is_judged_first(tmp_path):
    (tmp_path / "a.pgm").write_bytes(b"P5\n900 900\n65535\n" + bytes(10))
    with pytest.raises(io.FileError, match="truncated"):
        io.read(tmp_path / "a.pgm")
    with pytest.raises(io.FileError, match="max_pixels"):
        io.read(tmp_path / "a.pgm", max_pixels=100)
