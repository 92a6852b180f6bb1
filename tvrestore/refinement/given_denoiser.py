"""A user's ``denoiser(image, sigma)`` in the place of ours."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, TypeAlias

from tvrestore.model.observation import Observation
from tvrestore.model.stages import Refine
from tvrestore.model.units import Units
from tvrestore.problems.inverse import InverseProblem
from tvrestore.refinement.channels import mixed
from tvrestore.refinement.turns import Turn
from tvrestore.support.arrays import Array, is_lazy
from tvrestore.support.checks import real_array, require_finite

Function: TypeAlias = Callable[[Array, float], Any]
_NAME = "what refine's denoiser returned"


class GivenDenoiser:
    """It is shown the frame alone, in the layout, units and kind of array of the observation."""

    def __init__(
        self,
        function: Function,
        observation: Observation,
        problem: InverseProblem,
        schedule: Refine,
        units: Units,
    ) -> None:
        self._function, self._observation, self._units = function, observation, units
        self._backend, self._frame, self._basis = problem.backend, problem.frame, schedule.basis
        self._work = problem.backend.empty(problem.shape, problem.dtype)

    def __call__(self, z: Array, noisy: Array, turn: Turn) -> None:
        backend, observation, units = self._backend, self._observation, self._units
        picture = mixed(self._work, self._basis.T, noisy, backend)
        image = observation.restored(picture[self._frame], units, None)
        clean = self._checked(self._function(image, turn.level * units.scale))
        clean = Observation.of(clean, None, observation.channel_axis).normalised(units)
        # Beyond the frame, the picture stays as TV left it.
        mixed(picture, self._basis.T, z, backend)
        picture[self._frame] = backend.asarray(clean, z.dtype)
        mixed(z, self._basis, picture, backend)

    def _checked(self, returned: Any) -> Array:
        if returned is None:
            raise TypeError("refine's denoiser returned None; it must return the denoised image")
        clean, shape = real_array(_NAME, returned), self._observation.user_shape()
        clean = clean.compute() if is_lazy(clean) else clean
        if clean.shape != shape:
            raise ValueError(f"{_NAME} has the shape {clean.shape}, but it was given {shape}")
        require_finite(_NAME, clean, "mend the denoiser")
        return clean
