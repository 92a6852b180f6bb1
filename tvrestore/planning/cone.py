"""A stack's PSF, checked against the stack."""

from __future__ import annotations

from tvrestore.estimation.cone import Cone, drawn_out, narrower_cone
from tvrestore.estimation.noise.camera import measure_camera
from tvrestore.estimation.survey import Survey
from tvrestore.operators.blur import Convolution
from tvrestore.planning.blur import Blurring, host_backend
from tvrestore.planning.options import Options
from tvrestore.planning.prior import shows_sources


def cone_for(survey: Survey, options: Options) -> Cone | None:
    """None unless it is one channel of light sources in a stack, which a narrower cone suits."""
    if len(survey.stored.space) != 3 or survey.psf is None:
        return None
    if options.prior == "tv" or (options.prior == "auto" and not shows_sources(survey)):
        return None
    camera, _ = measure_camera(survey.some_values, survey.noise, options.gain, options.offset)
    stack, backend = survey.coarse_stack(camera), host_backend(options, options.workers)
    return stack and narrower_cone(stack, survey.psf, backend)


def with_cone(blurring: Blurring, cone: Cone | None, slices: int) -> Blurring:
    """For one channel. It reports its own PSF even without a cone, since another may have one."""
    if (psf := blurring.psf) is None:
        return blurring
    if cone is None:
        return blurring._replace(reported=psf.taps[0])
    psf = drawn_out(psf, cone.stretch, slices)
    note = (
        f"narrowed the PSF's cone to {1 / cone.stretch:.0%}, which fits the stack "
        f"{cone.improvement:.0f} times as well; the lens may fill less than its aperture, "
        "or the Z step may be smaller than was given"
    )
    return Blurring(Convolution(psf), psf.taps[0], (*blurring.notes, note))
