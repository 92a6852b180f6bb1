"""Restoring a file that fits in memory, piece by piece."""

from __future__ import annotations

import dataclasses
import functools
import time
from pathlib import Path
from typing import Any

from tvrestore.api.metrics import isnr
from tvrestore.io.image import Image, depth_axes
from tvrestore.io.metadata.provenance import signed
from tvrestore.running.resources import Resources
from tvrestore.running.route import require_room, run
from tvrestore.support.messages import warn_caller
from tvrestore.workflows.encoding import Output
from tvrestore.workflows.file_plan import FilePlan, plan_file
from tvrestore.workflows.pieces import Pieces


def restore_in_memory(
    pieces: Pieces, output: Path, overwrite: bool, reference: Image | None = None
) -> tuple[Image, FilePlan, dict[str, Any]]:
    """The image to write to `output`, with its plan and the facts for a report."""
    from tqdm import tqdm

    image, job, indices = pieces.image, pieces.job, pieces.axes.indices()
    several, start = len(indices) > 1, time.perf_counter()
    if several and not (job.psf or job.find or job.plan) and depth_axes(image).strip("Z"):
        warn_caller("its pages are restored one by one; if they are a volume, pass --axes ZYX")
    resources = Resources.of(job.options())
    plan = plan_file(pieces, functools.partial(require_room, resources))
    planned = FilePlan.of(pieces, plan, output, overwrite)
    out, results = Output(image.data.shape, planned.encoding), []
    counted = tqdm(indices, unit="image", leave=False, disable=not (resources.progress and several))
    resources = dataclasses.replace(resources, progress=resources.progress and not several)
    for index, treatments in zip(counted, planned.treatments, strict=True):
        result = run(pieces.observe(index), treatments, resources)
        out[index] = pieces.coverage.with_unseen_kept(result.image, index)
        results.append(dataclasses.replace(result, image=None))
        del result
    restored = signed(out.finished(image), plan.summary)
    facts = planned.facts(results)
    if reference is not None:
        facts["isnr"] = isnr(reference.data, image.data, out.encoding.undone(restored.data))
    facts["solver_time"] = time.perf_counter() - start
    return restored, planned, facts
