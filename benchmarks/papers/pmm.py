"""Tables 1 to 3, the residual curves, the one-step variant and the phantoms of Pentón Machado."""

import functools
import math
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from skimage import data, transform

import tvrestore as tvr
from benchmarks.harness.common import REAL_DATA, arguments, photograph
from benchmarks.harness.tables import Tuning, table
from tvrestore.backends.cpu import CpuBackend
from tvrestore.model.encoding import Encoding
from tvrestore.model.model import Model
from tvrestore.model.prior import TotalVariation
from tvrestore.problems.inverse import InverseProblem
from tvrestore.solvers.loop import Solution, solve

given = arguments(__doc__, data=REAL_DATA)
BACKEND, METHODS = CpuBackend(2), (tvr.PMM, tvr.ADMM)
SHRINK = 16 if given.quick else 1

# Image, ζ, ρ, the noise's variance, and the printed counts of PMM and ADMM.
TABLE_1 = [
    ("Lena", 20, 1, 0.02, 13, 17), ("Lena", 20, 1.5, 0.02, 12, 14), ("Lena", 50, 1, 0.06, 19, 21),
    ("Lena", 50, 1.5, 0.06, 17, 18), ("Baboon", 50, 1, 0.02, 20, 21), ("Baboon", 50, 1.5, 0.02, 19, 19),
    ("Baboon", 20, 1, 0.06, 15, 21), ("Baboon", 20, 1.5, 0.06, 13, 15), ("Man", 50, 1, 0.02, 24, 24),
    ("Man", 50, 1.5, 0.02, 21, 22), ("Man", 20, 1, 0.06, 16, 21), ("Man", 20, 1.5, 0.06, 13, 16),
    ("Man", 50, 1, 0.06, 21, 24),
]  # fmt: skip
TABLE_2 = [
    ("Lena", 20, 1, 0.02, 108, 117), ("Lena", 20, 1.5, 0.06, 101, 110), ("Baboon", 20, 1.5, 0.02, 102, 110),
    ("Baboon", 50, 1, 0.02, 121, 122), ("Man", 20, 1.5, 0.06, 104, 112), ("Man", 50, 1, 0.06, 124, 126),
]  # fmt: skip
TABLE_3 = [
    ("Man", 20, 1, 0.03, 98, 114), ("Man", 20, 1.8, 0.03, 71, 79), ("Lena", 40, 1, 0.04, 248, 289),
    ("Lena", 40, 1.5, 0.04, 184, 418), ("Baboon", 20, 1, 0.01, 137, 148), ("Baboon", 20, 1.3, 0.01, 101, 170),
    ("Shepp-Logan", 500, 0.8, 0.25, 193, 273), ("Shepp-Logan", 500, 1, 0.25, 160, 160),
    ("Shepp-Logan", 500, 1.3, 0.25, 140, 229), ("Shepp-Logan", 500, 1.6, 0.25, 138, 338),
]  # fmt: skip


@functools.cache
def picture(name: str) -> np.ndarray:
    """On [0, 1]. Bundled photographs stand in for Lena, and for the others without --data."""
    if name in ("Shepp-Logan", "phantom, 512"):
        side = (256 if name == "Shepp-Logan" else 512) // SHRINK
        return transform.resize(data.shepp_logan_phantom(), (side, side), 0, anti_aliasing=False)
    if given.data and name != "Lena":
        image = np.atleast_3d(
            tvr.io.read(given.data / "classic" / f"{name.lower()}.tif").data / 255
        )
        return image @ [0.299, 0.587, 0.114] if image.shape[-1] == 3 else image[..., 0]
    stand_in = {"Lena": "astronaut", "Baboon": "grass", "Man": "camera"}[name]
    return photograph(stand_in)[::SHRINK, ::SHRINK].astype(float)


def problem(name: str, zeta: float, amount: float) -> tuple[Any, float]:
    """It starts at zero. Also the factor from our objective to the paper's."""
    true, rng = picture(name), np.random.default_rng(0)
    prior = TotalVariation("anisotropic")
    if zeta == 500:
        # The paper's TV + ζ/2 ‖misfit‖², with the FFT unscaled.
        factor, mask = (
            zeta * true.size,
            np.fft.ifftshift(tvr.mri.random_mask(true.shape, amount, rng=0)),
        )
        kspace = np.fft.fft2(true, norm="ortho")
        data = np.where(mask, [kspace.real, kspace.imag], np.nan)
        model = Model(Encoding(is_real=True), prior=prior, boundary="periodic")
        made: Any = InverseProblem(data, 1 / factor, model, BACKEND)
    else:
        noisy = 255 * np.clip(true + math.sqrt(amount) * rng.standard_normal(true.shape), 0, 1)
        factor, made = 1, InverseProblem(noisy[None], zeta, Model(prior=prior), BACKEND)
    made.start = lambda: BACKEND.zeros(made.shape, float)
    return made, factor


def run(
    row: tuple[Any, ...], method: Any, rule: Callable[..., Any], limit: int = 2000, **cg: Any
) -> Solution:
    """`rule` gets the iterate, the x before it, and the residuals in the paper's units."""
    name, zeta, rho, amount = row[:4]
    made, factor = problem(name, zeta, amount)
    last = made.start()

    def callback(iterate: Any) -> Any:
        stop = rule(iterate, last, lambda: np.multiply(iterate.residuals, (1, factor)))
        last[...] = iterate.x
        return stop

    return solve(made, method(1 / factor, rho, **cg), tol=0, max_iter=limit, callback=callback)


def small_change(iterate: Any, last: np.ndarray, _: Any) -> bool:
    return bool(np.linalg.norm(iterate.x - last) <= 1e-3 * np.linalg.norm(iterate.x))


def small_dual_residual(iterate: Any, _: Any, residuals: Any) -> bool:
    return bool(iterate.iteration > 1 and residuals()[1] / iterate.x.size <= 1e-6)


def counts(rows: list[Any], count: Callable[[Any, Any], int]) -> Iterator[list[Any]]:
    for row in rows:
        yield [*row[:4], *(f"{count(row, m)} ({n})" for m, n in zip(METHODS, row[4:], strict=True))]


def residual_curves(path: Path) -> None:
    rows = [
        ("Lena", 50, 1.5, 0.06),
        ("Baboon", 20, 1, 0.02),
        ("Shepp-Logan", 500, 1.5, 0.25),
        ("phantom, 512", 500, 1.5, 0.5),
    ]
    figure = Figure((12, 6.5), layout="constrained")
    for row, column in zip(rows, figure.subplots(3, 4, sharex="col").T, strict=True):
        true = picture(row[0]) * (1 if row[1] == 500 else 255)
        for method in METHODS:
            seen: list[Any] = []

            def record(
                iterate: Any, _: Any, residuals: Any, seen: Any = seen, true: Any = true
            ) -> None:
                seen.append([*residuals(), np.linalg.norm(iterate.x - true)])

            run(row, method, record, 200 if row[1] == 500 else 50)
            for axes, curve, label in zip(
                column, np.transpose(seen), ("primal", "dual", "error"), strict=True
            ):
                axes.semilogy(range(2, len(curve) + 1), curve[1:], label=method.__name__)
                axes.set_ylabel(label)
        column[0].set_title(
            f"{row[0]}, ζ = {row[1]}, ρ = {row[2]}".replace("Lena", "astronaut"), size=9
        )
        column[2].set_xlabel("iteration")
    figure.axes[0].legend()
    figure.savefig(path, dpi=75)


def reconstructions(path: Path) -> Iterator[list[Any]]:
    figure = Figure((12, 3.3), layout="constrained")
    runs = [(("Lena", 20, 1.5, 0.02), method, {"cg_steps": 1}) for method in METHODS]
    runs += [
        ((name, 500, 1.5, share), tvr.PMM, {})
        for name, share in (("Shepp-Logan", 0.25), ("phantom, 512", 0.5))
    ]
    for axes, (row, method, cg) in zip(figure.subplots(1, 4), runs, strict=True):
        solution = run(row, method, small_change if cg else small_dual_residual, **cg)
        image, true = solution.x[0] / (255 if cg else 1), picture(row[0])
        label = f"{method.__name__}, one CG step" if cg else f"{row[0]}, {row[3]:.0%} of k-space"
        axes.imshow(image, "gray", vmin=0, vmax=1)
        axes.set(title=label, xticks=[], yticks=[])
        yield [label, solution.iterations, np.linalg.norm(image - true) / np.linalg.norm(true)]
    figure.savefig(path, dpi=75)


def cg_steps(row: Any, method: Any) -> int:
    return int(run(row, method, lambda *_: False, 20, cg_tol=1e-5).state.system.total_steps)


header = ["image", "ζ", "ρ", "variance or share", "PMM, steps", "ADMM, steps"]
rows = counts(TABLE_1, lambda r, m: run(r, m, small_change).iterations)
table("PMM's Table 1", header, rows, Tuning.NONE)
table("PMM's Table 2", header, counts(TABLE_2, cg_steps), Tuning.NONE)
rows = counts(TABLE_3, lambda r, m: run(r, m, small_dual_residual).iterations)
table("PMM's Table 3", header, rows, Tuning.NONE)
rows = reconstructions(given.out / "pmm-images.png")
table("PMM's reconstructions", ["run", "steps", "relative error"], rows, Tuning.NONE)
residual_curves(given.out / "pmm-residuals.png")
