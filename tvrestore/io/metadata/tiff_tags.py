"""A TIFF's tags beside those that lay out its pixels: kept for writing, or named."""

from __future__ import annotations

from collections.abc import Collection
from pathlib import Path
from typing import Any

from PIL import ExifTags
from PIL import Image as Pillow

from tvrestore.io.image import group, some
from tvrestore.io.metadata import exif, provenance
from tvrestore.support.messages import warn_caller

CAMERA_TAGS = (271, 272, 306, 315, 33432)
"""Make, model, date, artist and copyright: the part of EXIF in a TIFF's main directory."""
DESCRIPTION, XMP, IPTC, PROFILE, NODATA = 270, 700, 33723, 34675, 42113
_GEO_TAGS = (33550, 33922, 34264, 34735, 34736, 34737, 42112, 50844)
_LAYOUT = (
    *range(254, 267),
    *(273, 274, *range(277, 285), 292, 293, 296, 297, 305, 317, 320, *range(322, 326), 330),
    *(332, 334, *range(338, 342), 347, *range(512, 522), *range(529, 533), 32995, 32996, 32997),
    *(32998, 50674),
)
"""With the name of the program, and the range of the old values."""
_READ_ELSEWHERE = (DESCRIPTION, XMP, IPTC, NODATA, exif.DETAILS, exif.GPS, PROFILE, 50838, 50839)
_TEXT, _SOFTWARE, _INTEROPERABILITY = 2, 305, 40965
_PLAIN = {"shaped", "uniform", "generic"}
"""The kinds of series whose description is no program's table of contents."""


def has_exif(page: Any) -> bool:
    """A date alone is on every scan."""
    return any(code in page.tags for code in (*CAMERA_TAGS, exif.DETAILS, exif.GPS) if code != 306)


def _portable(directory: Any, without: Collection[int] = ()) -> dict[int, Any]:
    """Without what points into its old place."""
    stuck = (_INTEROPERABILITY, *without, *[exif.MAKER_NOTE] * (not exif.is_movable(directory)))
    return {code: value for code, value in directory.items() if code not in stuck}


def from_exif(block: bytes | None) -> tuple[list[Any], dict[int, Any], bytes | None]:
    """Its main tags, its directories and its caption. What a TIFF cannot take is named."""
    tags = exif.parsed(block) if block else Pillow.Exif()
    texts = {
        code: tags[code] if isinstance(tags[code], bytes) else str(tags[code]).encode()
        for code in (*CAMERA_TAGS, DESCRIPTION)
        if code in tags
    }
    inner = {code: tags.get_ifd(code) for code in (exif.DETAILS, exif.GPS) if code in tags}
    lost = [ExifTags.TAGS.get(c, c) for c in tags if c not in (*texts, *inner, *_LAYOUT)]
    if lost := lost + ["maker's note"] * (not exif.is_movable(inner.get(exif.DETAILS, {}))):
        warn_caller(f"of EXIF, TIFF cannot hold the {some(lost)}; left out")
    caption = texts.pop(DESCRIPTION, b"").strip(b"\0 ")
    main = [(code, "s", 0, text, True) for code, text in texts.items()]
    return main, {code: _portable(one) for code, one in inner.items()}, caption or None


def exif_of(file: Any, path: Path, without: Collection[int] = ()) -> bytes | None:
    first = file.pages.first
    if not has_exif(first):
        return None
    kept, stored = Pillow.Exif(), Pillow.Exif()
    with path.open("rb") as stream:
        stored.bigtiff, stored.endian = file.is_bigtiff, file.byteorder
        stored.load_from_fp(stream, first.offset)
        exif.keep_accents(stored)
        kept.update({code: stored[code] for code in CAMERA_TAGS if code in stored})
        for code in (exif.DETAILS, exif.GPS):
            if code in stored:
                kept[code] = _portable(stored.get_ifd(code), without)
    return kept.tobytes().removeprefix(exif.PREFIX)


def stored(tag: Any) -> bytes:
    """Its bytes, whatever type the file says that they have."""
    tag.parent.filehandle.seek(tag.valueoffset)
    return bytes(tag.parent.filehandle.read(tag.valuebytecount))


def read(file: Any, series: Any) -> dict[str, Any]:
    """For `Image.extras`. Text is carried as it is. Other unknown tags may point into the old file."""
    page = series.keyframe

    def copied(tag: Any) -> tuple[Any, ...]:
        return (
            tag.code,
            tag.dtype,
            tag.count,
            stored(tag) if tag.dtype == _TEXT else tag.value,
            True,
        )

    found: dict[str, Any] = {
        key: stored(page.tags[code])
        for key, code in (("xmp", XMP), ("iptc", IPTC))
        if code in page.tags
    }
    if "xmp" in found:
        found["xmp"] = exif.upright_xmp(found["xmp"])
    if _SOFTWARE in page.tags:
        found["made"] = (
            "\n".join(provenance.ours_in(stored(page.tags[_SOFTWARE]).rstrip(b"\0"))) or None
        )
    if geo := [copied(page.tags[code]) for code in _GEO_TAGS if code in page.tags]:
        found["geo"] = geo
    if NODATA in page.tags:
        found["nodata"] = float(page.tags[NODATA].value.replace(",", "."))
    if page.dtype.kind == "u" and page.bitspersample in (10, 12, 14):
        found["white"] = 2**page.bitspersample - 1

    known = {*_LAYOUT, *_READ_ELSEWHERE, *_GEO_TAGS}
    known |= set(CAMERA_TAGS) if has_exif(file.pages.first) else set()
    others = [tag for tag in page.tags.values() if tag.code not in known]
    own = (page.shaped_description, page.imagej_description, file.ome_metadata)
    remarks = [
        tag
        for tag in page.tags.getall(DESCRIPTION, ())
        if str(tag.value).strip() not in (str(text).strip() for text in ("", *own))
    ]
    texts = [tag for tag in others if tag.dtype == _TEXT and stored(tag).strip(b"\0 ")]
    unkept = [tag.name for tag in others if tag.dtype != _TEXT]
    if series.kind in (*_PLAIN, "imagej", "ome") and not page.flags & {"svs", "scanimage", "qpi"}:
        found["comment"] = b"\n".join(stored(tag).rstrip(b"\0") for tag in remarks) or None
    else:
        unkept += ["ImageDescription"] * bool(remarks)
    found["tags"] = {tag.name: copied(tag) for tag in texts}
    details = file.pages.first.tags.valueof(exif.DETAILS) or {}
    if isinstance(details, dict) and not exif.is_movable(
        {exif.MAKER_NOTE: details.get("MakerNote")}
    ):
        unkept.append("MakerNote")
    notes = (file.shaped_metadata or ()) if series.kind == "shaped" else ()
    if len(notes) == len(file.series):
        mine = dict(notes[file.series.index(series)])
        found["apart"] = mine.pop("not_depth", None)
        if quoted := mine.pop("comment", None):
            found["comment"] = str(quoted).encode()
        found["notes"] = {k: v for k, v in mine.items() if k not in ("shape", "axes", "truncated")}
    found["unkept"] = list(filter(None, [group("TIFF tags", unkept)]))
    return found


def to_write(extras: dict[str, Any]) -> list[Any]:
    tags = [*extras.get("geo", ()), *extras.get("tags", {}).values()]
    tags += [
        (code, 7, len(extras[key]), extras[key], True)
        for key, code in (("xmp", XMP), ("iptc", IPTC))
        if extras.get(key)
    ]
    if (nodata := extras.get("nodata")) is not None:
        tags.append((NODATA, "s", 0, f"{nodata:.17g}", True))
    return tags
