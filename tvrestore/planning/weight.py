"""The weight, and the refinement that suits it."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Sequence

from tvrestore import backends
from tvrestore.backends.devices import on_gpu_or_host
from tvrestore.backends.patches import Patches
from tvrestore.backends.protocol import Backend
from tvrestore.estimation.noise.blocks import sample_blocks
from tvrestore.estimation.noise.model import mean_noise
from tvrestore.estimation.sampling import Sample, busy_parts, levels_of
from tvrestore.estimation.survey import Survey
from tvrestore.estimation.weight.automatic import Choice, automatic_weight
from tvrestore.estimation.weight.trials import RoughSolves
from tvrestore.planning.options import Options
from tvrestore.planning.plan import Treatment
from tvrestore.planning.series import alike_in_noise
from tvrestore.problems.observation import Units
from tvrestore.refinement.schedule import plan_refinement, why_unrefined
from tvrestore.support.messages import warn_caller

# Chosen on the real blurred photographs, the sharp pictures, and simulated blur.
_POOLED = 8
"""The most frames that a shared weight is tried on."""
_TRIAL_COPIES = 40
"""Of the crops, that the trials need room for."""


def needs_noise(options: Options) -> bool:
    return isinstance(options.weight, str) or bool(options.refine)


def _automatic(treatment: Treatment, solves: RoughSolves) -> Choice:
    wariness, units = treatment.model.wariness, solves.units
    if wariness and not wariness.is_exact:
        return Choice(float(f"{treatment.weight / units.weight:.3g}") * units.weight)
    return automatic_weight(solves, is_checked=treatment.keeping is not None)


def _wants_refinement(sample: Sample, options: Options) -> bool:
    """`restore` leaves out its own without a word, where that does not suit."""
    is_default = options.decides and not callable(options.refine)
    if options.refine and sample.model.prior == "sources":
        if not is_default:
            warn_caller("the result is not refined, since that would blunt light sources")
        return False
    return bool(options.refine) and (not is_default or Patches(sample.space).fits)


def _choose(
    treatment: Treatment, sample: Sample, units: Units, options: Options, backend: Backend
) -> Treatment:
    solves = RoughSolves(sample, units, backend)
    with backend.activated():
        if isinstance(options.weight, str):
            choice = _automatic(treatment, solves)
            treatment = dataclasses.replace(
                treatment,
                weight=choice.weight * float(options.strength),
                noise=sample.noise,
                why_unchanged=choice.why_unchanged,
            )
        if not _wants_refinement(sample, options) or treatment.why_unchanged:
            return treatment
        is_ours = not callable(options.refine)
        if reason := why_unrefined(sample, treatment.weight / units.weight, is_ours):
            warn_caller(f"the result is not refined, since {reason}")
            return treatment
        schedule = plan_refinement(solves, treatment.weight, is_ours)
        return dataclasses.replace(treatment, noise=sample.noise, schedule=schedule)


def _sample(surveys: Sequence[Survey], treatment: Treatment) -> tuple[Sample, Units]:
    """Of one image; or of frames, from whose own noise the common one follows."""
    first, model = surveys[0], treatment.model
    noise, space = mean_noise([survey.noise for survey in surveys]), first.stored.space
    if model.blur and not model.blur.is_uniform:
        whole = Sample(space, (), first.blocks, noise, model)
        return whole.in_one_place(first.pixels), treatment.units
    if len(surveys) == 1:
        return Sample(space, first.busy, first.blocks, noise, model), treatment.units
    pooled = surveys[:: -(-len(surveys) // _POOLED)]
    busy = busy_parts([survey.pixels for survey in pooled], first.psf.radius if first.psf else None)
    blocks = sample_blocks([part for survey in pooled for part in survey.spread])
    return Sample(space, busy, blocks, noise, model), Units.of(levels_of(busy), model)


def _shared(surveys: Sequence[Survey], treatment: Treatment, options: Options) -> Treatment:
    """The first frame's treatment, with what was chosen for all."""
    sample, units = _sample(surveys, treatment)
    values = surveys[0].stored.values
    needed = _TRIAL_COPIES * 4 * sum(math.prod(part.values.shape) for part in sample.busy)
    chosen = on_gpu_or_host(
        lambda backend: _choose(treatment, sample, units, options, backend),
        backends.select(options.backend, options.workers, values, needed),
        values,
        options.backend,
        options.workers,
    )
    for survey in surveys:
        survey.forget_pixels()
    return chosen


def with_weights(
    surveys: Sequence[Survey], treatments: Sequence[Treatment], options: Options
) -> list[Treatment]:
    """For one channel of each frame. Frames with one prior, one PSF and like noise share a weight."""
    done = list(treatments)
    if not isinstance(options.weight, str):
        done = [dataclasses.replace(one, weight=options.weight) for one in done]
    if not needs_noise(options):
        return done
    settings: dict[object, list[int]] = {}
    for number, treatment in enumerate(done):
        psfs = treatment.model.blur.psfs if treatment.model.blur else ()
        setting = treatment.model.prior, *((psf.radius, psf.taps.tobytes()) for psf in psfs)
        settings.setdefault(setting, []).append(number)
    for numbers in settings.values():
        for places in alike_in_noise([surveys[n].noise.std for n in numbers]):
            group = [numbers[place] for place in places]
            usual = sorted((done[n] for n in group), key=lambda one: one.weight)[
                (len(group) - 1) // 2
            ]
            usual = dataclasses.replace(done[group[0]], weight=usual.weight, model=usual.model)
            chosen = _shared([surveys[n] for n in group], usual, options)
            for n in group:
                done[n] = dataclasses.replace(
                    done[n],
                    weight=chosen.weight,
                    schedule=chosen.schedule,
                    noise=chosen.noise,
                    why_unchanged=chosen.why_unchanged,
                    keeping=None if chosen.why_unchanged else done[n].keeping,
                )
    return done
