"""All that was decided for a call, and its file."""

from __future__ import annotations

import os
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from tvrestore import __version__
from tvrestore.model import stored
from tvrestore.model.given_psf import one_or_each
from tvrestore.model.soundness import require_sound
from tvrestore.model.treatment import Treatment, Treatments, of_median_weight, psf_of
from tvrestore.support import atomic
from tvrestore.support.arrays import Shape


@dataclass(frozen=True, eq=False, repr=False)
class Plan:
    """All that a call decided: the PSF, the weight, the solver's settings and the stages.

    Given as `plan=`, it is carried out with nothing measured or decided again. `Result.plan` has it.

    Attributes
    ----------
    call, arguments
        The function that made it, and as text those of its arguments that were not left as they are.
    psf, weight
        As in a `Result`, but a grid of PSFs is given whole.
    made_by
        The version of tvrestore.

    Examples
    --------
    >>> import tvrestore as tvr
    >>> plan = tvr.denoise([0.0, 0.0, 1.0, 1.0], weight=0.2, tol=1e-9).plan
    >>> tvr.denoise([1.0, 0.0, 0.0], plan=plan).image.round(3)
    array([0.8, 0.1, 0.1])
    """

    call: str
    arguments: dict[str, str]
    space: Shape
    dtype: str
    channel_axis: int | None
    """Of a frame."""
    batch_axis: int | None
    frames: tuple[tuple[Treatment, ...], ...]
    """The treatments of each take its channels in order."""
    made_by: str = __version__

    @property
    def channels(self) -> int:
        return sum(one.channels for one in self.frames[0])

    @property
    def weight(self) -> float:
        return of_median_weight(self.frames).weight

    @property
    def psf(self) -> Any:
        return one_or_each([psf_of(one, len(self.space), self.channel_axis) for one in self.frames])

    @property
    def gathers_light(self) -> bool:
        return any(one.model.prior.gathers_light for frame in self.frames for one in frame)

    @property
    def summary(self) -> str:
        """How a result was made, in one line for its file."""
        usual = of_median_weight(self.frames)
        arguments = ", ".join(f"{name}={value}" for name, value in self.arguments.items())
        stages = ", ".join(stage.kind.lower() for stage in usual.stages)
        return (
            f"tvrestore {__version__} {self.call}({arguments}): "
            f"{usual.model.prior.kind}, weight {usual.weight:g}; {'; '.join([stages, *usual.notes])}"
        )

    def treatments(self, frame: int, channels: range) -> Treatments:
        """For some of a frame's channels."""
        found, first = list[Treatment](), 0
        for one in self.frames[frame]:
            own = [n for n in range(one.channels) if first + n in channels]
            is_whole, first = len(own) == one.channels, first + one.channels
            if own and not is_whole and (one.has_cells or one.model.prior.norm == "vectorial"):
                raise ValueError("the plan restores channels together, and this file's go apart")
            found += [one] if is_whole else map(one.of_channel, own)
        if len(found) not in (1, len(channels)):
            raise ValueError("the plan groups its channels otherwise than this image can")
        return tuple(found)

    def save(self, path: str | os.PathLike[str], *, overwrite: bool = False) -> None:
        """Write it as JSON. A function of your own is named in it, and must be given again."""
        atomic.write_text(Path(path), stored.encoded(self), overwrite=overwrite)

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> Plan:
        """Read what `save` wrote, in this release or an earlier one. That runs no code."""
        try:
            plan = stored.decoded(Path(path).read_bytes(), cls)
            require_sound(plan.frames, plan.space, plan.channel_axis, plan.batch_axis)
        except OSError as error:
            raise atomic.FileError(f"cannot read {path}: {error.strerror}") from None
        except (TypeError, ValueError) as error:
            raise atomic.FileError(f"cannot read {path} as a plan: {error}") from None
        return plan

    def __repr__(self) -> str:
        return f"<Plan of {self.summary}>"
