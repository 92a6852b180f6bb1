"""Restoring every piece of an `Image`, and the facts for its report."""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence
from typing import Any

import numpy as np

from tvrestore.api.dispatch import solve_anywhere
from tvrestore.api.metrics import isnr
from tvrestore.api.result import Result, of_median_weight, slowest_of
from tvrestore.estimation.noise_model import noise_facts
from tvrestore.io import files
from tvrestore.io.image import Image
from tvrestore.problems.model import Model
from tvrestore.problems.observation import Observation
from tvrestore.support.messages import warn_caller
from tvrestore.workflows.stack import Stack


def summary(results: Sequence[Result], notes: Sequence[str] = ()) -> dict[str, Any]:
    """Of the pieces: the median weight, and the most iterations."""
    slowest = slowest_of(results)
    weights = [result.weight for result in results]
    middle = of_median_weight(results)
    return {
        "weight": middle.weight,
        "weights": weights,
        "iterations": slowest.iterations,
        "converged": slowest.converged,
        "stop_reason": slowest.stop_reason,
        "method": slowest.method,
        "backend": slowest.backend,
        "noise": middle.noise and noise_facts(middle.noise),
        "refined": any(result.refined for result in results),
        "notes": list(
            dict.fromkeys([*notes, *(note for result in results for note in result.notes)])
        ),
    }


def restore_image(stack: Stack, reference: Image | None = None) -> tuple[Image, dict[str, Any]]:
    from tqdm import tqdm

    image, indices = stack.image, list(stack.indices())
    if (
        len(indices) > 1
        and stack.recipe.psf is None
        and not stack.recipe.find
        and set(image.axes) & set("QI")
    ):
        warn_caller("its pages are restored one by one; if they are a volume, pass --axes ZYX")
    out, results, clipped = np.empty(image.data.shape, stack.dtype), [], 0
    shown = bool(stack.recipe.keywords.get("progress"))
    several = len(indices) > 1
    options = stack.options(progress=shown and not several)

    def describe(number: int) -> tuple[Observation, Model]:
        return stack.describe(indices[number], options)[:2]

    choices = stack.choices(options, describe) if several else [None]
    for number, index in enumerate(
        tqdm(indices, unit="image", leave=False, disable=not (shown and several))
    ):
        observation, model, defects = stack.describe(index, options)
        result = solve_anywhere(observation, model, options, choice=choices[number])
        out[index], count = stack.finished(result.image, index, defects)
        clipped += count
        results.append(dataclasses.replace(result, image=out[index]))
    files.report_clipping(clipped, out.size, stack.dtype)
    report = summary(results, stack.notes)
    if reference is not None:
        report["isnr"] = isnr(reference.data, image.data, out / stack.factor)
    return image.replace(data=out), report
