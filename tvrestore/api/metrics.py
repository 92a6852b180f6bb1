"""Measures of quality."""

from __future__ import annotations

from typing import Any

import numpy as np

from tvrestore.running.measures import decibels
from tvrestore.support.arrays import to_host
from tvrestore.support.checks import real_array, require_finite


def isnr(reference: Any, degraded: Any, restored: Any) -> float:
    """The improvement in signal-to-noise ratio, in decibels.

    That is ``10 log₁₀(‖reference − degraded‖² / ‖reference − restored‖²)``.

    >>> round(isnr([0, 0], [10, 10], [1, 1]), 6)
    20.0
    """
    arrays = []
    for name, given in (("reference", reference), ("degraded", degraded), ("restored", restored)):
        arrays.append(np.asarray(to_host(real_array(name, given)), np.float64))
        require_finite(name, arrays[-1])
        if arrays[-1].shape != arrays[0].shape:
            raise ValueError(
                f"{name} has the shape {arrays[-1].shape}, but reference has {arrays[0].shape}"
            )
    sharp, before, after = arrays
    return decibels(float(np.sum((sharp - before) ** 2)), float(np.sum((sharp - after) ** 2)))
