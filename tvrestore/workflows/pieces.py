"""A file as pieces, each of which is what one call in Python would be given."""

from __future__ import annotations

import dataclasses
from pathlib import Path
from typing import Any

import numpy as np

from tvrestore.io.image import Image, is_rgb
from tvrestore.model.observation import Observation
from tvrestore.optics.checking import centred_stack
from tvrestore.optics.grid import Grid, has_grid
from tvrestore.planning.points import POINTS
from tvrestore.planning.request import Request
from tvrestore.support.arrays import Array
from tvrestore.workflows.axes import Axes, Index
from tvrestore.workflows.coverage import Coverage, has_holes
from tvrestore.workflows.grid_file import as_image, nodes_of
from tvrestore.workflows.job import Job


class Pieces:
    """`holes` spares a look at all of the alpha, if it is known whether that has any."""

    def __init__(self, image: Image, job: Job, holes: bool | None = None) -> None:
        self.image, self.job, self.axes = image, job, Axes.of(image, job)
        drawn = job.mask if isinstance(job.mask, Path) else None
        self.coverage = Coverage(
            image, self.axes, drawn, has_holes(image) if holes is None else holes
        )

    def observe(self, index: Index) -> Observation:
        return Observation.of(
            self.image.data[index], self.coverage.mask(index), self.axes.channel_axis
        )

    def defaults(self) -> dict[str, Any]:
        """The keywords that follow from the file."""
        defaults: dict[str, Any] = {"tv": "vectorial" if is_rgb(self.image) else "isotropic"}
        typed = self.job.psf.extras.get("image_voxel") if self.job.psf else None
        voxel = typed or self.image.voxel_size
        sizes = [voxel.get(a if a in "YX" else "Z", 0) for a in self.axes.spatial]
        if min(sizes) > 0:
            # Relative to the finest, so that a weight means the same with and without calibration.
            defaults["spacing"] = tuple(size / min(sizes) for size in sizes)
        return defaults

    def request(self, index: Index) -> Request:
        job = self.job
        return Request(
            job.options(**{} if job.plan else self.defaults()),
            job.find or self.psf(index),
            job.mask if isinstance(job.mask, str) else None,
            isinstance(job.mask, Path),
            self.image.extras.get("white"),
            is_rgb(self.image),
            self.image.curve,
            job.plan,
            job.formula,
        )

    def with_job(self, **changes: Any) -> Pieces:
        return Pieces(self.image, dataclasses.replace(self.job, **changes), self.coverage.has_holes)

    def _of_psfs(self, psf: Any) -> Image:
        letters = self.axes.spatial
        if isinstance(psf, list):
            psf, letters = centred_stack(psf), "C" + letters
        elif np.ndim(psf) > len(letters):
            letters = self.axes.of_piece.replace("S", "C")
        order = np.argsort([{"C": 0, "Y": 2, "X": 3}.get(axis, 1) for axis in letters])
        axes = "".join(letters[i] if letters[i] in "CYX" else "Z" for i in order)
        taps = Image(np.transpose(psf, order), axes)
        if "C" in axes and "C" in self.axes.sizes:  # that would be taken for the file's own C
            return Image(taps.data.mean(0), axes[1:])
        return taps

    def _of_grids(self, psf: Any) -> Image:
        nodes, order = nodes_of(psf), np.argsort(self._order())
        nodes = nodes.transpose(0, *order + 1, *order + 1 + len(order))
        return as_image(nodes.mean(0)[None] if "C" in self.axes.sizes else nodes)

    def with_found(self, psf: Any) -> Pieces:
        """As if the PSF that a plan reports for one piece had been typed."""
        if psf is None:
            return self
        taps = self._of_grids(psf) if has_grid(psf) else self._of_psfs(psf)
        keywords = self.job.keywords
        if self.job.find in POINTS and self.job.options().prior == "auto":
            keywords = keywords | {"prior": "sources"}
        return self.with_job(psf=taps, find=None, keywords=keywords)

    def psf(self, index: Index) -> Any:
        """The one that was given, for that piece's channel."""
        psf, sizes = self.job.psf, self.axes.sizes
        if psf is None:
            return None
        if (nodes := psf.extras.get("nodes")) is not None:
            each: list[Any] = list(map(self._oriented_grid, nodes))
        else:
            planes = (
                np.moveaxis(psf.data, psf.axes.index("C"), 0) if "C" in psf.axes else [psf.data]
            )
            each = list(map(self._oriented, planes))
        if "C" not in psf.axes:
            return each[0]
        if len(each) != sizes.get("C", sizes.get("S", 1)):
            raise ValueError(f"the PSF has {len(each)} channels, which the image has not")
        if "S" in sizes and "C" not in sizes:
            return each
        return each[self.axes.by_letter(index).get("C", 0)]

    def _order(self) -> Array:
        """From the order Z, Y, X to the image's own."""
        spatial = self.axes.spatial
        return np.argsort(np.argsort(["YX".find(axis) for axis in spatial]))

    def _oriented(self, taps: Array) -> Array:
        spatial = self.axes.spatial
        if len(spatial) == 1 and max(taps.shape) == taps.size:
            return taps.ravel()
        taps = np.atleast_2d(taps)
        return taps.transpose(self._order()) if taps.ndim == len(spatial) else taps

    def _oriented_grid(self, nodes: Array) -> Grid:
        order = self._order()
        fits = nodes.ndim == 2 * len(order)
        return Grid(nodes.transpose(*order, *order + len(order)) if fits else nodes)
