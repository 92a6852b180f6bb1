"""Who is blamed, how early a refusal comes, and what a refused rename costs."""

import os
from pathlib import Path

import made
import numpy as np
import pytest
import tifffile
from astropy.io import fits

import tvrestore as tvr
from tvrestore.io.formats import png
from tvrestore.support import atomic
from tvrestore.workflows import in_memory

OLD, NEW = made.pixels(2, 8, 8)


def test_our_own_fault_is_not_called_damage(monkeypatch):
    tvr.io.write("a.png", OLD)
    monkeypatch.setattr(png, "require_size", None)
    with pytest.raises(tvr.io.FileError, match=r"tvrestore failed on it \(TypeError") as raised:
        tvr.io.read("a.png")
    assert "damaged" not in str(raised.value)


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("holes.fits -o b.png --dtype uint16", "NaN"),
        ("five.tif -o b.mrc", "2 to 4 axes"),
        ("wide.tif -o b.ome.tif", "cannot hold int64"),
    ],
)
def test_what_cannot_be_written_is_found_before_the_solve(command, monkeypatch, line, words):
    fits.writeto("holes.fits", np.where(np.eye(8), np.nan, OLD))
    tifffile.imwrite("five.tif", made.pixels(2, 2, 2, 8, 8), imagej=True)
    tifffile.imwrite("wide.tif", OLD.astype("i8"))
    monkeypatch.setattr(in_memory, "run", lambda *_: pytest.fail("it was solved"))
    assert words in command("denoise", *line.split(), "--weight", 1, status=1).stderr


def test_a_line_is_a_tiff_too():
    tvr.io.write("a.tif", OLD[0])
    np.testing.assert_array_equal(tifffile.imread("a.tif"), OLD[0])


@pytest.mark.parametrize("name", ["a.tif", "a.zarr"])
@pytest.mark.parametrize("refused", [{0}, {1}, {0, 1}, {1, 2}, {0, 1, 2, 3}])
def test_no_refused_rename_costs_the_old_output_or_the_new(monkeypatch, name, refused):
    """Windows refuses while another program has either open."""
    tvr.io.write(name, OLD)
    moves, real = [], Path.replace

    def replace(source, target):
        if source.parent == Path.cwd():
            moves.extend({(source, target)} - {*moves})
            if moves.index((source, target)) in refused:
                raise PermissionError(13, "Access is denied")
        return real(source, target)

    monkeypatch.setattr(atomic, "_PAUSES", (0, 0))
    monkeypatch.setattr(Path, "replace", replace)
    try:
        tvr.io.write(name, NEW, overwrite=True)
    except tvr.io.FileError as error:
        places = [one for one in os.listdir() if one == name or one in str(error)]
        assert {tvr.io.read(one).data.tobytes() for one in places} == {OLD.tobytes(), NEW.tobytes()}
    else:
        assert (name, refused) in (("a.tif", {1}), ("a.tif", {1, 2}))
        np.testing.assert_array_equal(tvr.io.read(name).data, NEW)


def test_labels_that_stay_in_their_store_are_not_called_lost(typed):
    tvr.io.write("a.zarr", OLD)
    Path("a.zarr/labels").mkdir()
    assert "labels" in typed("denoise a.zarr -o b.zarr --weight 1")
    assert "labels" not in typed("denoise a.zarr -o a.zarr --weight 1 --overwrite")
    assert Path("a.zarr/labels").is_dir()
