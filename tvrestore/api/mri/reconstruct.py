"""`reconstruct_mri`."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Annotated, Any

import numpy as np

from tvrestore import backends
from tvrestore.api.mri.kspace import (
    coils_first,
    complex_array,
    estimate_sensitivities,
    measured_coils,
    warn_of_layout,
)
from tvrestore.backends.devices import on_gpu_or_host
from tvrestore.backends.protocol import Backend, Grid
from tvrestore.estimation.weight.kspace import held_out_weight
from tvrestore.planning.options import Options, Scored, Solving, Weight
from tvrestore.problems.mri import MRIProblem
from tvrestore.running.measures import decibels
from tvrestore.running.resources import Resources
from tvrestore.running.result import Result, with_image
from tvrestore.running.solve import Stages
from tvrestore.solvers.loop import warn_if_cut_short
from tvrestore.solvers.stopping import Iterate
from tvrestore.support.arrays import Array, namespace, to_host
from tvrestore.support.checks import require_finite
from tvrestore.support.keywords import About, called_with
from tvrestore.support.messages import warn_caller


def _rim_median(image: Array) -> Any:
    rim = np.concatenate([np.take(image, [0, -1], axis).ravel() for axis in range(image.ndim)])
    return (
        np.median(rim.real) + 1j * np.median(rim.imag) if np.iscomplexobj(rim) else np.median(rim)
    )


@dataclass(frozen=True)
class _Reconstruction(Scored, Solving):
    kspace: Annotated[
        Any, About("With the zero frequency at ``n // 2``, as `mri.to_kspace` gives it.")
    ]
    mask: Annotated[
        Any,
        About(
            "True where measured; by default, where k-space is not zero. Without the zero "
            "frequency the image's mean is unknown, and is set so that its rim, usually air, is zero."
        ),
    ] = None
    weight: Weight = "auto"
    coil_axis: Annotated[int | None, About("The axis of the coils.")] = field(
        default=None, kw_only=True
    )
    sensitivities: Annotated[
        Any,
        About(
            "The coils' maps S, of k-space's shape; by default from `mri.estimate_sensitivities`."
        ),
    ] = field(default=None, kw_only=True)
    centred: Annotated[
        bool,
        About(
            'False if both origins are at index 0, as ``np.fft.fftn(image, norm="ortho")`` has them.'
        ),
    ] = field(default=True, kw_only=True)
    real: Annotated[bool, About("Seek a real image, as for a simulated phantom.")] = field(
        default=False, kw_only=True
    )


@called_with(_Reconstruction)
def reconstruct_mri(call: _Reconstruction) -> Result:
    """Minimise ``½‖mask (F S x − kspace)‖² + weight TV(x)`` over complex images x.

    F is the unitary FFT. TV wraps at the edges, and takes the modulus of complex differences.

    {parameters}

    Examples
    --------
    >>> import numpy as np, tvrestore as tvr
    >>> image = np.pad(np.full((12, 9), 1 + 1j), 10)
    >>> mask = tvr.mri.random_mask(image.shape, 0.3, rng=0)
    >>> result = tvr.reconstruct_mri(tvr.mri.to_kspace(image), mask)
    >>> bool(abs(result.image - image).max() < 0.01)
    True
    """
    options, kspace, mask = Options.of(call), call.kspace, call.mask
    coil_axis, sensitivities, centred, real = (
        call.coil_axis,
        call.sensitivities,
        call.centred,
        call.real,
    )
    if sensitivities is not None and coil_axis is None and np.shape(kspace) != np.shape(mask):
        coil_axis = 0
    coils, mask = measured_coils(kspace, mask, coil_axis)
    warn_of_layout(kspace, coils, centred, coil_axis is not None)
    axes = tuple(range(-mask.ndim, 0))

    def to_corner(array: Array) -> Array:
        return np.fft.ifftshift(array, axes) if centred else array

    coils, mask, maps = to_corner(coils), to_corner(mask), None
    if sensitivities is not None:
        maps = coils_first(complex_array("sensitivities", sensitivities), coil_axis)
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
        call.tv != "anisotropic",
        not real,
    )
    xp = namespace(kspace)
    needed = coils.itemsize * (8 * coils.size + 20 * mask.size)
    first = backends.select(call.backend, call.workers, kspace if xp is not np else coils, needed)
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

    def shown(x: Array) -> Array:
        return xp.asarray(picture(x))

    def work(chosen: Backend) -> Result:
        def build(measured: Array, inner_weight: float, aim: float = 1e-3) -> MRIProblem:
            return MRIProblem(data, measured, maps, inner_weight, grid, chosen, aim)

        with chosen.activated():
            used = options.weight
            if isinstance(used, str):
                used = float(f"{held_out_weight(build, data, mask):.3g}") * unit * call.strength
            problem = build(mask, used / unit, call.tol)
            measure = None if call.reference is None else _isnr(call.reference, picture, problem)
            stages = Stages(Resources.of(options), (scale * gain) ** 2, shown)
            solved = stages.minimise(problem, options.method, options.limits, used, measure)
            return with_image(solved, shown)

    result = on_gpu_or_host(work, first, kspace, call.backend, call.workers)
    warn_if_cut_short(result.stop_reason, result.iterations, call.tol)
    return result


def _isnr(
    reference: Any, picture: Callable[[Array], Array], problem: MRIProblem
) -> Callable[[Iterate], dict[str, float]]:
    sharp = complex_array("reference", reference)
    if sharp.shape != problem.grid.space:
        raise ValueError(
            f"reference of shape {sharp.shape} does not match the image's, {problem.grid.space}"
        )

    def error(x: Array) -> float:
        return float(np.sum(abs(picture(x) - sharp) ** 2, dtype=float))

    before = error(problem.start())
    return lambda iterate: {"isnr": decibels(before, error(iterate.x))}
