"""Gathering what a tile sees."""

from __future__ import annotations

import itertools
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from tvrestore.model.observation import Observation
from tvrestore.running.tiles.cutting import Tile
from tvrestore.support.arrays import Array, Region, Shape, to_host


def wrapped_runs(seen: slice, size: int, cuts: Shape = ()) -> Iterator[tuple[slice, slice]]:
    """Pairs of a run within the image and its place in the tile. No run crosses a cut."""
    at = seen.start
    while at < seen.stop:
        start = at % size
        length = min(seen.stop - at, size - start, *(cut - start for cut in cuts if cut > start))
        yield slice(start, start + length), slice(at - seen.start, at - seen.start + length)
        at += length


def assemble(tile: Tile, pieces: Iterable[tuple[Region, Array]]) -> Array:
    """What a tile sees, channel first, from pieces and their places."""
    out = None
    for place, piece in pieces:
        if out is None:
            out = np.empty((len(piece), *(s.stop - s.start for s in tile.seen)), piece.dtype)
        out[:, *place] = to_host(piece)
    return out


def read_tile(observation: Observation, tile: Tile, **scheduling: Any) -> Observation:
    runs = [
        list(zip(*run, strict=True))
        for run in itertools.product(*map(wrapped_runs, tile.seen, observation.space))
    ]
    parts = [
        (tuple(place), observation.part(tuple(source), **scheduling)) for source, place in runs
    ]
    values = assemble(tile, ((place, part.values) for place, part in parts))
    masks = ((place, part.mask) for place, part in parts)
    mask = None if observation.mask is None else assemble(tile, masks)
    return Observation(values, mask, observation.channel_axis)
