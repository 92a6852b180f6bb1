"""A phone's HEIC, through pi-heif. It is only read."""

from __future__ import annotations

from pathlib import Path

import numpy as np

from tvrestore.io.format import Format
from tvrestore.io.formats import through_pillow
from tvrestore.io.image import Image, require_size, say_first_only
from tvrestore.support.extras import require_extra


def read(path: Path, max_pixels: int) -> Image:
    heif = require_extra("pi_heif")
    file = heif.open_heif(path, convert_hdr_to_8bit=False)
    require_size(file.size[::-1], 4, 2, max_pixels)
    say_first_only(path, len(file))
    heif.set_orientation(file.info)  # the decoder has turned it
    image = through_pillow.described(np.array(file), file.mode, file.info)
    has_gain_map = any("hdr" in kind.lower() for kind in file.info.get("aux", ()))
    more = {"premultiplied": file.premultiplied_alpha} | (
        {"gain_map": True} if has_gain_map else {}
    )
    return image.replace(extras=image.extras | more)


HEIC = Format("HEIC", (), read, sign=rb".{4}ftyp(hei[cxms]|hev[cx]|mif1.{4,16}hei[cx])")
