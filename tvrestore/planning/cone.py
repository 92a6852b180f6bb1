"""A stack's PSF, checked against the stack."""

from __future__ import annotations

from tvrestore.estimation.cone import Cone, better_cone
from tvrestore.estimation.noise.camera import measure_camera
from tvrestore.estimation.survey import Survey
from tvrestore.model.forward import Convolution
from tvrestore.planning.blur import Blurring, host_backend
from tvrestore.planning.options import Options
from tvrestore.planning.prior import shows_sources


def cone_for(survey: Survey, options: Options) -> Cone | None:
    """None unless it is one channel of light sources in a stack, which another cone suits."""
    if len(survey.stored.space) != 3 or survey.psf is None:
        return None
    if options.prior == "tv" or (options.prior == "auto" and not shows_sources(survey)):
        return None
    camera, _ = measure_camera(survey.some_values, survey.noise, options.gain, options.offset)
    stack, backend = survey.coarse_stack(camera), host_backend(options, options.workers)
    return stack and better_cone(stack, survey.psf, survey.stored.space[0], backend)


def _note_on(cone: Cone) -> str:
    if cone.stretch == 1:
        return f"continued the PSF to {cone.psf.taps.shape[1]} planes, to reach every slice"
    change = (
        f"aperture to {cone.aperture:.0%}" if cone.aperture else f"cone to {1 / cone.stretch:.0%}"
    )
    return (
        f"narrowed the PSF's {change}, which fits the stack {cone.improvement:.1f} times as well; "
        "the lens may fill less than its aperture, or the Z step may be smaller than was given"
    )


def with_cone(blurring: Blurring, cone: Cone | None) -> Blurring:
    if cone is None:
        return blurring
    return Blurring(Convolution(cone.psf), True, (*blurring.notes, _note_on(cone)))
