"""Total-variation deblurring and denoising. Start with `deblur` and `denoise`."""

import importlib
from typing import TYPE_CHECKING, Any

__version__ = "0.1.0"

# Names load on first use, so that `tvrestore --help` does not wait for NumPy.
_HOMES = {
    "deblur": "_restore",
    "denoise": "_restore",
    "degrade": "_degrade",
    "reconstruct_mri": "mri",
    "isnr": "metrics",
    "Result": "result",
    "compare": "comparison",
    "Comparison": "comparison",
    "ConvergenceWarning": "solvers.loop",
    "BackendError": "backends",
    "ProximalAMA": "solvers.proximal_ama",
    "AMA": "solvers.ama",
    "PMM": "solvers.pmm",
    "ADMM": "solvers.admm",
    "PPG": "solvers.ppg",
    "MFBS": "solvers.mfbs",
}
_MODULES = ("psf", "io", "mri", "toolkit", "backends")

__all__ = [
    "ADMM",
    "AMA",
    "MFBS",
    "PMM",
    "PPG",
    "BackendError",
    "Comparison",
    "ConvergenceWarning",
    "ProximalAMA",
    "Result",
    "backends",
    "compare",
    "deblur",
    "degrade",
    "denoise",
    "io",
    "isnr",
    "mri",
    "psf",
    "reconstruct_mri",
    "toolkit",
]

if TYPE_CHECKING:
    from tvrestore import backends, io, mri, psf, toolkit
    from tvrestore._degrade import degrade
    from tvrestore._restore import deblur, denoise
    from tvrestore.backends import BackendError
    from tvrestore.comparison import Comparison, compare
    from tvrestore.metrics import isnr
    from tvrestore.mri import reconstruct_mri
    from tvrestore.result import Result
    from tvrestore.solvers.loop import ConvergenceWarning
    from tvrestore.toolkit import ADMM, AMA, MFBS, PMM, PPG, ProximalAMA
else:

    def __getattr__(name: str) -> Any:
        if name in _MODULES:
            return importlib.import_module(f"tvrestore.{name}")
        if name not in _HOMES:
            raise AttributeError(f"module 'tvrestore' has no attribute {name!r}")
        globals()[name] = getattr(importlib.import_module(f"tvrestore.{_HOMES[name]}"), name)
        return globals()[name]

    def __dir__() -> list[str]:
        return [*__all__, "__version__"]
