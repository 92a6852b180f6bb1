"""The jobs of the peer benchmark, and how each library is called on them.

A rival is ``run(job, setting, iterations, watch) -> image``. Where the library allows, it calls
`watch` after each step with a function that gives the image. Each is scored on its own grid.
"""

import functools
import os
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from scipy import ndimage
from skimage import data, transform

import tvrestore as tvr
from benchmarks.harness.common import mosaic
from tvrestore.support.arrays import namespace

# The tests install CuPy without a toolkit, and PyProximal's import fails if it finds that.
os.environ["CUPY_PYLOPS"] = "0"


@dataclass(frozen=True, eq=False)
class Job:
    data: np.ndarray
    weight: float
    tv: str = "isotropic"
    psf: np.ndarray | None = None
    mask: np.ndarray | None = None

    @property
    def xp(self) -> Any:
        return namespace(self.data)

    def blurred(self, x: Any) -> Any:
        return ndimage.convolve(x, self.psf, mode="wrap")

    def sporco(self) -> Any:
        from sporco.admm import tvl2

        return tvl2

    def ours(self, boundary: str, tol: float, exact: bool = False, **more: Any) -> tvr.Result:
        given = self.data.astype(np.result_type(self.data.dtype, float)) if exact else self.data
        if self.mask is not None:
            return tvr.reconstruct_mri(given, self.mask, self.weight, tv=self.tv, tol=tol, **more)
        restore = tvr.denoise if self.psf is None else functools.partial(tvr.deblur, psf=self.psf)
        return restore(given, weight=self.weight, tv=self.tv, boundary=boundary, tol=tol, **more)

    @functools.cache  # noqa: B019 - a job lives as long as its benchmark
    def optimum(self, grid: "Grid") -> float:
        # Backward differences are forward ones on the flipped image, and the PSF is symmetric.
        job = replace(self, data=self.xp.flip(self.data)) if grid.backward else self
        return job.ours(grid.boundary, 1e-5, exact=True).objective

    def error(self, image: Any, grid: "Grid") -> float:
        """``(F − F*) / F*``, with F computed here in double precision."""
        xp = self.xp
        x = (
            xp.asarray(image)
            .reshape(self.data.shape)
            .astype(np.result_type(self.data.dtype, float))
        )
        if self.mask is not None:
            misfit = (tvr.mri.to_kspace(x) - self.data)[self.mask]
        else:
            misfit = (x if self.psf is None else self.blurred(x)) - self.data
        x = xp.flip(x) if grid.backward else x
        down, across = (abs(xp.roll(x, -1, axis) - x) for axis in (0, 1))
        if grid.boundary != "periodic":
            down[-1], across[:, -1] = 0, 0
        variation = (down + across if self.tv == "anisotropic" else xp.hypot(down, across)).sum()
        return float(
            ((abs(misfit) ** 2).sum() / 2 + self.weight * variation) / self.optimum(grid) - 1
        )


class Grid(NamedTuple):
    boundary: str
    backward: bool = False


class Rival(NamedTuple):
    name: str
    grid: Grid
    run: Callable[..., Any]
    settings: Sequence[Any] = (None,)
    can_watch: bool = True
    most_steps: int = 1000


def sporco(job: Job, penalty: float, iterations: int, watch: Any = None) -> Any:
    TVL2Deconv, xp = job.sporco().TVL2Deconv, job.xp
    psf = np.ones((1, 1)) if job.psf is None else job.psf
    options = {"MaxMainIter": iterations, "rho": penalty * job.weight, "RelaxParam": 1.8}
    options |= {"AutoRho": {"Enabled": False}, "FastSolve": True, "RelStopTol": 0.0}
    options["Callback"] = watch and (lambda _: watch(image))
    solver = TVL2Deconv(
        xp.asarray(psf, np.float32), job.data, job.weight, TVL2Deconv.Options(options)
    )

    def image() -> Any:
        return xp.roll(
            solver.X, tuple(n // 2 for n in psf.shape), (0, 1)
        )  # its origin is the corner

    solver.solve()
    return image()


@functools.lru_cache(maxsize=1)
def _scico_solver(job: Job, penalty: float) -> Any:
    """Built once, so that JAX compiles once: that is left off SCICO's clock."""
    from scico import functional, linop, loss, numpy
    from scico.optimize import admm

    shape, psf = job.data.shape, np.ones((1, 1)) if job.psf is None else job.psf
    centre = np.array(psf.shape) // 2
    blur = linop.CircularConvolve(numpy.array(psf, np.float32), shape, h_center=centre, jit=True)
    norm = functional.L21Norm() if job.tv == "isotropic" else functional.L1Norm()
    return admm.ADMM(
        loss.SquaredL2Loss(numpy.array(job.data), blur),
        [job.weight * norm],
        [linop.FiniteDifference(shape, circular=True, jit=True)],
        [penalty * job.weight],
        alpha=1.8,
        subproblem_solver=admm.CircularConvolveSolver(ndims=2),
    )


def scico(job: Job, penalty: float, iterations: int, watch: Any = None) -> Any:
    solver = _scico_solver(job, penalty)
    solver.x = solver.f.y
    (solver.z_list, solver.z_list_old), solver.u_list = (
        solver.z_init(solver.x),
        solver.u_init(solver.x),
    )
    for _ in range(iterations):
        solver.step()
        if watch:
            watch(lambda: solver.x)
    return np.asarray(solver.x)


def chambolle(job: Job, _: None, iterations: int) -> Any:
    from skimage.restoration import denoise_tv_chambolle

    return denoise_tv_chambolle(job.data, job.weight, eps=0, max_num_iter=iterations)


def pyproximal(job: Job, step: float, iterations: int, watch: Any = None) -> Any:
    import pylops
    import pyproximal as prox

    b, gradient = job.data.ravel(), pylops.Gradient(job.data.shape, kind="forward", dtype="float32")
    terms = prox.L2(b=b), prox.L21(2, job.weight), gradient
    steps = np.float32(step), np.float32(1 / (8 * step))
    keywords = {"niter": iterations, "callback": watch and (lambda x: watch(lambda: x))}
    return prox.optimization.primaldual.PrimalDual(*terms, b, *steps, **keywords)


def proxtv(job: Job, method: str, iterations: int) -> Any:
    import prox_tv

    return prox_tv.tv1_2d(job.data, job.weight, n_threads=2, max_iters=iterations, method=method)


def sigpy(job: Job, step: float, iterations: int, watch: Any = None) -> Any:
    from sigpy.mri.app import TotalVariationRecon

    kspace, maps = job.data[None], np.ones((1, *job.data.shape), np.complex64)
    keywords = {"weights": job.mask.astype(np.float32), "max_iter": iterations, "show_pbar": False}
    start = tvr.mri.zero_filled(job.data, job.mask).astype(np.complex64)
    # Given both steps, it spends no time on estimating a norm.
    keywords |= {"tau": step, "sigma": 1 / (9 * step), "x": start}
    app = TotalVariationRecon(kspace, maps, job.weight, **keywords)
    while watch and not app.alg.done():
        app.alg.update()
        watch(lambda: app.x)
    return app.run()


def races(side: int) -> dict[str, tuple[Job, str, list[Rival]]]:
    """For each name: the job, our boundary, and the rivals."""
    sharp, psf = mosaic(side, side), tvr.psf.gaussian(4, 9)
    blurred = tvr.degrade(sharp, psf, 1e-3, boundary="periodic", rng=0)
    noisy = tvr.degrade(sharp, None, 0.1, rng=0)
    phantom = transform.resize(data.shepp_logan_phantom(), sharp.shape)
    mask = tvr.mri.random_mask(sharp.shape, 0.25, centre=16, decay=1, rng=0)
    noise = 0.01 * np.random.default_rng(0).standard_normal((side, side, 2)) @ [1, 1j]
    kspace = ((tvr.mri.to_kspace(phantom) + noise) * mask).astype(np.complex64)
    periodic, reflect, penalties = Grid("periodic"), Grid("reflect"), (60, 30, 120, 15)
    splitting = [
        Rival("SPORCO", Grid("periodic", backward=True), sporco, penalties),
        Rival("SCICO", periodic, scico, penalties, most_steps=300),
    ]
    others = [
        Rival("scikit-image", reflect, chambolle, can_watch=False),
        Rival("PyProximal", reflect, pyproximal, (0.04, 0.08, 0.02, 0.16)),
    ]
    methods = ("dr", "yang", "kolmogorov")
    return {
        "deblur": (Job(blurred, 5e-5, psf=psf), "periodic", splitting),
        "isotropic": (Job(noisy, 0.1), "reflect", others + splitting),
        "anisotropic": (
            Job(noisy, 0.1, "anisotropic"),
            "reflect",
            [Rival("proxTV", reflect, proxtv, methods, can_watch=False)],
        ),
        "MRI": (
            Job(kspace, 0.005, "anisotropic", mask=mask),
            "periodic",
            [Rival("SigPy", periodic, sigpy, (0.3, 0.6, 0.15))],
        ),
    }
