"""Between an image's channels and the refinement's: brightness and two colour differences."""

from __future__ import annotations

from tvrestore.backends.reference import Backend
from tvrestore.support.arrays import Array


def mixed(out: Array, matrix: Array, x: Array, backend: Backend) -> Array:
    """Of channels. A matrix of another size than 3 is the identity."""
    if len(x) != 3:
        return backend.combine(out, (1.0, x))
    for channel, row in enumerate(matrix.tolist()):
        backend.combine(out[channel], *((factor, x[i]) for i, factor in enumerate(row)))
    return out
