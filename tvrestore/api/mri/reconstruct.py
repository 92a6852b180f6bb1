"""`reconstruct_mri`."""

import math
import statistics
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Annotated, Any

import numpy as np

from tvrestore import backends
from tvrestore.api.mri.kspace import (
    complex_array,
    estimate_sensitivities,
)
from tvrestore.api.mri.layout import coil_weights, is_centred
from tvrestore.api.mri.scan import Scan, scan_of
from tvrestore.backends.devices import on_gpu_or_host
from tvrestore.backends.protocol import Backend, Grid
from tvrestore.estimation.weight.kspace import held_out_weight
from tvrestore.planning.options import Options, Scored, Solving, Weight
from tvrestore.problems.mri import MRIProblem
from tvrestore.running.measures import decibels
from tvrestore.running.resources import Resources
from tvrestore.running.result import Result, joined, with_image
from tvrestore.running.solve import Stages
from tvrestore.solvers.loop import warn_if_cut_short
from tvrestore.solvers.stopping import Iterate
from tvrestore.support.arrays import Array, Shape, namespace, to_host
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
    batch_axis: Annotated[
        int | str | None,
        About(
            'An axis of slices or frames, to reconstruct one by one. "auto" finds one beside the '
            "coils' axis. None says that all other axes are frequencies."
        ),
    ] = field(default="auto", kw_only=True)
    centred: Annotated[
        bool | str,
        About(
            'False if both origins are at index 0, as ``np.fft.fftn(image, norm="ortho")`` has them. '
            '"auto" tells by where the energy lies.'
        ),
    ] = field(default="auto", kw_only=True)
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
    scan = scan_of(call.kspace, call.mask, call.sensitivities, call.coil_axis, call.batch_axis)
    centred, axis = bool(call.centred), scan.slices
    if call.centred == "auto":
        centred = is_centred(scan.coils if axis is None else abs(scan.coils).sum(axis + 1))
    if axis is None:
        result = _reconstructed(call, scan, centred)
        return with_image(result, lambda image: image.reshape(scan.shape))
    if call.reference is not None:
        raise ValueError("slices have no one history for reference; call isnr on the result")
    results = [
        _reconstructed(call, scan.of_slice(n), centred) for n in range(scan.mask.shape[axis])
    ]
    return replace(
        joined(results),
        image=namespace(call.kspace)
        .stack([one.image for one in results], axis)
        .reshape(scan.shape),
        weight=statistics.median_low(one.weight for one in results),
        history={},
        notes=(*scan.notes, *dict.fromkeys(note for one in results for note in one.notes)),
    )


def _reconstructed(call: _Reconstruction, scan: Scan, centred: bool) -> Result:
    """Of one slice or volume."""
    options, kspace, real = Options.of(call), call.kspace, call.real
    coils, mask, maps, axes = *scan[:3], tuple(range(-scan.mask.ndim, 0))

    def to_corner(array: Array) -> Array:
        return np.fft.ifftshift(array, axes) if centred else array

    coils, mask, notes = to_corner(coils), to_corner(mask), []
    if maps is not None:
        maps = to_corner(maps)
    elif len(coils) > 1:
        maps = np.fft.ifftshift(
            estimate_sensitivities(*(np.fft.fftshift(a, axes) for a in (coils, mask))), axes
        )
    if (
        maps is not None
        and options.weight == "auto"
        and np.ptp(precision := coil_weights(coils, mask))
    ):
        factors = precision.astype(coils.real.dtype).reshape(-1, *[1] * mask.ndim)
        coils, maps = coils * factors, maps * factors
        notes.append("weighted each coil by its own noise")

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
            measure = (
                None
                if call.reference is None
                else _isnr(call.reference, scan.shape, picture, problem)
            )
            stages = Stages(Resources.of(options), (scale * gain) ** 2, shown)
            solved = stages.minimise(problem, options.method, options.limits, used, measure)
            return with_image(solved, shown)

    result = on_gpu_or_host(work, first, kspace, call.backend, call.workers)
    warn_if_cut_short(result.stop_reason, result.iterations, call.tol)
    return replace(result, notes=tuple(notes))


def _isnr(
    reference: Any, shape: Shape, picture: Callable[[Array], Array], problem: MRIProblem
) -> Callable[[Iterate], dict[str, float]]:
    sharp = complex_array("reference", reference)
    if sharp.shape != shape:
        raise ValueError(f"reference of shape {sharp.shape} does not match the image's, {shape}")
    sharp = sharp.reshape(problem.grid.space)

    def error(x: Array) -> float:
        return float(np.sum(abs(picture(x) - sharp) ** 2, dtype=float))

    before = error(problem.start())
    return lambda iterate: {"isnr": decibels(before, error(iterate.x))}
