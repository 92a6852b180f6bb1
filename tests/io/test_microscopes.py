"""CZI, ND2, MRC and the choice of one image among several."""

import gzip
import struct
from pathlib import Path

import made
import mrcfile
import numpy as np
import pytest
import tifffile

import tvrestore as tvr

STACK = made.pixels(3, 16, 20)


def planes(stack, **where):
    return [(plane, {"plane": {"Z": z}, **where}) for z, plane in enumerate(stack)]


@pytest.mark.parametrize(
    "how", ["uncompressed:", "zstd0:", "zstd1:", "zstd1:PreProcess=HiLoByteUnpack"]
)
@pytest.mark.parametrize(
    "stack", [STACK * 200, made.pixels(2, 9, 8, 3, dtype="u1")], ids=["grey", "BGR"]
)
def test_a_czi_in_each_compression(how, stack):
    made.czi("a.czi", planes(stack), compression_options=how)
    expected = stack[..., ::-1] if stack.ndim == 4 else stack
    np.testing.assert_array_equal(tvr.io.read("a.czi").data, expected)


def test_a_damaged_plane_is_an_error():
    made.czi("a.czi", planes(STACK), compression_options="zstd0:")
    head, _, tail = Path("a.czi").read_bytes().rpartition(b"\x28\xb5\x2f\xfd")
    Path("a.czi").write_bytes(head + bytes(4) + tail)
    with pytest.raises(tvr.io.FileError, match="damaged"):
        tvr.io.read("a.czi")


def test_a_mosaics_gap_is_zero_and_darkens_nothing(typed):
    tile = np.full((20, 20), 900, "u2")
    made.czi("a.czi", [(tile, {"location": (20 * t, 20 * t)}) for t in range(2)])
    assert "50% of a.czi was not recorded" in typed("denoise a.czi -o b.npy --weight 900")
    np.testing.assert_array_equal(np.load("b.npy"), np.kron(np.eye(2), tile))


def test_scenes_are_not_depth_and_each_can_be_chosen(typed):
    scenes = [(plane, {"scene": s, "location": (900 * s, 0)}) for s, plane in enumerate(STACK)]
    made.czi("a.czi", scenes)
    (
        typed("denoise a.czi -o all.ome.tif --weight 30"),
        typed("denoise a.czi -o one.npy --weight 30 --series 1"),
    )
    every = tvr.io.read("all.ome.tif")
    assert every.axes == "TYX"
    np.testing.assert_array_equal(every.data[1], np.load("one.npy"))


def test_a_colour_nd2_is_stored_as_blue_green_red():
    made.nd2("a.nd2", stored := made.pixels(6, 8, 3, dtype="u1"))
    np.testing.assert_array_equal(tvr.io.read("a.nd2").data, stored[..., ::-1])


@pytest.mark.parametrize("output", ["b.tif", "b.zarr"])
def test_any_series_of_a_tiff_by_number_or_name(typed, output):
    with tifffile.TiffWriter("a.ome.tif") as file:
        for name, plane in zip(("liver", "lung"), (STACK[0], STACK[1, :9]), strict=True):
            file.write(plane, metadata={"Name": name})
    with pytest.warns(UserWarning, match="0 liver, 1 lung"):
        np.testing.assert_array_equal(tvr.io.read("a.ome.tif").data, STACK[0])
    np.testing.assert_array_equal(tvr.io.read("a.ome.tif", series=1).data, STACK[1, :9])
    typed(f"denoise a.ome.tif -o {output} --series lung --weight 0")
    np.testing.assert_array_equal(tvr.io.read(output).data, STACK[1, :9])
    with pytest.raises(tvr.io.FileError, match="no series 2, but only 0 liver, 1 lung"):
        tvr.io.read("a.ome.tif", series=2)


def mrc_with(values, changes):
    mrcfile.write("a.mrc", values)
    content = bytearray(Path("a.mrc").read_bytes())
    for start, part in changes.items():
        content[start : start + len(part)] = part
    Path("a.mrc").write_bytes(content)


@pytest.mark.parametrize(("flags", "dtype"), [(0, "u1"), (1, "i1")])
def test_imod_says_whether_its_bytes_have_a_sign(flags, dtype):
    stored = made.pixels(2, 6, 7, dtype="u1")
    mrc_with(stored.view("i1"), {152: struct.pack("<2i", 1146047817, flags)})
    tvr.io.write("b.mrc", tvr.io.read("a.mrc"))
    for name in ("a.mrc", "b.mrc"):
        np.testing.assert_array_equal(tvr.io.read(name).data, stored.view(dtype))


@pytest.mark.parametrize("changes", [{}, {212: bytes(4)}, {212: b"DA  "}, {208: bytes(8)}])
def test_an_mrc_needs_no_stamp_and_may_be_packed(changes):
    mrc_with(STACK, changes)
    np.testing.assert_array_equal(tvr.io.read("a.mrc").data, STACK)
    if 208 not in changes:
        Path("a.map.gz").write_bytes(gzip.compress(Path("a.mrc").read_bytes()))
        tvr.io.write("b.map.gz", tvr.io.read("a.map.gz"))
        np.testing.assert_array_equal(mrcfile.read("b.map.gz"), STACK)
