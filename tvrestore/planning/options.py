"""The arguments that the restoring functions share: each one's type, default, meaning and check."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Annotated, Any

import numpy as np

from tvrestore import backends
from tvrestore.operators.blur import Blur
from tvrestore.problems.model import BOUNDARIES, DATA_TERMS, PRIORS, TV_KINDS, Model
from tvrestore.solvers.base import Solver
from tvrestore.solvers.loop import Limits
from tvrestore.solvers.registry import require_method
from tvrestore.support.arrays import to_host
from tvrestore.support.checks import parse_bytes, require_choice, require_count, require_number
from tvrestore.support.keywords import About, Arguments
from tvrestore.support.progress import Step


def _one_of(choices: Sequence[str]) -> Callable[[str, Any], None]:
    return lambda name, value: require_choice(name, value, choices)


def _optional(check: Callable[[str, Any], Any]) -> Callable[[str, Any], Any]:
    return lambda name, value: value is None or check(name, value)


def _require_weight(name: str, value: Any) -> None:
    if not isinstance(value, str):
        require_number(name, value)
    elif value != "auto":
        raise ValueError(f"{name}={value!r} is unknown; use 'auto' or a number")


def _require_function(name: str, value: Any) -> None:
    if not callable(value):
        raise TypeError(f"{name} must be a function, not {value!r}")


def _require_background(name: str, value: Any) -> None:
    if isinstance(value, str) and value != "auto":
        raise ValueError(f"{name}={value!r} is unknown; use 'auto', None, a number or an array")


def _require_refine(name: str, value: Any) -> None:
    if isinstance(value, str) or not (callable(value) or np.ndim(value) == 0):
        raise TypeError(f"{name} must be true, false or a function (image, sigma), not {value!r}")


Picture = Annotated[
    Any, About("A NumPy, CuPy or Dask array with one to three spatial axes. It is never changed.")
]
Callback = Annotated[
    Callable[[Step], Any] | None,
    About(
        'Called after each step with an object that has `stage` ("solve" or "refine"), `iteration`, '
        "`time`, `objective` and `image`. A true result stops the run, and gives that image.",
        _optional(_require_function),
    ),
]
Refine = Annotated[
    bool | Callable[[Any, float], Any],
    About(
        "Follow TV with a non-local filter, which brings back texture; or with your own "
        "``denoiser(image, sigma)``, in the image's layout and units. The result then minimises "
        "nothing, but is usually closer to the truth.",
        _require_refine,
    ),
]
Background = Annotated[
    Any,
    About(
        'For "sources": the sky or other background, below which the result does not fall. A number, an '
        'array of the image\'s shape, "auto" to measure it, or None for the value without light.',
        _require_background,
    ),
]
Weight = Annotated[
    float | str,
    About(
        'Larger smooths more. It applies to the values as given; "auto" chooses it from the image.',
        _require_weight,
    ),
]


@dataclass(frozen=True, kw_only=True)
class Running(Arguments):
    strength: Annotated[float, About("A factor on the automatic weight.", require_number)] = 1.0
    spacing: Annotated[
        float | Sequence[float] | None, About("The size of a voxel along each spatial axis.")
    ] = None
    progress: Annotated[bool, About("Show a bar on standard error.")] = False
    backend: Annotated[
        str, About('"auto", "cuda", "cpu" (compiled kernels) or "numpy".', _one_of(backends.NAMES))
    ] = "auto"
    workers: Annotated[
        int | None,
        About(
            "Threads; by default one for each CPU that the process may use.",
            _optional(require_count),
        ),
    ] = None


@dataclass(frozen=True, kw_only=True)
class Solving(Running):
    method: Annotated[
        str | Solver[Any],
        About(
            '"auto" (the fastest), "proximal-ama", "ama", "pmm", "admm", or a solver object.',
            lambda _, method: require_method(method),
        ),
    ] = "auto"
    tv: Annotated[
        str,
        About(
            '"isotropic", "anisotropic", or "vectorial", in which the channels share their edges.',
            _one_of(TV_KINDS),
        ),
    ] = "isotropic"
    tol: Annotated[
        float,
        About(
            "The aim for ``(F − F*) / F*``; with `prior='sources'`, for the share of F that a step "
            "gains. With 0 the run goes on to a limit."
        ),
    ] = 1e-3
    max_iter: Annotated[
        int | None,
        About("A limit on the solver's steps. Reaching it gives a `ConvergenceWarning`."),
    ] = None
    max_time: Annotated[float | None, About("The same for the solver's seconds.")] = None
    callback: Callback = None


@dataclass(frozen=True, kw_only=True)
class Budgeted(Arguments):
    memory_limit: Annotated[
        int | str | None,
        About(
            'Bytes, or text such as "2GB", for the work beyond the input and the result. A job that '
            "needs more is solved in tiles. By default, the memory that is free.",
            _optional(lambda _, limit: parse_bytes(limit)),
        ),
    ] = None


@dataclass(frozen=True, kw_only=True)
class Encoded(Arguments):
    linear: Annotated[
        bool,
        About(
            "Undo the sRGB curve and work in linear light, where blur happens; a result is given "
            "the curve again. White is the top of an 8- or 16-bit type, or else 1, 255 or 65535."
        ),
    ] = False


@dataclass(frozen=True, kw_only=True)
class Modelling(Encoded, Budgeted, Solving):
    boundary: Annotated[
        str,
        About(
            '"unknown" (the scene goes on outside the frame), "reflect" or "periodic". Without blur, '
            "the first two are the same.",
            _one_of(BOUNDARIES),
        ),
    ] = "unknown"
    noise: Annotated[
        str,
        About(
            '"gaussian"; "poisson" for photon counts, which also keeps the result from being '
            'negative; or "impulse" for outliers, with the data term ``‖A x − image‖₁``.',
            _one_of(tuple(DATA_TERMS)),
        ),
    ] = "gaussian"
    bounds: Annotated[
        tuple[float | None, float | None] | None,
        About("``(low, high)`` for the result; either may be None."),
    ] = None
    refine: Refine = False


@dataclass(frozen=True, kw_only=True)
class Counting(Arguments):
    prior: Annotated[
        str,
        About(
            '"tv", or "sources" for fluorescence, stars and spectral lines: Poisson\'s likelihood with '
            "``weight Σ|∇√x|²``, and no negative light.",
            _one_of(PRIORS),
        ),
    ] = "tv"
    gain: Annotated[
        float | None,
        About(
            'For "sources": the values are ``gain × photons + offset``. By default both are measured.',
            _optional(lambda name, value: require_number(name, value, positive=True)),
        ),
    ] = None
    offset: Annotated[
        float | None,
        About(
            "The value without light.",
            _optional(lambda name, value: require_number(name, value, signed=True)),
        ),
    ] = None
    background: Background = None


@dataclass(frozen=True, kw_only=True)
class Deciding(Counting):
    prior: Annotated[
        str,
        About(
            '"tv", "sources", or "auto": sources for photon counts with an optical PSF.',
            _one_of(("auto", *PRIORS)),
        ),
    ] = "auto"
    refine: Refine = True
    amount: Annotated[
        float,
        About(
            "The result is ``image + amount × (restored − image)``: 0.5 goes half of the way.",
            require_number,
        ),
    ] = 1.0
    background: Background = "auto"


@dataclass(frozen=True, kw_only=True)
class Layout(Arguments):
    mask: Annotated[
        Any,
        About(
            "True where the image was measured. Other pixels are ignored, NaN or not, and filled in. "
            '"auto" finds hot, dead, filled and saturated pixels, and "finite" leaves out NaN. '
            '"clipped" takes values near white as "at least this bright". Under a blur, hot, '
            'dead and filled pixels are left out unless it is "none".'
        ),
    ] = None
    channel_axis: Annotated[
        int | str | None,
        About(
            'The axis of colours or channels; all others are spatial. "auto" finds that of a colour '
            "picture, unless a PSF is given. None says that there is none."
        ),
    ] = "auto"


@dataclass(frozen=True, kw_only=True)
class Batched(Layout):
    batch_axis: Annotated[
        int | None,
        About(
            "An axis of frames or slices to restore one by one. Those with like noise share a weight."
        ),
    ] = None


@dataclass(frozen=True, kw_only=True)
class Scored(Arguments):
    reference: Annotated[
        Any, About('The sharp image, to record the ISNR in ``history["isnr"]``.')
    ] = None


@dataclass(frozen=True)
class Options(Counting, Modelling):
    """All of a call that is no array, as `deblur` and `denoise` take it: what is said, holds."""

    weight: Weight = "auto"
    decides = False
    amount = 1.0

    def __post_init__(self) -> None:
        super().__post_init__()
        if not isinstance(self.weight, str):
            object.__setattr__(self, "weight", float(self.weight))
            if self.strength != 1:
                raise ValueError(
                    f"strength={self.strength!r} scales the automatic weight, but "
                    f"weight={self.weight!r} is given; leave out one of them"
                )
        _ = self.limits
        if self.gain is not None or self.offset is not None:
            self._imply_sources("gain and offset go with prior='sources' (--prior sources)")
        if self.background is not None and not (self.decides and isinstance(self.background, str)):
            self._imply_sources(
                "background goes with prior='sources' (--prior sources); with TV, give bounds"
            )
        if self.prior == "sources":
            self._check_for_sources()

    def _imply_sources(self, refusal: str) -> None:
        if self.prior == "tv":
            raise ValueError(refusal)
        object.__setattr__(self, "prior", "sources")

    def _check_for_sources(self) -> None:
        if self.noise == "impulse":
            raise ValueError("prior='sources' takes photon noise; for outliers, pass mask='auto'")
        if (self._bounds() or (0, math.inf))[1] < math.inf:
            raise ValueError(
                "prior='sources' takes a low bound, such as the sky's level, but no high one"
            )

    @property
    def limits(self) -> Limits:
        return Limits(self.tol, self.max_iter, self.max_time)

    def model(self, blur: Blur | None, dims: int, prior: str = "tv") -> Model:
        """In the user's units."""
        spacing = self._spacing(dims)
        if prior == "tv":
            return Model(blur, self.tv, self.boundary, self.noise, self._bounds(), spacing)
        spacing = spacing and tuple(size / min(spacing) for size in spacing)
        return Model(
            blur, "anisotropic", self.boundary, "poisson", self._bounds(), spacing, prior=prior
        )

    def _bounds(self) -> tuple[float, float] | None:
        given: Any = (None, None) if self.bounds is None else to_host(self.bounds)
        if isinstance(given, str) or not hasattr(given, "__len__") or len(given) != 2:
            raise ValueError(f"bounds must be (low, high), with None for no bound, not {given!r}")
        low, high = (
            limit
            if end is None or to_host(end) == limit
            else require_number("bounds", end, signed=True)
            for end, limit in zip(given, (-math.inf, math.inf), strict=True)
        )
        if self.noise == "poisson":
            low = max(low, 0.0)
        if low > high:
            raise ValueError(f"bounds={given!r} leave no room: the low one is {low:g}")
        return None if (low, high) == (-math.inf, math.inf) else (low, high)

    def _spacing(self, dims: int) -> tuple[float, ...] | None:
        if self.spacing is None:
            return None
        spacing: Any = self.spacing
        given = [spacing] * dims if np.ndim(spacing) == 0 else list(spacing)
        if len(given) != dims:
            raise ValueError(
                f"spacing={self.spacing!r} must have a size for each of {dims} spatial axes"
            )
        return tuple(require_number("spacing", size, positive=True) for size in given)


@dataclass(frozen=True)
class OpenOptions(Deciding, Options):
    """As `restore` takes them: the prior, the bad pixels and what goes together are left to us."""

    decides = True
