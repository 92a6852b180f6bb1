"""`--report`."""

import base64
import io
from html.parser import HTMLParser
from pathlib import Path

import numpy as np
from PIL import Image
from scenes import eight_bits

import tvrestore as tvr


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.text, self.pictures = set(), "", []
        self.feed(Path(path).read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        if tag == "img":
            kind, _, content = dict(attributes)["src"].partition(",")
            assert kind == "data:image/jpeg;base64"
            self.pictures.append(np.asarray(Image.open(io.BytesIO(base64.b64decode(content)))))

    def handle_data(self, data):
        self.text += data


def test_it_shows_each_file_and_keeps_names_as_text(command, astronaut):
    image, name = eight_bits(astronaut[100:164, 200:280]), "<script>a&amp;b.png"
    tvr.io.write(name, image)
    Path("broken.png").write_text("no picture")
    typed = ("deblur", name, "broken.png", "-o", "out", "--psf", "disk:3", "--report", "page.html")
    command(*typed, status=1)
    page = Page("page.html")
    assert name in page.text and "script" not in page.tags
    assert "error: cannot read broken.png" in page.text
    before, after, psf = page.pictures
    assert np.abs(before - image.astype(int)).mean() < 3
    assert np.abs(after - tvr.io.read(Path("out", name)).data.astype(int)).mean() < 3
    assert psf[len(psf) // 2, len(psf) // 2, 0] > 240
    assert "page.html" in command(*typed, status=1).stderr  # which is not replaced


def test_a_large_picture_shows_a_detail_at_its_own_size(command, camera):
    tvr.io.write("in.tif", eight_bits(np.tile(camera, 3)))
    command("denoise", "in.tif", "-o", "out.tif", "--weight", 9, "--report", "page.html")
    sizes = [picture.shape[:2] for picture in Page("page.html").pictures]
    assert sizes == [(300, 900)] * 2 + [(420, 420)] * 2


def test_it_never_replaces_an_input_or_an_output(command, camera):
    tvr.io.write("in.png", eight_bits(camera[:32, :32]))
    for name in ("in.png", "out.png"):
        command("denoise", "in.png", "-o", "out.png", "--report", name, "--overwrite", status=1)
    assert tvr.io.read("in.png").data.shape == (32, 32) and not Path("out.png").exists()


def test_a_subfolder_that_is_passed_over_is_named(command, astronaut):
    Path("trip", "day 2").mkdir(parents=True)
    tvr.io.write("trip/a.jpg", eight_bits(astronaut[:64, :64]))
    assert "day 2" in command("denoise", "trip", "-o", "out/").stderr
