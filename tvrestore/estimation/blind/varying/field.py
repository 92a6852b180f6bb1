"""A family's numbers all over a photograph. Sites support each other, so one with no edges borrows."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from tvrestore.estimation.blind.varying.families import Family
from tvrestore.estimation.blind.varying.sites import Sites
from tvrestore.optics.grid import Grid
from tvrestore.support.arrays import Array, Shape

_OUTLIER = 1.5
"""In pixels: the distance from the field at which a site counts half."""
_STIFF, _LEVEL = 0.03, 5e-4
"""The price of bending and of sloping, beside the evidence of a site."""
_FAINT, _CLEAR = 1e-3, 0.3
"""The range of a site's evidence."""


def _shares(places: Array, counts: Shape) -> Array:
    """``(places, nodes)``, of linear interpolation."""
    down, across = (
        np.maximum(1 - np.abs(along[:, None] * (n - 1) - np.arange(n)), 0)
        for along, n in zip(places.T, counts, strict=True)
    )
    return (down[:, :, None] * across[:, None]).reshape(len(places), -1)


def _differences(counts: Shape, *orders: tuple[int, int]) -> Array:
    down, across = map(np.eye, counts)
    return np.vstack([np.kron(np.diff(down, a, 0), np.diff(across, b, 0)) for a, b in orders])


class Field(NamedTuple):
    family: Family
    nodes: Array
    """``(*counts, numbers)``."""
    misfits: Array
    """Of the sites, under it."""

    def at(self, places: Array) -> Array:
        return _shares(places, self.nodes.shape[:2]) @ self.nodes.reshape(-1, self.nodes.shape[2])

    def grid(self) -> Grid:
        return Grid([list(map(self.family.psf, row)) for row in self.nodes])


def _smooth(sites: Sites, numbers: Array, evidence: Array, counts: Shape) -> Array:
    """By reweighted squares, so that neither a wild site nor a subject's outline spreads far."""
    from scipy import sparse
    from scipy.sparse.linalg import splu

    shares = sparse.csr_array(_shares(sites.places, counts))
    bends = sparse.csr_array(_differences(counts, (2, 0), (0, 2), (1, 1)))
    slopes = sparse.csr_array(_differences(counts, (1, 0), (0, 1)))
    level, trust, firmness = _LEVEL * slopes.T @ slopes, evidence, np.ones(bends.shape[0])
    for outlier in _OUTLIER * np.array([4, 3, 2, 1.5, 1, 1]):
        matrix = shares.T * trust @ shares + _STIFF * bends.T * firmness @ bends + level
        nodes = splu(sparse.csc_array(matrix)).solve(shares.T * trust @ numbers)
        trust = evidence / (1 + np.sum((shares @ nodes - numbers) ** 2, 1) / outlier**2)
        firmness = (1 + np.sum((bends @ nodes) ** 2, 1) / outlier**2) ** -0.5
    return nodes.reshape(*counts, -1)


def tried(family: Family, sites: Sites, plain: Array) -> tuple[Array, Array, Array]:
    """Each site's least misfit by itself, its numbers, and by how much those beat others.

    `plain` has the misfits with no blur.
    """
    starts, everyone = family.starts(), np.arange(len(sites))
    misfits, found = sites.fitted(
        family.gain, np.tile(everyone, len(starts)), np.concatenate(starts)
    )
    misfits = np.vstack([misfits.reshape(len(starts), -1), plain])
    found = np.vstack([found.reshape(starts.shape), 0 * starts[:1]])
    numbers, least = found[misfits.argmin(0), everyone], misfits.min(0)
    lead = np.quantile(misfits, 0.9, axis=0) - least
    return least, np.abs(numbers) if numbers.shape[1] == 1 else numbers, lead


def field_of(family: Family, sites: Sites, plain: Array, counts: Shape) -> Field:
    _, numbers, lead = tried(family, sites, plain)
    evidence = lead.clip(_FAINT, _CLEAR) * np.minimum(sites.details * len(sites), 1)
    field = Field(family, _smooth(sites, numbers, evidence, counts), plain)
    return field._replace(misfits=sites.misfits(list(map(family.psf, field.at(sites.places)))))
