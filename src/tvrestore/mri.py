"""Magnetic resonance images from part of k-space.

k-space is the unitary FFT of the image, with the zero frequency at ``n // 2`` along each axis and
the image's origin at ``n // 2`` too: ``fftshift(fftn(ifftshift(image), norm="ortho"))``.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from tvrestore import backends
from tvrestore._job import Step, solve_to_result
from tvrestore._options import Options
from tvrestore._validation import namespace, real_array, require_finite, require_number, warn_caller
from tvrestore.backends.protocol import Array, Grid, to_host
from tvrestore.metrics import decibels
from tvrestore.problems.mri import MRIProblem
from tvrestore.result import Result
from tvrestore.solvers.base import Solver
from tvrestore.solvers.loop import warn_if_cut_short
from tvrestore.solvers.stopping import Iterate
from tvrestore.weights.kspace import held_out_weight

__all__ = ["estimate_sensitivities", "line_mask", "random_mask", "to_kspace", "zero_filled"]

_LEAST_CALIBRATION = 4


def to_kspace(image: Any) -> Array:
    """The k-space of an image, in the layout that `reconstruct_mri` takes."""
    return np.fft.fftshift(np.fft.fftn(np.fft.ifftshift(image), norm="ortho"))


def _to_images(kspace: Array) -> Array:
    """For each coil along the first axis."""
    axes = tuple(range(1, kspace.ndim))
    return np.fft.fftshift(
        np.fft.ifftn(np.fft.ifftshift(kspace, axes), axes=axes, norm="ortho"), axes
    )


def _numbers(name: str, given: Any) -> Array:
    array = np.asarray(to_host(given))
    real_array(name, array.real if array.dtype.kind == "c" else array)
    wide = array.real.dtype.kind == "f" and array.real.dtype.itemsize >= 8
    return array.astype(np.complex128 if wide else np.complex64, copy=False)


def _coils_first(array: Array, coil_axis: int | None) -> Array:
    if coil_axis is not None and not -array.ndim <= coil_axis < array.ndim:
        raise ValueError(f"coil_axis={coil_axis} is not an axis of an array of shape {array.shape}")
    return array[None] if coil_axis is None else np.moveaxis(array, coil_axis, 0)


def _measured(kspace: Any, mask: Any, coil_axis: int | None) -> tuple[Array, Array]:
    """Coils first, with zeros where nothing was measured; and the mask, of the spatial shape."""
    kspace = _numbers("kspace", kspace)
    coils = _coils_first(kspace, coil_axis)
    if not 2 <= coils.ndim <= 4:
        raise ValueError(f"kspace of shape {kspace.shape} must have 1 to 3 axes besides coil_axis")
    mask = (
        (coils != 0).any(0) if mask is None else np.asarray(to_host(real_array("mask", mask))) != 0
    )
    if mask.ndim == kspace.ndim and coil_axis is not None:
        each = _coils_first(mask, coil_axis)
        if (each != each[0]).any():
            raise ValueError("mask must be the same for every coil")
        mask = each[0]
    fits = mask.ndim == coils.ndim - 1 and all(
        m in (1, n) for m, n in zip(mask.shape, coils.shape[1:], strict=True)
    )
    if not fits:
        raise ValueError(
            f"mask of shape {mask.shape} does not fit kspace of shape {kspace.shape}; if an axis "
            "holds coils, name it, as in coil_axis=0"
        )
    if not mask.any():
        raise ValueError("mask is false everywhere; it must be true where k-space was measured")
    coils = np.where(mask, coils, 0)
    require_finite("kspace", coils, "leave them out of the mask")
    return coils, np.broadcast_to(mask, coils.shape[1:])


def zero_filled(kspace: Any, mask: Any = None, *, coil_axis: int | None = None) -> Array:
    """The plain inverse FFT; for several coils, the root of the sum of their squares."""
    images = _to_images(_measured(kspace, mask, coil_axis)[0])
    return images[0] if coil_axis is None else np.sqrt((abs(images) ** 2).sum(0))


def estimate_sensitivities(kspace: Any, mask: Any = None, *, coil_axis: int = 0) -> Array:
    """Each coil's share of the low-resolution image from the fully sampled centre of k-space.

    The maps have k-space's shape, and their squares sum to 1 at each pixel.
    """
    coils, mask = _measured(kspace, mask, coil_axis)
    radii = [0] * mask.ndim

    def box(radii: list[int]) -> tuple[slice, ...]:
        return tuple(
            slice(n // 2 - r, n // 2 + r + 1) for n, r in zip(mask.shape, radii, strict=True)
        )

    for _ in range(16):  # the maps are smooth, and a wider box would only add the anatomy
        for axis, n in enumerate(mask.shape):
            wider = [r + (a == axis) for a, r in enumerate(radii)]
            if wider[axis] <= (n - 1) // 2 and mask[box(wider)].all():
                radii = wider
    if any(
        2 * r + 1 < min(_LEAST_CALIBRATION, n - 1) for r, n in zip(radii, mask.shape, strict=True)
    ):
        raise ValueError(
            f"only {' x '.join(str(2 * r + 1) for r in radii)} samples at the centre of k-space are "
            "complete, too few to estimate the coils from; pass sensitivities"
        )
    window = functools.reduce(np.multiply.outer, [np.hanning(2 * r + 3)[1:-1] for r in radii])
    centre = np.zeros_like(coils)
    centre[:, *box(radii)] = coils[:, *box(radii)] * window
    images = _to_images(centre)
    size = np.sqrt((abs(images) ** 2).sum(0))
    return np.moveaxis(images / np.where(size > 0, size, 1), 0, coil_axis)


def random_mask(
    shape: Sequence[int], fraction: float, *, centre: int = 1, decay: float = 0.0, rng: Any = None
) -> Array:
    """A mask with `fraction` of its samples true, at random.

    Parameters
    ----------
    centre
        The width of a block around the zero frequency that is always sampled.
    decay
        0 samples evenly. Larger values favour low frequencies, as real scans do; 2 is usual.
    rng
        A seed or a NumPy generator.

    Examples
    --------
    >>> mask = random_mask((64, 64), 0.25, rng=0)
    >>> float(mask.mean()), bool(mask[32, 32])
    (0.25, True)
    """
    if not 0 < require_number("fraction", fraction) <= 1:
        raise ValueError(f"fraction must lie in (0, 1], not {fraction!r}")
    offsets = [i - n // 2 for i, n in zip(np.indices(shape), shape, strict=True)]
    distance = np.sqrt(sum((i / n) ** 2 for i, n in zip(offsets, shape, strict=True)))
    # The smallest of these draws are a sample without replacement, in proportion to the density.
    draws = np.random.default_rng(rng).exponential(size=shape) * (
        0.02 + distance
    ) ** require_number("decay", decay)
    fixed = np.all([(-(centre // 2) <= i) & (i < centre - centre // 2) for i in offsets], axis=0)
    count = max(round(fraction * draws.size), int(fixed.sum()))
    mask = np.zeros(shape, bool)
    mask.flat[np.argsort(np.where(fixed, -1, draws), axis=None)[:count]] = True
    return mask


def line_mask(
    shape: Sequence[int], fraction: float, *, centre: int = 16, decay: float = 1.0, rng: Any = None
) -> Array:
    """As `random_mask`, but of whole lines along the last axis, as a Cartesian scan reads them."""
    lines = random_mask(shape[:-1], fraction, centre=centre, decay=decay, rng=rng)
    return np.repeat(lines[..., None], shape[-1], axis=-1)


def _rim_median(image: Array) -> Any:
    rim = np.concatenate([np.take(image, [0, -1], axis).ravel() for axis in range(image.ndim)])
    return (
        np.median(rim.real) + 1j * np.median(rim.imag) if np.iscomplexobj(rim) else np.median(rim)
    )


def reconstruct_mri(
    kspace: Any,
    mask: Any = None,
    weight: float | str = "auto",
    *,
    strength: float = 1.0,
    coil_axis: int | None = None,
    sensitivities: Any = None,
    centred: bool = True,
    real: bool = False,
    method: str | Solver[Any] = "auto",
    tv: str = "isotropic",
    spacing: float | Sequence[float] | None = None,
    tol: float = 1e-3,
    max_iter: int | None = None,
    max_time: float | None = None,
    reference: Any = None,
    callback: Callable[[Step], Any] | None = None,
    progress: bool = False,
    backend: str = "auto",
    workers: int | None = None,
) -> Result:
    """Minimise ``½‖mask (F S x − kspace)‖² + weight TV(x)`` over complex images x.

    F is the unitary FFT. TV wraps at the edges, and takes the modulus of complex differences.
    Arguments that are not listed here are those of `deblur`.

    Parameters
    ----------
    kspace
        With the zero frequency at ``n // 2``, as `mri.to_kspace` gives it.
    mask
        True where measured; by default, where k-space is not zero. Without the zero frequency
        the image's mean is unknown, and is set so that its rim, usually air, is zero.
    coil_axis, sensitivities
        The axis of the coils, and their maps S, of k-space's shape. By default the maps come
        from `mri.estimate_sensitivities`.
    centred
        False if both origins are at index 0, as ``np.fft.fftn(image, norm="ortho")`` has them.
    real
        Seek a real image, as for a simulated phantom.

    Examples
    --------
    >>> import numpy as np, tvrestore as tvr
    >>> image = np.pad(np.full((12, 9), 1 + 1j), 10)
    >>> mask = tvr.mri.random_mask(image.shape, 0.3, rng=0)
    >>> result = tvr.reconstruct_mri(tvr.mri.to_kspace(image), mask)
    >>> bool(abs(result.image - image).max() < 0.01)
    True
    """
    options = Options(
        weight,
        strength,
        method,
        tv,
        spacing=spacing,
        tol=tol,
        max_iter=max_iter,
        max_time=max_time,
        callback=callback,
        progress=progress,
        backend=backend,
        workers=workers,
    )
    if sensitivities is not None and coil_axis is None and np.shape(kspace) != np.shape(mask):
        coil_axis = 0
    coils, mask = _measured(kspace, mask, coil_axis)
    axes = tuple(range(-mask.ndim, 0))

    def to_corner(array: Array) -> Array:
        return np.fft.ifftshift(array, axes) if centred else array

    coils, mask, maps = to_corner(coils), to_corner(mask), None
    if sensitivities is not None:
        maps = _coils_first(_numbers("sensitivities", sensitivities), coil_axis)
        require_finite("sensitivities", maps)
        if maps.shape != coils.shape or not maps.any():
            raise ValueError(
                f"sensitivities must have the shape of kspace, {np.shape(kspace)}, and not be all zero"
            )
        maps = to_corner(maps)
    elif len(coils) > 1:
        maps = np.fft.ifftshift(
            estimate_sensitivities(*(np.fft.fftshift(a, axes) for a in (coils, mask))), axes
        )

    # Solvers see maps of size 1 and an image of a range near 1.
    gain = 1.0 if maps is None else float(np.sqrt((abs(maps) ** 2).sum(0).max()))
    scale = 4 * math.sqrt(float(np.sum(abs(coils) ** 2, dtype=float)) / mask.size) / gain or 1.0
    sizes = options.model(None, mask.ndim).spacing or (1.0,) * mask.ndim
    unit = scale * gain**2 * min(sizes)
    grid = Grid(
        (1 if real else 2, *mask.shape),
        True,
        tuple(s / min(sizes) for s in sizes),
        tv != "anisotropic",
        not real,
    )
    xp = namespace(kspace)
    chosen = backends.select(backend, workers, kspace if xp is not np else coils)
    data, maps = coils / (scale * gain), None if maps is None else maps / gain
    floating = maps is None and not mask.flat[0]
    if floating:
        warn_caller(
            "the zero frequency was not measured; the image's mean is set so that its rim is zero"
        )

    def picture(x: Array) -> Array:
        parts = np.asarray(to_host(x)) * scale
        image = parts[0] if real else parts[0] + 1j * parts[1]
        image = np.fft.fftshift(image) if centred else image
        return (image - _rim_median(image)).astype(image.dtype) if floating else image

    def build(measured: Array, inner_weight: float, aim: float = 1e-3) -> MRIProblem:
        return MRIProblem(data, measured, maps, inner_weight, grid, chosen, aim)

    with chosen.activated():
        used = options.weight
        if isinstance(used, str):
            used = float(f"{held_out_weight(build, data, mask):.3g}") * unit * strength
        problem = build(mask, used / unit, tol)
        measure = None if reference is None else _isnr(reference, picture, problem)
        result = solve_to_result(
            problem, options, used, (scale * gain) ** 2, lambda x: xp.asarray(picture(x)), measure
        )
    warn_if_cut_short(result.stop_reason, result.iterations, tol)
    return result


def _isnr(
    reference: Any, picture: Callable[[Array], Array], problem: MRIProblem
) -> Callable[[Iterate], dict[str, float]]:
    sharp = _numbers("reference", reference)
    if sharp.shape != problem.grid.space:
        raise ValueError(
            f"reference of shape {sharp.shape} does not match the image's, {problem.grid.space}"
        )

    def error(x: Array) -> float:
        return float(np.sum(abs(picture(x) - sharp) ** 2, dtype=float))

    before = error(problem.start())
    return lambda iterate: {"isnr": decibels(before, error(iterate.x))}
