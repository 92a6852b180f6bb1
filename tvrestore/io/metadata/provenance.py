"""How an image was made: a line for each run of ours, in ``extras["made"]``.

A picture's format takes the lines in its comment, its text or its XMP, from where they are read back.
Other formats' own modules place them.
"""

from __future__ import annotations

import html
import re

from tvrestore.io.format import Format
from tvrestore.io.image import Image

_LINE = rb"tvrestore \S+ \w+\(.*"
_PNG_KEY, _END_OF_XMP = b"Software\0", b"</rdf:RDF>"
_OPENING = b'<rdf:Description rdf:about="" xmlns:tvrestore="urn:tvrestore:"><tvrestore:made>'
_CLOSING = b"</tvrestore:made></rdf:Description>"
_EMPTY_XMP = (
    b'<x:xmpmeta xmlns:x="adobe:ns:meta/">'
    b'<rdf:RDF xmlns:rdf="http://www.w3.org/1999/02/22-rdf-syntax-ns#"></rdf:RDF></x:xmpmeta>'
)


def signed(image: Image, *lines: str) -> Image:
    """In ASCII, which every format can hold."""
    lines = tuple(line.encode("unicode_escape").decode() for line in lines)
    made = "\n".join(filter(None, [image.extras.get("made"), *lines]))
    return image.replace(extras=image.extras | {"made": made}) if made else image


def ours_in(text: bytes) -> list[str]:
    return [line.decode("ascii", "ignore") for line in re.findall(b"(?m)^" + _LINE, text)]


def placed(kind: Format, image: Image) -> Image:
    extras = dict(image.extras)
    if not (kind.largest_side and (made := extras.get("made", "").encode())):
        return image
    if kind.name == "PNG":
        extras["png_text"] = [*extras.get("png_text", ()), (b"tEXt", _PNG_KEY + made)]
    elif "comment" in kind.holds:
        extras["comment"] = b"\n".join(filter(None, [extras.get("comment"), made]))
    elif "XMP" in kind.holds and (kind.name != "AVIF" or image.data.dtype.itemsize == 1):
        entry = _OPENING + html.escape(made.decode()).encode() + _CLOSING
        extras["xmp"] = (extras.get("xmp") or _EMPTY_XMP).replace(
            _END_OF_XMP, entry + _END_OF_XMP, 1
        )
    return image.replace(extras=extras)


def read_back(image: Image) -> Image:
    extras, lines = dict(image.extras), list[str]()
    for chunk in list(extras.get("png_text", ())):
        if chunk[1].startswith(_PNG_KEY) and (own := ours_in(chunk[1][len(_PNG_KEY) :])):
            extras["png_text"], lines = [c for c in extras["png_text"] if c != chunk], lines + own
    if own := ours_in(comment := extras.get("comment") or b""):
        extras["comment"], lines = re.sub(b"(?m)\n?^" + _LINE, b"", comment) or None, lines + own
    before, _, rest = (extras.get("xmp") or b"").partition(_OPENING)
    made, closing, after = rest.partition(_CLOSING)
    if closing:
        extras["xmp"] = None if before + after == _EMPTY_XMP else before + after
        lines += ours_in(html.unescape(made.decode("ascii", "ignore")).encode())
    return image.replace(extras=extras | {"made": "\n".join(lines)}) if lines else image
