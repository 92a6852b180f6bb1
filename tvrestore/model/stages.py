"""The stages of a plan, in the order in which they run. All is in the user's units."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from typing import Any

from tvrestore.model.noise import NoiseModel
from tvrestore.model.part import Part
from tvrestore.solvers.base import Solver
from tvrestore.solvers.loop import Limits
from tvrestore.solvers.registry import SOLVERS
from tvrestore.support.arrays import HostArray


class Stage(Part):
    pass


@dataclass(frozen=True)
class Solve(Stage):
    """Minimises the objective."""

    limits: Limits
    method: str = "auto"
    settings: dict[str, bool | int | float | list[int | float] | None] = field(default_factory=dict)
    """Of the method's solver."""
    solver: str | None = None
    """The name of one that those cannot describe. It must be given again."""
    by_channel: bool = False
    """Whether each channel is a problem of its own."""
    coarse_colour: bool = False
    """Whether the colour is solved at half size, apart from the brightness."""
    certify: bool = False
    """Whether it stops on a proved bound."""

    def chosen(self) -> str | Solver[Any]:
        """As `method=` takes it."""
        return SOLVERS[self.method](**self.settings) if self.settings else self.method


@dataclass(frozen=True)
class Style:
    first: float
    last: float
    """The filter's levels, over the estimated error of the TV result."""
    penalty: float
    through: float
    """The noise that a data step may let through, over the level."""
    memory: float
    share: float
    """Of the refined picture in the result. The rest is TV's, which errs elsewhere."""
    least_noise: float
    """At any frequency, over the usual. JPEG leaves no noise where it leaves no detail either."""
    colour: float = 1.0
    """The level for colour differences, over that for brightness."""
    settled: bool = False
    """Whether the colour differences are taken from TV, and not from the data."""
    spares_colour: bool = True
    """Whether they are filtered only in every other step."""


@dataclass(frozen=True, eq=False)
class Refine(Stage):
    """Plug-and-play steps, from the solve's result."""

    levels: tuple[float, ...]
    """The noise that the filter is told of at each step."""
    penalties: tuple[float, ...]
    """How firmly each data step is held to the last picture."""
    basis: HostArray
    """The filter's channels, as rows."""
    whitening: HostArray | None
    """For each of them, the taps that make its noise white and of the mean strength."""
    noise: NoiseModel
    cubes: bool
    style: Style
    denoiser: str | None = None
    """The name of the user's. It must be given again."""

    @property
    def is_opponent(self) -> bool:
        """Whether the channels are brightness and two colour differences."""
        return bool(self.basis[0, 1:].any())


@dataclass(frozen=True)
class Check(Stage):
    """Compares the result with the input, and keeps as much of the change as a network finds safe."""

    network: str
    black: float
    unit: float
    """The range of the stored values, from black."""
    measures: dict[str, float]
    """Of the whole picture, so that all its tiles agree."""
    leaning: float = 0.0
    """Added to the log of each share's odds."""
    softness: float = 0.0
    """The sigma of a Gaussian that smooths the change first."""
    ceiling: float = math.inf
    """Where the stored values are clipped. What a lamp has gathered above that is no change to judge."""


@dataclass(frozen=True)
class Blend(Stage):
    """``image + amount × (restored − image)``."""

    amount: float


ORDER = (Solve, Refine, Check, Blend)
