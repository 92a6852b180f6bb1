"""The sizes past which a job is refused at once. docs/limits.md lists them."""

import math

# Not tuned.
PIXELS = 4_000_000_000
"""Of a file, unless `max_pixels` says otherwise."""
PSF_SIDE, PSF_VALUES = 4096, 1 << 27
"""Of a PSF that we draw. The first holds for its rows and columns."""
FRAMES = 1_000_000
TEXT_BYTES = 64 << 20
PINHOLE = 30
"""In Airy units."""
VALUE = 1e150
"""In size, so that float64 holds the sum of their squares."""


def require_psf_size(*sizes: float) -> None:
    if math.prod(sizes) > PSF_VALUES or (len(sizes) > 1 and max(sizes[-2:]) > PSF_SIDE + 1):
        raise ValueError(
            f"a PSF of {' x '.join(f'{n:.6g}' for n in sizes)} pixels is too large: the limit is "
            f"{PSF_SIDE} a side, and {PSF_VALUES} in all; lengths are in pixels"
        )


def require_frames(count: int) -> None:
    if count > FRAMES:
        raise ValueError(f"{count} frames are over the limit of {FRAMES}; restore them in parts")
