"""Total-variation deblurring and denoising. Start with `restore`, `deblur` and `denoise`."""

import lazy_loader as _lazy_loader

__version__ = "0.1.0"

# The names of __init__.pyi load on first use, so that `tvrestore --help` does not wait for NumPy.
__getattr__, __dir__, __all__ = _lazy_loader.attach_stub(__name__, __file__)
