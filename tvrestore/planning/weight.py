"""The weight, and the refinement that suits it."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace

from tvrestore import backends
from tvrestore.backends.devices import on_gpu_or_host
from tvrestore.backends.reference import Backend
from tvrestore.estimation.noise.blocks import sample_blocks
from tvrestore.estimation.sampling import Sample, busy_parts, levels_of
from tvrestore.model.model import Model
from tvrestore.model.noise import mean_noise
from tvrestore.model.units import Units
from tvrestore.planning.draft import Draft
from tvrestore.planning.options import Options
from tvrestore.planning.request import as_text
from tvrestore.planning.series import alike_in_noise
from tvrestore.refinement.schedule import plan_refinement, why_unrefined
from tvrestore.support.messages import warn_caller
from tvrestore.tuning.automatic import Choice, rounded
from tvrestore.tuning.exact_data import FAINT, most_weight
from tvrestore.tuning.trials import RoughSolves

# Chosen on the real blurred photographs, the sharp pictures, and simulated blur.
_POOLED = 8
"""The most frames that a shared weight is tried on."""
_TRIAL_COPIES = 40
"""Of the crops, that the trials need room for."""


def needs_noise(options: Options) -> bool:
    return isinstance(options.weight, str) or bool(options.refine)


def _choose(draft: Draft, solves: RoughSolves, options: Options) -> tuple[Draft, str | None]:
    """With why the picture is left as it is, if so."""
    sample, units, why_unchanged = solves.sample, solves.units, None
    if isinstance(options.weight, str):
        weight, why_unchanged = (
            draft.rule(solves)
            if draft.rule
            else Choice(rounded(draft.weight / units.weight, units))
        )
        if 0 < weight < FAINT * units.weight:
            weight = min(weight, most_weight(draft.survey.pixels, draft.model) * units.length)
        draft = replace(draft, weight=weight * float(options.strength), noise=sample.noise)
    if not draft.refines or why_unchanged:
        return draft, why_unchanged
    denoiser = as_text(options.refine) if callable(options.refine) else None
    if reason := draft.why_unrefined or why_unrefined(
        sample, draft.weight / units.weight, not denoiser
    ):
        warn_caller(f"the result is not refined, since {reason}")
        return draft, None
    refine = plan_refinement(solves, draft.weight, denoiser)
    return replace(draft, noise=sample.noise, refine=refine), None


def _sample(drafts: Sequence[Draft], model: Model) -> tuple[Sample, Units]:
    """Of one image; or of frames, from whose own noise the common one follows."""
    surveys, units = [draft.survey for draft in drafts], Units.of(drafts[0].levels, model)
    first, space = surveys[0], drafts[0].shape[1:]
    noise = mean_noise([survey.noise for survey in surveys])
    if model.blur and not model.blur.is_uniform:
        return Sample(space, (), first.blocks, noise, model).in_one_place(first.pixels), units
    if len(surveys) == 1:
        return Sample(space, first.busy, first.blocks, noise, model), units
    pooled = surveys[:: -(-len(surveys) // _POOLED)]
    busy = busy_parts([survey.pixels for survey in pooled], first.psf.radius if first.psf else None)
    blocks = sample_blocks([part for survey in pooled for part in survey.spread])
    return Sample(space, busy, blocks, noise, model), Units.of(levels_of(busy), model)


def _shared(drafts: Sequence[Draft], options: Options) -> list[Draft]:
    """With what is chosen for the one of median weight, on a sample of all."""
    usual = sorted(drafts, key=lambda one: one.weight)[(len(drafts) - 1) // 2]
    sample, units = _sample(drafts, usual.model)
    values, how = drafts[0].survey.stored.values, (options.backend, options.workers)
    needed = _TRIAL_COPIES * 4 * sum(math.prod(part.values.shape) for part in sample.busy)

    def work(backend: Backend) -> tuple[Draft, str | None]:
        with backend.activated():
            return _choose(usual, RoughSolves(sample, units, backend), options)

    chosen, why = on_gpu_or_host(work, backends.select(*how, values, needed), values, *how)
    for draft in drafts:
        draft.survey.forget_pixels()
    drafts = [replace(one.noting(why), check=None) if why else one for one in drafts]
    return [
        replace(one, weight=chosen.weight, refine=chosen.refine, noise=chosen.noise)
        for one in drafts
    ]


def with_weights(drafts: Sequence[Draft], options: Options) -> list[Draft]:
    """For one channel of each frame. Frames with one prior, one PSF and like noise share a weight."""
    done = list(drafts)
    if not isinstance(options.weight, str):
        done = [replace(one, weight=options.weight) for one in done]
    if not needs_noise(options):
        return done
    settings: dict[object, list[int]] = {}
    for number, draft in enumerate(done):
        psfs = draft.model.blur.psfs if draft.model.blur else ()
        setting = draft.model.prior, *((psf.radius, psf.taps.tobytes()) for psf in psfs)
        settings.setdefault(setting, []).append(number)
    for numbers in settings.values():
        for places in alike_in_noise([done[n].survey.noise.std for n in numbers]):
            group = [numbers[place] for place in places]
            for n, draft in zip(group, _shared([done[n] for n in group], options), strict=True):
                done[n] = draft
    return done
