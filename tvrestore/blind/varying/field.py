"""A family's numbers all over a photograph. Sites support each other, so one with no edges borrows."""

from __future__ import annotations

import functools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import ndimage, sparse

from tvrestore.blind.varying.camera import camera_motion
from tvrestore.blind.varying.families import Family, Streaks, Warps
from tvrestore.blind.varying.sites import Sites
from tvrestore.estimation.spectrum import Gain
from tvrestore.optics.grid import Grid, node_places
from tvrestore.support.arrays import Array, Shape

# Chosen on simulated blur that varies, and the real and the sharp photographs.
_OUTLIER = 1.5
"""In pixels: the distance from the field at which a site counts half."""
_STIFF, _LEVEL = 0.03, 5e-4
"""The price of bending and of sloping, beside the evidence of a site."""
_FEWEST = 4
"""Nodes along an axis, after thinning."""
_FOR_FREEDOM = 0.01
"""The evidence that a free field of streaks needs over one motion of the camera."""
_FAINT, _CLEAR = 1e-3, 0.3
"""The range of a site's evidence."""
_LARGE, _SOFT, _POOR = 0.8, 0.95, 0.9
"""The quantiles of a large change between nodes, of a soft node, and of a poor start."""
_ROUNDS = 6
"""Of reweighting."""


def _shares(places: Array, counts: Shape) -> Array:
    """``(places, nodes)``, of linear interpolation."""
    down, across = (
        np.maximum(1 - np.abs(along[:, None] * (n - 1) - np.arange(n)), 0)
        for along, n in zip(places.T, counts, strict=True)
    )
    return (down[:, :, None] * across[:, None]).reshape(len(places), -1)


def _differences(counts: Shape, *orders: tuple[int, int]) -> Array:
    down, across = map(np.eye, counts)
    parts = (
        sparse.kron(*map(sparse.csr_array, (np.diff(down, a, 0), np.diff(across, b, 0))))
        for a, b in orders
    )
    return sparse.csr_array(sparse.vstack(list(parts)))


class Field(NamedTuple):
    family: Family
    nodes: Array
    """``(*counts, numbers)``."""
    misfits: Array
    """Of the sites, under it."""
    clearest: Array
    """The numbers of the sites that are most surely blurred. Smoothing takes some off a small subject."""

    def at(self, places: Array) -> Array:
        return _shares(places, self.nodes.shape[:2]) @ self.nodes.reshape(-1, self.nodes.shape[2])

    def thinned(self) -> Field:
        """With no more nodes than its changes need, since fewer are quicker to solve with."""
        steps = (np.linalg.norm(np.diff(self.nodes, axis=axis), axis=-1) for axis in (0, 1))
        counts = tuple(
            int(
                np.clip(
                    np.quantile(step, _LARGE) * (n - 1) / self.family.step + 2, min(_FEWEST, n), n
                )
            )
            for step, n in zip(steps, self.nodes.shape[:2], strict=True)
        )
        return self._replace(nodes=self.at(node_places(counts)).reshape(*counts, -1))

    def widened(self) -> Grid:
        """For one number: the clearest wherever it is large, and a node beyond; and else sharp."""
        is_soft = self.nodes[..., 0] > np.quantile(self.nodes, _SOFT) / 2
        return self._replace(
            nodes=self.clearest * ndimage.binary_dilation(is_soft)[..., None]
        ).grid()

    def grid(self) -> Grid:
        return Grid([list(map(self.family.psf, row)) for row in self.nodes])


def _smooth(sites: Sites, numbers: Array, evidence: Array, counts: Shape) -> Array:
    """By reweighted squares, so that neither a wild site nor a subject's outline spreads far."""
    from scipy.sparse.linalg import splu

    shares = sparse.csr_array(_shares(sites.places, counts))
    bends = _differences(counts, (2, 0), (0, 2), (1, 1))
    slopes = _differences(counts, (1, 0), (0, 1))
    level, weights, firmness = _LEVEL * slopes.T @ slopes, evidence, np.ones(bends.shape[0])
    for _ in range(_ROUNDS):
        matrix = shares.T * weights @ shares + _STIFF * bends.T * firmness @ bends + level
        nodes = splu(sparse.csc_array(matrix)).solve(shares.T * weights @ numbers)
        weights = evidence / (1 + np.sum((shares @ nodes - numbers) ** 2, 1) / _OUTLIER**2)
        firmness = (1 + np.sum((bends @ nodes) ** 2, 1) / _OUTLIER**2) ** -0.5
    return nodes.reshape(*counts, -1)


def _by_camera(sites: Sites, numbers: Array, evidence: Array, counts: Shape) -> Array:
    """As `_smooth`, for streaks."""
    shape = sites.sides / sites.sides.max() * (1j, 1)
    nodes = node_places(counts)
    shift, turn = camera_motion(sites.places @ shape, Streaks.ways(numbers), evidence, _OUTLIER)
    return Streaks.numbers(shift + turn * (nodes @ shape)).reshape(*counts, 2)


def tried(family: Family, sites: Sites) -> tuple[Array, Array, Array]:
    """Each site's least misfit by itself, its numbers, and by how much those beat others."""
    starts, everyone = family.starts(), np.arange(len(sites))
    rows = np.tile(everyone, len(starts))
    misfits, found = sites.fitted(lambda _: family.gain, rows, np.concatenate(starts))
    misfits = np.vstack([misfits.reshape(len(starts), -1), sites.plain])
    found = np.vstack([found.reshape(starts.shape), 0 * starts[:1]])
    numbers, least = found[misfits.argmin(0), everyone], misfits.min(0)
    lead = np.quantile(misfits, _POOR, axis=0) - least
    return least, np.abs(numbers) if numbers.shape[1] == 1 else numbers, lead


def _with_changes(field: Field, sites: Sites) -> Callable[[Array], Gain]:
    """The gain of some sites under the field, with a change for each."""
    quarters = field.at(sites.quarters.reshape(-1, 2)).reshape(len(sites), 4, -1)

    def gain(some: Array, changes: Array, down: Array, across: Array) -> Array:
        numbers = quarters[some] + (changes[:, None] if changes.size else 0)
        gains = field.family.gain(np.concatenate(numbers), down, across).reshape(len(some), 4, -1)
        return np.einsum("sq,sqf->sf", sites.shares[some], gains)

    return lambda some: functools.partial(gain, some)


def field_of(family: Family, sites: Sites, counts: Shape) -> Field:
    """A first field tells how the blur changes within each window, and the sites are fitted again."""
    least, numbers, lead = tried(family, sites)
    gains = sites.plain - least
    clearest = np.median(numbers[gains >= gains.max() / 2], axis=0)
    evidence = lead.clip(_FAINT, _CLEAR) * np.minimum(sites.details * len(sites), 1)
    everyone = np.arange(len(sites))

    def by(join: Callable[[Sites, Array, Array, Shape], Array]) -> Field:
        field = Field(family, join(sites, numbers, evidence, counts), sites.plain, clearest)
        if not isinstance(family, Warps):  # whose paths change little, and are dear to look up
            _, changes = sites.fitted(_with_changes(field, sites), everyone, 0 * numbers)
            field = field._replace(
                nodes=join(sites, field.at(sites.places) + changes, evidence, counts)
            )
        return field._replace(misfits=sites.misfits_of(_with_changes(field, sites)(everyone)))

    free = by(_smooth)
    if not isinstance(family, Streaks):
        return free
    rigid = by(_by_camera)
    return rigid if sites.details @ (rigid.misfits - free.misfits) < _FOR_FREEDOM else free
