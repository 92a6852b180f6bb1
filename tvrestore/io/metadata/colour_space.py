"""An image's curve and primaries: by name, by their codes in ITU-T H.273, and as an ICC profile."""

from __future__ import annotations

import struct

import numpy as np

from tvrestore.io import codecs
from tvrestore.io.image import Image, colours
from tvrestore.optics.srgb import linear_from_srgb

_CURVES = {
    **dict.fromkeys((1, 6, 14, 15), "BT.709"),
    4: "gamma 2.2",
    5: "gamma 2.8",
    8: "linear",
    13: "sRGB",
    16: "PQ",
    17: "DCI",
    18: "HLG",
}
_PRIMARIES = {1: "sRGB", 5: "PAL", 6: "NTSC", 9: "BT.2020", 11: "DCI-P3", 12: "Display P3"}
_CORNERS = {
    "sRGB": (0.64, 0.33, 0.3, 0.6, 0.15, 0.06),
    "PAL": (0.64, 0.33, 0.29, 0.6, 0.15, 0.06),
    "NTSC": (0.63, 0.34, 0.31, 0.595, 0.155, 0.07),
    "BT.2020": (0.708, 0.292, 0.17, 0.797, 0.131, 0.046),
    "Display P3": (0.68, 0.32, 0.265, 0.69, 0.15, 0.06),
}
"""The x and y of red, green and blue, for those whose white is D65."""
_D65 = (0.3127, 0.329, 1.0)
_UNSPECIFIED, _OTHER = (0, 2), "H.273 code "


def labelled(image: Image, primaries: int, curve: int) -> Image:
    def name(names: dict[int, str], code: int) -> str | None:
        return None if code in _UNSPECIFIED else names.get(code, f"{_OTHER}{code}")

    return image.replace(primaries=name(_PRIMARIES, primaries), curve=name(_CURVES, curve))


def codes(image: Image) -> tuple[int, int]:
    """Of the primaries and the curve. What has no label is shown as sRGB."""

    def code(names: dict[int, str], name: str) -> int:
        if name.startswith(_OTHER):
            return int(name.removeprefix(_OTHER))
        if name not in names.values():
            raise ValueError(f"{name!r} is none of {', '.join(dict.fromkeys(names.values()))}")
        return next(code for code, known in names.items() if known == name)

    return code(_PRIMARIES, image.primaries or "sRGB"), code(_CURVES, image.curve or "sRGB")


def unusual(image: Image) -> list[str]:
    """The labels without which a viewer would show it wrongly."""
    labels = {"primaries": image.primaries, "curve": image.curve}
    return [f"{name} {kind}" for kind, name in labels.items() if name not in (None, "sRGB")]


def profile_for(image: Image) -> bytes | None:
    """None where a profile cannot say it, as for HDR."""
    curve, corners = image.curve or "sRGB", _CORNERS.get(image.primaries or "sRGB")
    ramp = np.linspace(0, 1, 1024)
    tables = {
        "sRGB": linear_from_srgb(ramp, 1),
        "BT.709": np.where(ramp < 0.081, ramp / 4.5, ((ramp + 0.099) / 1.099) ** (1 / 0.45)),
    }
    gammas = {"linear": 1.0, "gamma 2.2": 2.2, "gamma 2.8": 2.8, "DCI": 2.6}
    if corners is None or curve not in tables | gammas or colours(image) not in (1, 3):
        return None
    table = np.rint(65535 * tables[curve]).astype(np.uint16) if curve in tables else None
    primaries = [v for x, y in np.reshape(corners, (3, 2)) for v in (x, y, 1.0)]
    return bytes(
        codecs.cms_profile(
            "rgb" if colours(image) == 3 else "gray",
            whitepoint=_D65,
            primaries=primaries if colours(image) == 3 else None,
            transferfunction=table,
            gamma=gammas.get(curve),
        )
    )


def is_linear(profile: bytes) -> bool:
    """Whether its curve for green, or for grey, is a straight line."""
    count = min(int.from_bytes(profile[128:132]), (len(profile) - 132) // 12)
    tags = (struct.unpack_from(">4sII", profile, 132 + 12 * n) for n in range(count))
    curve = next((profile[at : at + n] for tag, at, n in tags if tag in (b"gTRC", b"kTRC")), b"")
    kind, body = curve[:4], curve[8:]
    if kind == b"para":
        return body[:2] == b"\0\0" and body[4:8] == b"\0\1\0\0"
    points = int.from_bytes(body[:4])
    if kind != b"curv" or len(body) < 4 + 2 * points:
        return False
    table = np.frombuffer(body, ">u2", points, 4)
    if points < 2:  # no point is the identity, and one is a gamma in 256ths
        return bool((table == 256).all())
    return bool(np.allclose(table, np.linspace(0, 65535, points), atol=64))
