"""Measures of quality."""

from __future__ import annotations

from typing import Any

import numpy as np

from tvrestore.api.alignment import by_its_labels
from tvrestore.running.measures import decibels
from tvrestore.support.arrays import to_host
from tvrestore.support.checks import real_array, require_finite
from tvrestore.support.foreign import values_and_gaps


def isnr(reference: Any, degraded: Any, restored: Any) -> float:
    """The improvement in signal-to-noise ratio, in decibels.

    That is ``10 log₁₀(‖reference − degraded‖² / ‖reference − restored‖²)``, over the values that
    none of them masks. They may be complex.

    >>> round(isnr([0, 0], [10, 10], [1, 1]), 6)
    20.0
    """
    arrays, like = [], getattr(restored, "image", restored)
    for name, given in (("reference", reference), ("degraded", degraded), ("restored", like)):
        values, gaps = values_and_gaps(by_its_labels(name, given, like))
        values = np.asarray(to_host(values))
        real_array(name, values.real)
        values = values.astype(np.result_type(values, float))
        arrays.append(np.ma.masked_array(values, np.ma.nomask if gaps is None else to_host(gaps)))
        require_finite(name, arrays[-1].compressed())
        if values.shape != arrays[0].shape:
            raise ValueError(
                f"{name} has the shape {values.shape}, but reference has {arrays[0].shape}"
            )
    sharp, *others = arrays
    errors = np.ma.stack([abs(sharp - one).ravel() ** 2 for one in others])
    return decibels(*map(float, errors[:, ~np.ma.getmaskarray(errors).any(0)].sum(1)))
