"""The peers on a GPU: our two methods as anyone would write them, SPORCO and cuCIM.

In a rehearsal each runs as its twin on the host, since the stand-in has only the names that we use.
"""

import functools
import importlib
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

import tvrestore as tvr
from benchmarks.harness.common import mosaic
from benchmarks.speed.rivals import Grid, Job, Rival, sporco
from tvrestore.backends.cuda import CudaBackend

_RELAXATION = 1.8


def is_rehearsal() -> bool:
    return CudaBackend().xp.__version__ == "stand-in"


def finished(call: Callable[..., Any], *arguments: Any, **keywords: Any) -> Any:
    """Its value, once the GPU has done the work. CuPy and PyTorch share the default stream."""
    value = call(*arguments, **keywords)
    CudaBackend().synchronize()
    return value


@dataclass(frozen=True, eq=False)
class GpuJob(Job):
    """Its data, and every result, stay on the GPU."""

    method: str = "auto"

    @functools.cached_property
    def symbol(self) -> Any:
        """The PSF's spectrum. It is left off the plain rivals' clock."""
        xp, psf = self.xp, np.ones((1, 1)) if self.psf is None else self.psf
        padded = xp.zeros(self.data.shape)
        padded[: len(psf), : psf.shape[1]] = xp.asarray(psf)
        return xp.fft.rfft2(xp.roll(padded, tuple(-(n // 2) for n in psf.shape), (0, 1)))

    def blurred(self, x: Any) -> Any:
        return self.xp.fft.irfft2(self.xp.fft.rfft2(x) * self.symbol, x.shape)

    def sporco(self) -> Any:
        if not importlib.import_module("sporco.cupy").have_cupy and not is_rehearsal():
            raise RuntimeError("SPORCO does not find the GPU, and would run on NumPy")
        return importlib.import_module("sporco.cupy.admm").tvl2

    def ours(self, boundary: str, tol: float, exact: bool = False, **more: Any) -> tvr.Result:
        method = "auto" if exact else self.method
        return finished(super().ours, boundary, tol, exact, backend="cuda", method=method)


def _differences(xp: Any, x: Any) -> tuple[Any, Any]:
    return xp.roll(x, -1, 0) - x, xp.roll(x, -1, 1) - x


def _adjoint(xp: Any, down: Any, across: Any) -> Any:
    return xp.roll(down, 1, 0) - down + xp.roll(across, 1, 1) - across


def _projected(xp: Any, down: Any, across: Any, radius: Any) -> tuple[Any, Any]:
    factor = 1 / xp.clip(xp.sqrt(down * down + across * across) / radius, 1, None)
    return down * factor, across * factor


def _admm_step(xp: Any, state: tuple[Any, ...], fixed: tuple[Any, ...]) -> tuple[Any, ...]:
    (_, v0, v1, u0, u1), (from_data, gain, threshold) = state, fixed
    pull = xp.fft.rfft2(_adjoint(xp, v0 - u0, v1 - u1))
    x = from_data + xp.fft.irfft2(pull * gain, from_data.shape)
    down, across = _differences(xp, x)
    down = _RELAXATION * down + (1 - _RELAXATION) * v0 + u0
    across = _RELAXATION * across + (1 - _RELAXATION) * v1 + u1
    u0, u1 = _projected(xp, down, across, threshold)
    return x, down - u0, across - u1, u0, u1


def _admm(job: GpuJob, penalty: float) -> tuple[Any, tuple[Any, ...], tuple[Any, ...]]:
    xp, b, beta = job.xp, job.data, penalty * job.weight
    symbol = job.symbol.astype(np.complex64)
    down, across = (
        (2 - 2 * xp.cos(2 * np.pi * xp.arange(count) / n)).astype(np.float32)
        for count, n in zip(symbol.shape, b.shape, strict=True)
    )
    inverse = 1 / (abs(symbol) ** 2 + beta * (down[:, None] + across))
    from_data = xp.fft.irfft2(symbol.conj() * xp.fft.rfft2(b) * inverse, b.shape)
    state = (b, *_differences(xp, b), xp.zeros_like(b), xp.zeros_like(b))
    return _admm_step, state, (from_data, beta * inverse, xp.asarray([1 / penalty], np.float32))


def _proximal_ama_step(xp: Any, state: tuple[Any, ...], fixed: tuple[Any, ...]) -> tuple[Any, ...]:
    (x, q0, q1, pull), (from_data, gain, c, weight) = state, fixed
    y = from_data + xp.fft.irfft2(xp.fft.rfft2(x) * gain, x.shape)
    down, across = _differences(xp, (y - pull) / (8 * c))
    q0, q1 = _projected(xp, q0 + down, q1 + across, weight)
    pull = c * _adjoint(xp, q0, q1)
    return y - pull, q0, q1, pull


def _proximal_ama(job: GpuJob, c: float) -> tuple[Any, tuple[Any, ...], tuple[Any, ...]]:
    xp, b, symbol = job.xp, job.data, job.symbol.astype(np.complex64)
    from_data = c * xp.fft.irfft2(symbol.conj() * xp.fft.rfft2(b), b.shape)
    numbers = (xp.asarray([number], np.float32) for number in (c, job.weight))
    state = (b, *(xp.zeros_like(b) for _ in range(3)))
    return _proximal_ama_step, state, (from_data, 1 - c * abs(symbol) ** 2, *numbers)


@functools.cache
def _compiled(step: Any) -> Any:
    import torch

    return torch.compile(step, dynamic=False, fullgraph=True)


def _plain(
    method: Any, in_torch: bool, job: GpuJob, setting: float, iterations: int, watch: Any = None
) -> Any:
    """PyTorch compiles in the warm-up, which is left off its clock."""
    xp, (step, state, fixed) = job.xp, method(job, setting)
    if in_torch:
        xp, step = importlib.import_module("torch"), _compiled(step)
        state, fixed = (tuple(map(xp.from_dlpack, arrays)) for arrays in (state, fixed))

    def image() -> Any:
        return job.xp.from_dlpack(state[0]) if in_torch else state[0]

    for _ in range(iterations):
        state = step(xp, state, fixed)
        if watch:
            watch(image)
    return image()


def _cucim(job: GpuJob, _: None, iterations: int) -> Any:
    restoration = importlib.import_module(
        f"{'' if is_rehearsal() else 'cucim.'}skimage.restoration"
    )
    return restoration.denoise_tv_chambolle(job.data, job.weight, eps=0, max_num_iter=iterations)


@functools.cache
def _rivals() -> dict[str, list[Rival]]:
    periodic, penalties = Grid("periodic"), (60, 30, 120, 15)

    def plain(name: str, method: Any, settings: tuple[float, ...]) -> list[Rival]:
        return [
            Rival(
                f"{name} in {where}", periodic, functools.partial(_plain, method, torch), settings
            )
            for where, torch in (("CuPy", False), ("PyTorch", True))
        ]

    splitting = [
        *plain("ADMM", _admm, penalties),
        Rival("SPORCO", Grid("periodic", backward=True), sporco, penalties),
    ]
    chosen = {
        "deblur": splitting,
        "Proximal AMA": plain("Proximal AMA", _proximal_ama, (1.99, 1.9)),
        "denoise": [*splitting, Rival("cuCIM", Grid("reflect"), _cucim, can_watch=False)],
    }
    return {
        name: [rival._replace(run=functools.partial(finished, rival.run)) for rival in rivals]
        for name, rivals in chosen.items()
    }


@functools.cache
def races(side: int) -> dict[str, tuple[Job, str, list[Rival]]]:
    sharp, psf = mosaic(side, side), tvr.psf.gaussian(4, 9)
    place = np.asarray if is_rehearsal() else CudaBackend().asarray

    def seen(blur: Any, noise: float) -> Any:
        return place(tvr.degrade(sharp, blur, noise, boundary="periodic", rng=0, backend="cpu"))

    jobs = {
        "deblur": (GpuJob(seen(psf, 1e-3), 5e-5, psf=psf), "periodic"),
        "Proximal AMA": (GpuJob(seen(psf, 1e-2), 1e-3, psf=psf, method="proximal-ama"), "periodic"),
        "denoise": (GpuJob(seen(None, 0.1), 0.1), "reflect"),
    }
    return {name: (*job, _rivals()[name]) for name, job in jobs.items()}
