"""What the keywords mean that several calls share, for their docstrings."""

from __future__ import annotations

import inspect
import textwrap
from collections.abc import Callable
from typing import Any, TypeVar

F = TypeVar("F", bound=Callable[..., Any])

_SHARED = {
    "image": "A NumPy, CuPy or Dask array with one to three spatial axes. It is never changed.",
    "weight": 'Larger smooths more. It applies to the values as given; "auto" chooses it from the image.',
    "strength": "A factor on the automatic weight.",
    "plan": "A `Plan`, or its file, to carry out with nothing measured or decided again.",
    "mask": "True where the image was measured. Other pixels are ignored, NaN or not, and filled in. "
    '"auto" finds hot, dead, filled and saturated pixels, and "finite" leaves out NaN. "clipped" takes '
    'values near white as "at least this bright". Under a blur, hot, dead and filled pixels are left '
    'out unless it is "none".',
    "channel_axis": 'The axis of colours or channels; all others are spatial. "auto" finds that of a '
    "colour picture, unless a PSF is given. None says that there is none.",
    "batch_axis": "An axis of frames or slices to restore one by one. Those with like noise share a weight.",
    "spacing": "The size of a voxel along each spatial axis.",
    "linear": "Undo the sRGB curve and work in linear light, where blur happens; a result is given the "
    "curve again. White is the top of an 8- or 16-bit type, or of 10, 12 or 14 bits if the values end "
    "just there; or else 1, 255 or 65535.",
    "tv": '"isotropic", "anisotropic", or "vectorial", in which the channels share their edges.',
    "boundary": '"unknown" (the scene goes on outside the frame), "reflect" or "periodic". Without blur, '
    "the first two are the same.",
    "noise": '"gaussian"; "poisson" for photon counts, which also keeps the result from being negative; '
    'or "impulse" for outliers, with the data term ``‖A x − image‖₁``.',
    "bounds": "``(low, high)`` for the result; either may be None.",
    "refine": "Follow TV with a non-local filter, which brings back texture; or with your own "
    "``denoiser(image, sigma)``, in the image's layout and units. The result then minimises nothing, but "
    "is usually closer to the truth.",
    "gain": 'For "sources": the values are ``gain × photons + offset``. By default both are measured.',
    "offset": "The value without light.",
    "background": 'For "sources": the sky or other background, below which the result does not fall. A '
    'number, an array of the image\'s shape, "auto" to measure it, or None for the value without light.',
    "method": '"auto" (the fastest), "proximal-ama", "ama", "pmm", "admm", "fista", '
    '"chambolle-pock", a solver object, or your own generator as in `compare`.',
    "tol": "The aim for ``(F − F*) / F*``; with `prior='sources'`, for the share of F that a step gains. "
    "With 0 the run goes on to a limit.",
    "certify": "Stop only when the objective is proved to be within `tol` of the optimum, and give the "
    "proof's `lower_bound` in the result. It takes two or three times as long, and cannot be tiled.",
    "max_iter": "A limit on the solver's steps. Reaching it gives a `ConvergenceWarning`.",
    "max_time": "The same for the solver's seconds.",
    "reference": 'The sharp image, to record the ISNR in ``history["isnr"]``.',
    "callback": 'Called after each step with an object that has `stage` ("solve" or "refine"), '
    "`iteration`, `time`, `objective` and `image`. A true result stops the run, and gives that image.",
    "progress": "Show a bar on standard error.",
    "backend": '"auto", "cuda", "cpu" (compiled kernels) or "numpy".',
    "workers": "Threads; by default one for each CPU that the process may use.",
    "memory_limit": 'Bytes, or text such as "2GB", for the work beyond the input and the result. A job '
    "that needs more is solved in tiles. By default, the memory that is free.",
}


def with_shared_parameters(function: F) -> F:
    """Ends the docstring's Parameters with those that it leaves out."""
    head, mark, examples = inspect.cleandoc(function.__doc__ or "").partition("\n\nExamples\n")
    head += "\n\nParameters\n----------" * ("\nParameters\n" not in head)
    for name in inspect.signature(function).parameters:
        if name in _SHARED and f"\n{name}\n" not in head:
            head += f"\n{name}\n" + textwrap.indent(textwrap.fill(_SHARED[name], 88), "    ")
    function.__doc__ = head + mark + examples
    return function
