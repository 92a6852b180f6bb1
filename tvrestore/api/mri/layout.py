"""What k-space's own values say of it: its origin, an axis of slices, and each coil's noise."""

from __future__ import annotations

import functools

import numpy as np

from tvrestore.support.arrays import Array
from tvrestore.support.messages import warn_caller

# Chosen on simulated k-space.
_PEAKED, _EVEN, _LEAD = 0.7, 1.5, 2.0
"""The share of the energy in a quarter of an axis that surely marks the zero frequency; the most that
it is over an even share along slices; and one place's lead over the other that settles the origin."""
_UNEVEN, _MOST_WEIGHT = 2.0, 4.0
"""The ratio of two coils' noise from which they are weighted, and the most weight over the usual."""


def _shares(coils: Array) -> list[tuple[float, float, float]]:
    """Along each axis: of the energy about the middle, of that about index 0, and of the samples there."""
    energy, shares = (np.abs(coils).astype(float) ** 2).sum(0), []
    for axis, n in enumerate(energy.shape):
        profile = np.moveaxis(energy, axis, 0).reshape(n, -1).sum(1) / (energy.sum() or 1)
        near = np.abs(np.arange(n) - n // 2) <= n // 8
        shares.append((profile[near].sum(), np.fft.fftshift(profile)[near].sum(), near.mean()))
    return shares


def is_centred(coils: Array) -> bool:
    """Unless the energy clearly gathers at index 0."""
    long = [one for one, n in zip(_shares(coils), coils.shape[1:], strict=True) if n >= 8]
    at_zero = [start > max(_LEAD * middle, _EVEN * even) for middle, start, even in long]
    if any(at_zero) and any(
        middle > max(_LEAD * start, _EVEN * even) for middle, start, even in long
    ):
        raise ValueError(
            "kspace has its zero frequency at index 0 along one axis, and in the middle along another; "
            "shift it with numpy.fft.fftshift, or say which holds with centred"
        )
    if any(at_zero):
        warn_caller(
            "kspace has its zero frequency at index 0, so the image's origin is taken to be there too; "
            "centred=False (--not-centred) says so"
        )
    return not any(at_zero)


def axis_of_slices(coils: Array, names: list[int], has_coil_axis: bool) -> int | None:
    """Among the spatial axes, which the user knows by those numbers.

    Along each true one, the energy gathers at the zero frequency.
    """
    shares = _shares(coils)
    flat = [
        axis for axis, (*ends, even) in enumerate(shares) if max(ends) < min(_EVEN * even, _PEAKED)
    ]
    odd = flat or [axis for axis, (*ends, _) in enumerate(shares) if max(ends) <= _PEAKED]
    if len(odd) != 1 or len(shares) < 3:
        return None
    if has_coil_axis and flat:
        return flat[0]
    axis = odd[0]
    mend = f"coils, pass coil_axis={names[axis]} (--coil-axis); if " * (not has_coil_axis)
    raise ValueError(
        f"axis {names[axis]} of kspace does not look like frequencies; if it holds {mend}slices, pass "
        f"batch_axis={names[axis]} (--batch-axis); and if it holds frequencies, batch_axis=None "
        "(--batch-axis none)"
    )


def coil_weights(coils: Array, mask: Array) -> Array:
    """One over each coil's noise, if that is uneven. The origin is at index 0.

    Far out there is little but noise, and what the other coils can predict is none.
    """
    squares = [np.fft.fftfreq(n) ** 2 for n in mask.shape]
    radii = functools.reduce(np.add.outer, squares)[mask]
    outer = coils[:, mask][:, radii >= np.median(radii)].astype(complex)
    covariance, weights = outer @ outer.conj().T, np.ones(len(coils))
    live = covariance.diagonal().real > 0
    if live.sum() > 1 and outer.shape[1] > 8 * len(coils):
        covariance = covariance[np.ix_(live, live)]
        covariance += 1e-6 * np.diag(covariance.diagonal())
        precision = np.sqrt(np.linalg.inv(covariance).diagonal().real)
        if precision.max() > _UNEVEN * precision.min():
            weights[live] = np.minimum(precision / np.median(precision), _MOST_WEIGHT)
    return weights
