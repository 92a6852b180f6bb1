"""A phone's HEIC, through pillow-heif or pi-heif. It is only read."""

from __future__ import annotations

import importlib
import importlib.util
from pathlib import Path
from typing import Any

import numpy as np

from tvrestore.io.format import Format
from tvrestore.io.formats import through_pillow
from tvrestore.io.image import Image, group, leaving, require_size
from tvrestore.io.metadata import colour_space
from tvrestore.io.series import Series, chosen
from tvrestore.io.values import as_photograph
from tvrestore.support.extras import require_extra


def _library() -> Any:
    if not importlib.util.find_spec("pillow_heif") and importlib.util.find_spec("pi_heif"):
        return importlib.import_module("pi_heif")
    return require_extra("pillow_heif")


def read(path: Path, max_pixels: int, series: Series = None) -> Image:
    heif = _library()
    file = heif.open_heif(path, convert_hdr_to_8bit=False)
    picture = file[chosen(path, [""] * len(file), series, file.primary_index, "the main one")]
    require_size(picture.size[::-1], 4, 2, max_pixels)
    heif.set_orientation(info := picture.info)  # the decoder has turned it
    image = through_pillow.described(np.array(picture), picture.mode, info)
    if labels := info.get("nclx_profile"):
        codes = labels["color_primaries"], labels["transfer_characteristics"]
        image = colour_space.labelled(image, *codes)
    roles = [role.rpartition(":")[2] for role in info.get("aux", ())]
    image.extras["premultiplied"] = picture.premultiplied_alpha
    if any("hdr" in role.lower() for role in roles):
        image.extras["gain_map"] = True
    image = leaving(
        image,
        "depth map" * bool(info.get("depth_images")),
        group("masks", (role for role in roles if "hdr" not in role.lower())),
        group("HEIC blocks", (block["type"] for block in info.get("metadata", ()))),
    )
    return as_photograph(image)


HEIC = Format(
    "HEIC", (), read, sign=rb".{4}ftyp(hei[cxms]|hev[cx]|m[is]f1.{4,24}he[iv][cx])", has_series=True
)
