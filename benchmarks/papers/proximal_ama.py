"""Figures 2 to 5 and Tables 1 and 2 of Bitterlich, Boţ, Csetnek and Wanka."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from scipy import optimize
from skimage import transform

import tvrestore as tvr
from benchmarks.harness.common import REAL_DATA, arguments, photograph
from benchmarks.harness.tables import Tuning, table
from tvrestore import toolkit
from tvrestore.applications.svm import gaussian_kernel

SETTINGS = [("anisotropic", 5e-5), ("anisotropic", 1e-5), ("isotropic", 5e-5), ("isotropic", 1e-4)]
PRINTED = {
    (0.2, 10): (145, 416),
    (0.2, 0): (153, 474),
    (0.25, 102): (2448, 10940),
    (0.25, 0): (2574, 11368),
}


def deblurring(shape: tuple[int, int], seconds: float, path: Path) -> Iterator[list[Any]]:
    sharp = transform.resize(photograph("coffee", colour=True), shape).astype(np.float32)
    psf, step = tvr.psf.gaussian(4, 9), 2 - 1e-7
    blurred = tvr.degrade(sharp, psf, 1e-3, channel_axis=-1, rng=0)
    methods = {
        "Proximal AMA": tvr.ProximalAMA(step, sigma=1 / (8.00001 * step)),
        "AMA": tvr.AMA(step),
    }
    keywords = {"boundary": "reflect", "channel_axis": -1, "reference": sharp, "max_time": seconds}
    figure = Figure((12, 5), layout="constrained")
    for number, (tv, weight), column in zip(
        range(2, 6), SETTINGS, figure.subplots(2, 4).T, strict=True
    ):
        curves = tvr.compare(blurred, psf, weight, methods=methods, tv=tv, **keywords).curves
        for label, curve in curves.items():
            column[0].loglog(curve["time"], curve["objective"], label=label)
            column[1].semilogx(curve["time"], curve["isnr"])
        column[0].set(title=f"Figure {number}\n{tv}, λ = {weight:g}", ylabel="objective")
        column[1].set(xlabel="seconds", ylabel="ISNR, dB")
        layouts = {"iteration": "{}", "objective": "{:.4f}", "isnr": "{:.2f}"}
        pairs = (
            " / ".join(form.format(c[name][-1]) for c in curves.values())
            for name, form in layouts.items()
        )
        yield [number, tv, weight, *pairs]
    figure.axes[0].legend()
    figure.savefig(path, dpi=80)


def digits(folder: Path | None) -> list[tuple[np.ndarray, np.ndarray]]:
    """Fives and sixes of unit length, to train and to test: MNIST's, or scikit-learn's small ones."""
    if folder:
        with np.load(folder / "mnist56.npz") as file:
            train, test = (
                (file[f"{part}_images"], file[f"{part}_labels"]) for part in ("train", "test")
            )
        first = np.concatenate([np.flatnonzero(train[1] == digit)[:2785] for digit in (5, 6)])
        train = train[0][first], train[1][first]
    else:
        from sklearn.datasets import load_digits

        images, labels = load_digits(return_X_y=True)
        kept = np.isin(labels, (5, 6))
        train, test = ((images[kept][i::2], labels[kept][i::2]) for i in (0, 1))
    flat = [
        (x.reshape(len(x), -1).astype(float), np.where(y == 5, 1, -1)) for x, y in (train, test)
    ]
    return [(x / np.linalg.norm(x, axis=1, keepdims=True), y) for x, y in flat]


def exact_coefficients(gram: np.ndarray, labels: np.ndarray) -> np.ndarray:
    """From the dual problem, by SciPy."""

    def dual(shares: np.ndarray) -> tuple[float, np.ndarray]:
        slope = labels * (gram @ (labels * shares))
        return shares @ (slope / 2 - 1), slope - 1

    keywords = {"jac": True, "bounds": optimize.Bounds(0, 1), "tol": 1e-14}
    return labels * optimize.minimize(dual, np.zeros(len(labels)), method="L-BFGS-B", **keywords).x


def svm(folder: Path | None, sigma: float, tau: float) -> Iterator[list[Any]]:
    (samples, labels), (tests, answers) = digits(folder)
    problem = toolkit.SVMProblem(samples, labels, 1.0, sigma)
    exact, decide = exact_coefficients(problem.gram, labels), gaussian_kernel(tests, samples, sigma)
    eigenvalues = np.linalg.eigvalsh(problem.gram)
    step, reached = 2 * eigenvalues[0] / eigenvalues[-1] ** 2 - 1e-8, []

    def errors(x: np.ndarray) -> int:
        return int(np.sum(np.sign(decide @ x) != answers))

    def near(iterate: Any) -> bool:
        if not reached and errors(iterate.x) <= 13:
            reached.append(iterate.iteration)
        return bool(np.sqrt(np.mean((iterate.x - exact) ** 2)) <= 1e-3)

    for name, solver in (
        ("Proximal AMA", tvr.ProximalAMA(step, tau=tau)),
        ("AMA", tvr.AMA(step, inner_steps=1)),
    ):
        reached.clear()
        solution = toolkit.solve(problem, solver, tol=0, callback=near)
        found = reached[0] if reached else "never", solution.iterations
        beside = map("{} ({})".format, found, PRINTED[sigma, tau * (name != "AMA")])
        yield [sigma, name, *beside, errors(solution.x)]


if __name__ == "__main__":
    given = arguments(__doc__, data=REAL_DATA, only={"choices": ("figures", "tables")})
    size = ((40, 60), 0.02) if given.quick else ((600, 903), 5.0)
    header = ["figure", "TV", "λ", "steps", "objective", "ISNR, dB"]
    if given.only != "tables":
        rows = deblurring(*size, given.out / "proximal-ama.png")
        table("Proximal AMA / AMA after equal time", header, rows, Tuning.NONE)
    header = ["σ", "method", "steps to 13 errors", "steps to RMSE 1e-3", "test errors"]
    if given.only != "figures":
        settings = [(0.2, 10), (0.25, 102)][: 1 if given.quick else 2]
        rows = (row for setting in settings for row in svm(given.data, *setting))
        table("The kernel SVM", header, rows, Tuning.NONE)
