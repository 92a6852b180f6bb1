"""`reconstruct_mri`."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from tvrestore.api.mri.kspace import complex_array, estimate_sensitivities
from tvrestore.api.mri.layout import coil_weights, is_centred
from tvrestore.api.mri.scan import Scan, scan_of
from tvrestore.api.parameters import with_shared_parameters
from tvrestore.model.encoding import Encoding
from tvrestore.model.observation import Observation
from tvrestore.model.treatment import Treatment
from tvrestore.model.units import Units
from tvrestore.planning.any_forward import treatment_of
from tvrestore.planning.options import Options
from tvrestore.planning.planner import plan_of
from tvrestore.planning.request import Request
from tvrestore.running.frames import run_frames
from tvrestore.running.outcome import with_image
from tvrestore.running.resources import Resources
from tvrestore.running.result import Result
from tvrestore.running.route import run
from tvrestore.solvers.base import Solver
from tvrestore.support.arrays import Array, device_of, is_on_device, namespace, to_host
from tvrestore.support.messages import warn_caller
from tvrestore.support.progress import Step


@with_shared_parameters
def reconstruct_mri(
    kspace: Any,
    mask: Any = None,
    weight: float | str = "auto",
    *,
    coil_axis: int | None = None,
    sensitivities: Any = None,
    batch_axis: int | str | None = "auto",
    centred: bool | str = "auto",
    real: bool = False,
    strength: float = 1.0,
    spacing: float | Sequence[float] | None = None,
    tv: str = "isotropic",
    method: str | Solver[Any] = "auto",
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

    Parameters
    ----------
    kspace
        With the zero frequency at ``n // 2``, as `mri.to_kspace` gives it.
    mask
        True where measured; by default, where k-space is not zero. Without the zero frequency the
        image's mean is unknown, and is set so that its rim, usually air, is zero.
    coil_axis
        The axis of the coils.
    sensitivities
        The coils' maps S, of k-space's shape; by default from `mri.estimate_sensitivities`.
    batch_axis
        An axis of slices or frames, to reconstruct one by one. "auto" finds one beside the coils'
        axis. None says that all other axes are frequencies.
    centred
        False if both origins are at index 0, as ``np.fft.fftn(image, norm="ortho")`` has them.
        "auto" tells by where the energy lies.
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
    options = Options.among(locals())
    scan = scan_of(kspace, mask, sensitivities, coil_axis, batch_axis)
    axis, xp = scan.slices, namespace(kspace) if is_on_device(kspace) else np
    if centred == "auto":
        centred = is_centred(scan.coils if axis is None else abs(scan.coils).sum(axis + 1))
    if axis is not None and reference is not None:
        raise ValueError("slices have no one history for reference; call isnr on the result")

    def picture(parts: Array) -> Array:
        parts = np.asarray(to_host(parts))
        image = parts[0] if real else parts[0] + 1j * parts[1]
        return xp.asarray(np.fft.fftshift(image) if centred else image)

    def watch(step: Step) -> Any:
        objective, image = lambda: step.objective, lambda: picture(step.image)
        return callback and callback(Step(step.stage, step.iteration, step.time, objective, image))

    resources = replace(Resources.of(options), callback=callback and watch)
    slices = [scan] if axis is None else map(scan.of_slice, range(scan.mask.shape[axis]))
    with device_of(kspace):
        frames, each = zip(
            *(_planned(one, options, bool(centred), real, xp) for one in slices), strict=True
        )
        treatments = [(replace(one, notes=scan.notes + one.notes),) for one in each]
        if axis is None:
            sharp = None if reference is None else _parts_of(reference, scan, bool(centred), real)
            outcome = with_image(run(frames[0], treatments[0], resources, sharp), picture)
        else:
            outcome = run_frames(frames, treatments, resources, 0)
            outcome = with_image(outcome, lambda stack: xp.stack(list(map(picture, stack)), axis))
    plan = plan_of("reconstruct_mri", Request(options), frames[0], treatments, axis)
    return Result.of(with_image(outcome, lambda image: image.reshape(scan.shape)), plan)


def _parts_of(reference: Any, scan: Scan, centred: bool, real: bool) -> Array:
    """As the unknown is laid out."""
    sharp = complex_array("reference", reference)
    if sharp.shape != scan.shape:
        raise ValueError(
            f"reference of shape {sharp.shape} does not match the image's, {scan.shape}"
        )
    sharp = sharp.reshape(scan.mask.shape)
    sharp = np.fft.ifftshift(sharp) if centred else sharp
    return np.stack([sharp.real, sharp.imag][: 1 if real else 2])


def _planned(
    scan: Scan, options: Options, centred: bool, real: bool, xp: Any
) -> tuple[Observation, Treatment]:
    """Of one slice or volume."""
    axes, notes = tuple(range(-scan.mask.ndim, 0)), tuple[str, ...]()
    coils, mask, maps = scan[:3]
    if centred:
        coils, mask = np.fft.ifftshift(coils, axes), np.fft.ifftshift(mask)
        maps = None if maps is None else np.fft.ifftshift(maps, axes)
    if maps is None and len(coils) > 1:
        maps = estimate_sensitivities(*(np.fft.fftshift(a, axes) for a in (coils, mask)))
        maps = np.fft.ifftshift(maps, axes)
    if (
        maps is not None
        and options.weight == "auto"
        and np.ptp(precision := coil_weights(coils, mask))
    ):
        factors = precision.astype(coils.real.dtype).reshape(-1, *[1] * mask.ndim)
        coils, maps, notes = (
            coils * factors,
            maps * factors,
            ("weighted each coil by its own noise",),
        )
    rim = None
    if maps is None and not mask.flat[0]:
        warn_caller(
            "the zero frequency was not measured; the image's mean is set so that its rim is zero"
        )
        rim = tuple(-(n // 2) % n * centred for n in mask.shape)

    # Solvers see maps of size 1 and an image of a range near 1.
    gain = 1.0 if maps is None else float(np.sqrt((abs(maps) ** 2).sum(0).max()))
    scale = 4 * math.sqrt(float(np.sum(abs(coils) ** 2, dtype=float)) / mask.size) or 1.0
    encoding = Encoding(None if maps is None else maps / gain, bool(real), rim)
    model = replace(options.model(encoding, mask.ndim), boundary="periodic")
    units = Units(0.0, scale, "gaussian", min(model.spacing or (1.0,)), gain)
    parts = np.concatenate([coils.real, coils.imag])
    observation = Observation(xp.asarray(parts), xp.asarray(mask[None]), 0)
    return observation, replace(treatment_of(observation, model, options, units), notes=notes)
