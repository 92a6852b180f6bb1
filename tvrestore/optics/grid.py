"""`psf.Grid`: PSFs at nodes over an image."""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tvrestore.operators.varying import between_nodes
from tvrestore.optics.checking import centred_stack
from tvrestore.support.arrays import Array, Shape, to_host
from tvrestore.support.checks import real_array, require_finite

_MOST = 64
"""Nodes along an axis of a grid that is to be found."""


def _flattened(kernels: Any) -> tuple[Shape, list[Any]]:
    """The counts of nested lists, and what the innermost hold."""
    if not isinstance(kernels, list | tuple):
        return (), [kernels]
    inner = [_flattened(one) for one in kernels]
    if len({counts for counts, _ in inner}) != 1:
        raise ValueError(
            "a Grid's lists must not be empty, and those of one level must be equally long"
        )
    return (len(inner), *inner[0][0]), [leaf for _, leaves in inner for leaf in leaves]


def _nodes(kernels: Any) -> tuple[Shape, list[Array]]:
    counts, leaves = _flattened(kernels)
    psfs = [
        np.asarray(to_host(real_array("kernels", leaf)), float) if np.ndim(leaf) else leaf
        for leaf in leaves
    ]
    if len({np.ndim(psf) for psf in psfs}) != 1:
        raise ValueError("a Grid's PSFs must all have the same number of axes")
    if not counts or not np.ndim(psfs[0]):  # one array, or numbers alone
        whole = np.asarray(
            real_array("kernels", np.reshape(psfs, (*counts, *np.shape(psfs[0])))), float
        )
        counts = whole.shape[: whole.ndim // 2]
        psfs = list(whole.reshape(-1, *whole.shape[len(counts) :]))
    if not 1 <= len(counts) <= psfs[0].ndim <= 3:
        raise ValueError(
            f"a Grid takes lists of PSFs of 1 to 3 axes, a level for each axis that they vary along, "
            f"not {len(counts)} levels of PSFs of shape {psfs[0].shape}"
        )
    return counts, psfs


class Grid:
    """A blur that varies over the image. It goes wherever a PSF goes.

    The nodes run evenly from the first pixel to the last. A point of light between them is spread
    by a linear blend of their PSFs.

    Parameters
    ----------
    kernels
        Nested lists of PSFs, a level for each of the first axes: rows of PSFs for a picture, or one
        list for a stack whose PSF changes with depth. Along an axis with one node, it does not change.
        Their sizes may differ, and ``[[1]]`` as an array is a sharp place.

    Attributes
    ----------
    kernels
        One array of shape ``(*counts, *size)``. Each PSF sums to 1.
    counts
        The number of nodes along each axis.

    Examples
    --------
    >>> from tvrestore import psf
    >>> grid = Grid([[psf.gaussian(1), psf.disk(9)]])  # from left to right
    >>> grid.counts, grid.at(0.5, 0.5).shape
    ((1, 2), (9, 9))
    """

    def __init__(self, kernels: Sequence[Any] | NDArray[Any]) -> None:
        counts, psfs = _nodes(kernels)
        self.counts: Shape = counts + (1,) * (psfs[0].ndim - len(counts))
        for place, psf in zip(np.ndindex(*counts), psfs, strict=True):
            require_finite(f"the PSF at {place}", psf)
            if abs(psf.sum()) <= 1e-7 * np.abs(psf).sum():
                raise ValueError(f"the PSF at {place} sums to zero; a blur keeps the light")
        # Scaling twice would change the last digit, and a grid that is passed back must not change.
        stack = centred_stack([p if abs(p.sum() - 1) < 1e-12 else p / p.sum() for p in psfs])
        self.kernels: NDArray[np.float64] = stack.reshape(*self.counts, *stack.shape[1:])
        self.kernels.setflags(write=False)

    def at(self, *place: float) -> NDArray[np.float64]:
        """The PSF there. Each number runs from 0 at its axis's first pixel to 1 at the last."""
        if len(place) != len(self.counts):
            raise ValueError(
                f"a place in this grid has {len(self.counts)} numbers, not {len(place)}"
            )
        psf: NDArray[np.float64] = between_nodes(self.kernels, place)
        return psf

    def mosaic(self) -> NDArray[np.float64]:
        """The PSFs side by side as they lie over the image, each with a height of 1."""
        dims = len(self.counts)
        scaled = self.kernels / self.kernels.max(tuple(range(dims, 2 * dims)), keepdims=True)
        framed = np.pad(scaled, [(0, 0)] * dims + [(1, 1)] * dims)
        order = list(itertools.chain(*zip(range(dims), range(dims, 2 * dims), strict=True)))
        return framed.transpose(order).reshape(np.multiply(self.counts, framed.shape[dims:]))

    def __repr__(self) -> str:
        return f"Grid(counts={self.counts}, size={self.kernels.shape[len(self.counts) :]})"


def node_places(counts: Shape) -> Array:
    """``(nodes, axes)``, in turn, as `Grid.at` takes them. An axis's only node is at 0."""
    return np.indices(counts).reshape(len(counts), -1).T / np.maximum(np.subtract(counts, 1), 1)


def grid_of(psfs: list[Array], counts: Shape) -> Grid:
    """From the nodes' PSFs in turn."""
    stack = centred_stack(psfs)
    return Grid(stack.reshape(*counts, *stack.shape[1:]))


def part_of(grid: Grid, pixels: Sequence[range], space: Sequence[int]) -> Grid:
    """For a preview of those pixels of an image. Its nodes lie about as close as the whole's."""
    places = [
        np.linspace(own[0], own[-1], min(-(-(count - 1) * len(own) // n) + 1, len(own)))
        / max(n - 1, 1)
        for own, n, count in zip(pixels, space, grid.counts, strict=True)
    ]
    return grid_of(
        [grid.at(*place) for place in itertools.product(*places)], tuple(map(len, places))
    )


def checked_counts(grid: Any, space: Shape) -> bool | Shape:
    """From the keyword `grid`. One number counts the nodes along each of the last two axes."""
    if isinstance(grid, bool | np.bool_):
        return bool(grid)
    counts = np.full(2, grid) if np.ndim(grid) == 0 else np.asarray(grid)
    if counts.shape == (2,) and len(space) == 3:
        counts = np.array([1, *counts])
    if (
        counts.shape != (len(space),)
        or counts.dtype.kind not in "iu"
        or not 1 <= counts.min() <= counts.max() <= _MOST
    ):
        raise ValueError(
            f"grid must be True or {len(space)} counts of nodes from 1 to {_MOST}, not {grid!r}"
        )
    return tuple(counts.tolist())


def has_grid(psf: Any) -> bool:
    """It is one, or a list with one."""
    return isinstance(psf, Grid) or (isinstance(psf, list | tuple) and any(map(has_grid, psf)))


def at_the_middle(psf: Any) -> Any:
    """With a plain PSF in the place of each grid."""
    if isinstance(psf, list):
        return list(map(at_the_middle, psf))
    return psf.at(*[0.5] * len(psf.counts)) if isinstance(psf, Grid) else psf
