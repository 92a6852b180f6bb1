"""A grid's paths, let out of their family: a hand speeds up, slows down and bends."""

from __future__ import annotations

import numpy as np

from tvrestore.backends.reference import Backend
from tvrestore.blind.free_form import near_to
from tvrestore.blind.varying.sites import Sites
from tvrestore.estimation.taps import pruned
from tvrestore.optics.grid import Grid, node_places
from tvrestore.support.arrays import Array

# Chosen on simulated blur that varies, and the real and the sharp photographs.
_SPREAD = 0.8
"""How far a site's change reaches, in sites."""
_BUSY, _INERTIA, _PRUNING = 0.4, 0.1, 0.03
"""The quantile of detail from which a site is used; the detail that holds a node still, over the mean;
and the pruning."""


def polished(grid: Grid, sites: Sites, backend: Backend) -> Grid:
    """Each node takes the changes that the edges of the sites around it ask for."""
    kernels = grid.kernels.copy()
    busy = np.flatnonzero(sites.details >= np.quantile(sites.details, _BUSY))

    def change(site: int) -> Array:
        start = grid.at(*sites.places[site])
        return near_to(start, sites.windows[site], backend) - start

    changes = np.array(sites.map(change, busy))
    for node, place in zip(np.ndindex(*grid.counts), node_places(grid.counts), strict=True):
        apart = (place - sites.places[busy]) * sites.counts
        weights = sites.details[busy] * np.exp(-np.sum(apart**2, 1) / (2 * _SPREAD**2))
        weights /= weights.sum() + _INERTIA * sites.details.mean()
        kernels[node] = pruned(
            np.maximum(kernels[node] + np.tensordot(weights, changes, 1), 0), _PRUNING
        )
    return Grid(kernels)
