"""Total-variation deblurring and denoising. Start with `restore`, `deblur` and `denoise`."""

import lazy_loader as _lazy_loader

from tvrestore.support import moved as _moved

__version__ = "0.1.0"

# The names of __init__.pyi load on first use, so that `tvrestore --help` does not wait for NumPy.
__getattr__, __dir__, _names = _lazy_loader.attach_stub(__name__, __file__)
# These modules only repeat top-level names, and a star import would shadow a user's `result`.
__all__ = [name for name in _names if name not in ("comparison", "metrics", "result")]

_moved.keep_old_paths()
