"""The objective, built from SciPy's convolution and solved by CVXPY. It uses nothing of ours."""

import functools
import math
import warnings

import cvxpy as cp
import numpy as np
from scipy import ndimage, sparse

MODES = {"reflect": "reflect", "periodic": "wrap", "unknown": "constant"}


def minimum(objective, constraints=()):
    problem = cp.Problem(cp.Minimize(objective), list(constraints))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        problem.solve(cp.CLARABEL)
    assert problem.status.startswith("optimal")
    return problem.value


def node_weights(shape, counts, margins=None):
    """Each node with its bilinear weights, which are level in the margins."""
    margins = margins or [0] * len(shape)
    for node in np.ndindex(*counts):
        along = [
            np.interp(np.arange(-m, n - m), np.linspace(0, n - 2 * m - 1, c), np.eye(c)[i])
            for i, c, n, m in zip(node, counts, shape, margins, strict=True)
        ]
        yield node, math.prod(np.ix_(*along))


def blur_matrix(shape, psf, boundary):
    """`psf` may be a grid's array of kernels."""
    if psf.ndim > len(shape):
        margins = [k // 2 * (boundary == "unknown") for k in psf.shape[len(shape) :]]
        parts = node_weights(shape, psf.shape[: len(shape)], margins)
        return sum(
            blur_matrix(shape, psf[at], boundary) @ sparse.diags_array(w.ravel()) for at, w in parts
        )
    units = np.eye(math.prod(shape)).reshape(-1, *shape)
    columns = ndimage.convolve(units, psf[None] / psf.sum(), mode=MODES[boundary])
    return sparse.csr_array(columns.reshape(len(units), -1).T)


def difference_matrices(shape, periodic, spacing=None):
    matrices = []
    for axis, n in enumerate(shape):
        step = np.roll(np.eye(n), 1, axis=1) - np.eye(n)
        step[-1] *= periodic
        factors = [step if a == axis else sparse.eye(m) for a, m in enumerate(shape)]
        matrix = sparse.csr_array(functools.reduce(sparse.kron, factors))
        matrices.append(matrix / (spacing[axis] if spacing else 1))
    return matrices


def variation(channels, differences, tv):
    parts = [[d @ x for d in differences] for x in channels]
    if tv == "anisotropic":
        return sum(cp.norm1(part) for channel in parts for part in channel)
    groups = [[part for channel in parts for part in channel]] if tv == "vectorial" else parts
    return sum(cp.sum(cp.norm(cp.vstack(group), 2, axis=0)) for group in groups)


class Objective:
    """`image` has its channels first, and `psfs` has one for each, or is None."""

    def __init__(
        self,
        image,
        psfs,
        weight,
        tv="isotropic",
        boundary="reflect",
        noise="gaussian",
        bounds=None,
        mask=None,
        spacing=None,
    ):
        shape = image.shape[1:]
        extends = boundary == "unknown" and psfs is not None
        margins = [
            (k // 2, k // 2) if extends else (0, 0)
            for k in (psfs or [image[0]])[0].shape[-len(shape) :]
        ]
        seen = np.pad(np.ones(shape, bool) if mask is None else mask, margins)
        self.x = [cp.Variable(seen.size) for _ in image]
        differences = difference_matrices(seen.shape, boundary == "periodic", spacing)
        self.expression = weight * variation(self.x, differences, tv)
        for c, x in enumerate(self.x):
            blur = blur_matrix(
                seen.shape, np.ones((1,) * len(shape)) if psfs is None else psfs[c], boundary
            )
            fit, data = blur[np.flatnonzero(seen)] @ x, np.pad(image[c], margins)[seen]
            if noise == "gaussian":
                self.expression += cp.sum_squares(fit - data) / 2
            elif noise == "impulse":
                self.expression += cp.norm1(fit - data)
            else:
                self.expression += cp.sum(cp.kl_div(data, fit))
        low, high = bounds or (0 if noise == "poisson" else None, None)
        self.constraints = [x >= low for x in self.x if low is not None]
        self.constraints += [x <= high for x in self.x if high is not None]

    def minimum(self):
        return minimum(self.expression, self.constraints)

    def at(self, image):
        for x, channel in zip(self.x, image, strict=True):
            x.value = np.ravel(channel).astype(float)
        return self.expression.value
