"""How much detail a photograph's colour has beyond what half its size could hold."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from tvrestore.model.observation import Observation
from tvrestore.model.units import Units
from tvrestore.problems.holes import filled


def fine_colour(parts: Sequence[Observation]) -> float:
    """The root mean square of the colour differences' top octave, in the part that has most."""
    from scipy import fft

    found = []
    for part in parts:
        values = part.on_host().normalised(Units(0.0, 1.0, "gaussian"))
        spectrum = fft.dctn(filled(values - values.mean(0)), axes=(1, 2), norm="ortho")
        spectrum[:, : part.space[0] // 2, : part.space[1] // 2] = 0
        found.append(float(np.sqrt(np.sum(spectrum**2, dtype=float) / (2 * values[0].size))))
    return max(found)
