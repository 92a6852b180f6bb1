"""The header of a JPEG XL stream (ISO/IEC 18181-1), which imagecodecs neither shows nor lets us set."""

from __future__ import annotations

from dataclasses import dataclass, field

_Ways = tuple[tuple[int, int], ...]
"""Two bits choose among four ways to code a number: each an offset, and a count of further bits."""
_SIDE: _Ways = ((1, 9), (1, 13), (1, 18), (1, 30))
_ENUM: _Ways = ((0, 0), (1, 0), (2, 4), (18, 6))
_CORNER: _Ways = ((0, 19), (1 << 19, 19), (1 << 20, 20), (1 << 21, 21))
_RATIOS = (None, 1, 1.2, 4 / 3, 1.5, 16 / 9, 1.25, 2)
_GREY, _XYB, _CUSTOM, _D65, _DCI = 1, 2, 2, 1, 11
_ALPHA, _SPOT, _BLACK, _MOSAIC = 0, 2, 4, 5
_LONGEST = 1 << 16


class _Bits:
    def __init__(self, stream: bytes) -> None:
        self.all, self.at = int.from_bytes(stream[:_LONGEST], "little"), 16
        self._end = 8 * len(stream)

    def take(self, count: int = 1) -> int:
        self.at += count
        if self.at > self._end:
            raise ValueError("it is truncated")
        return self.all >> (self.at - count) & (1 << count) - 1

    def number(self, ways: _Ways) -> int:
        offset, count = ways[self.take(2)]
        return offset + self.take(count)


@dataclass
class Header:
    shape: tuple[int, int]
    bits: int = 8
    is_animation: bool = False
    others: list[int] = field(default_factory=list)
    """The kinds of the channels beside the colours."""
    is_premultiplied: bool = False
    is_xyb: bool = True
    has_profile: bool = False
    primaries: int | None = 1
    curve: int | None = 13
    """The codes of H.273, or None for what has no code."""
    colour_bits: range = range(0)
    """Where the colour space lies."""

    @property
    def alpha(self) -> int | None:
        """Its place among the others."""
        return self.others.index(_ALPHA) if _ALPHA in self.others else None

    @property
    def is_cmyk(self) -> bool:
        return _BLACK in self.others


def _size(bits: _Bits) -> tuple[int, int]:
    is_small = bits.take()

    def side() -> int:
        return 8 * (bits.take(5) + 1) if is_small else bits.number(_SIDE)

    height, ratio = side(), _RATIOS[bits.take(3)]
    return height, int(height * ratio) if ratio else side()


def _skip_preview(bits: _Bits) -> None:
    eighths: _Ways = ((16, 0), (32, 0), (1, 5), (33, 9))
    ways = eighths if bits.take() else ((1, 6), (65, 8), (321, 10), (1345, 12))
    bits.number(ways)
    if not bits.take(3):
        bits.number(ways)


def _skip_timing(bits: _Bits) -> None:
    bits.number(((100, 0), (1000, 0), (1, 10), (1, 30)))
    bits.number(((1, 0), (1001, 0), (1, 8), (1, 10)))
    bits.number(((0, 0), (0, 3), (0, 16), (0, 32)))
    bits.take()


def _depth(bits: _Bits) -> int:
    if not bits.take():
        return bits.number(((8, 0), (10, 0), (12, 0), (1, 6)))
    depth = bits.number(((32, 0), (16, 0), (24, 0), (1, 6)))
    bits.take(4)
    return depth


def _other_channel(bits: _Bits, header: Header) -> None:
    if bits.take():
        header.others.append(_ALPHA)
        return
    header.others.append(kind := bits.number(_ENUM))
    _depth(bits)
    bits.number(((0, 0), (3, 0), (4, 0), (1, 3)))
    bits.take(8 * bits.number(((0, 0), (0, 4), (16, 5), (48, 10))))  # its name
    if kind == _ALPHA:
        header.is_premultiplied = bool(bits.take())
    elif kind == _SPOT:
        bits.take(64)
    elif kind == _MOSAIC:
        bits.number(((1, 0), (0, 2), (3, 4), (19, 8)))


def _named_or_custom(bits: _Bits, numbers: int) -> int | None:
    if (code := bits.number(_ENUM)) != _CUSTOM:
        return code
    for _ in range(numbers):
        bits.number(_CORNER)
    return None


def _colour(bits: _Bits, header: Header) -> None:
    if bits.take():
        return
    header.has_profile, space = bool(bits.take()), bits.number(_ENUM)
    if header.has_profile or space == _XYB:
        header.primaries = header.curve = None
        return
    white = _named_or_custom(bits, 2)
    primaries = 1 if space == _GREY else _named_or_custom(bits, 6)
    # P3 has one code here, and one for each of its two whites in H.273.
    by_white = {_D65: 12 if primaries == _DCI else primaries, _DCI: _DCI}
    header.primaries = by_white.get(white or 0) if white != _DCI or primaries == _DCI else None
    if bits.take():
        header.curve = {1.0: 8, 2.2: 4, 2.8: 5}.get(round(1e7 / max(bits.take(24), 1), 2))
    else:
        header.curve = bits.number(_ENUM)
    bits.number(_ENUM)  # the rendering intent


def parsed(stream: bytes) -> Header:
    bits = _Bits(stream)
    header = Header(_size(bits))
    if bits.take():
        return header
    if bits.take():
        bits.take(3)  # the orientation, which the decoder applies
        if bits.take():
            _size(bits)
        if bits.take():
            _skip_preview(bits)
        if bits.take():
            header.is_animation = True
            _skip_timing(bits)
    header.bits = _depth(bits)
    bits.take()
    for _ in range(bits.number(((0, 0), (1, 0), (2, 4), (1, 12)))):
        _other_channel(bits, header)
    header.is_xyb, start = bool(bits.take()), bits.at
    _colour(bits, header)
    header.colour_bits = range(start, bits.at)
    return header


def _enum(code: int) -> list[tuple[int, int]]:
    if code < 2:
        return [(code, 2)]
    return [(2, 2), (code - 2, 4)] if code < 18 else [(3, 2), (code - 18, 6)]


def can_state(primaries: int, curve: int) -> bool:
    return primaries in (1, 9, 11, 12) and curve in (1, 4, 5, 8, 13, 16, 17, 18)


def relabelled(stream: bytes, is_grey: bool, primaries: int, curve: int) -> bytes:
    """Of a lossless stream with no extra fields, whose samples do not depend on its colour space."""
    place, tail = parsed(stream).colour_bits, 3  # no extensions, and the default transform
    old = int.from_bytes(stream[:_LONGEST], "little")
    fields = [(old & (1 << place.start) - 1, place.start), (0, 2), *_enum(is_grey)]
    fields += _enum(_DCI if primaries == _DCI and not is_grey else _D65)
    fields += [] if is_grey else _enum(min(primaries, _DCI))
    gamma = {4: 2.2, 5: 2.8}.get(curve)
    fields += [(1, 1), (round(1e7 / gamma), 24)] if gamma else [(0, 1), *_enum(curve)]
    fields += [*_enum(1), (old >> place.stop & (1 << tail) - 1, tail)]
    new = length = 0
    for value, count in fields:
        new, length = new | value << length, length + count
    return new.to_bytes(-(-length // 8), "little") + stream[-(-(place.stop + tail) // 8) :]
