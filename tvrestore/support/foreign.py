"""Arrays of other libraries, known by what they offer, so that none of those is imported."""

from __future__ import annotations

from typing import Any

import numpy as np

from tvrestore.support.arrays import CUDA_DEVICES, Array, is_lazy, is_on_device
from tvrestore.support.extras import require_extra


def is_labelled(given: object) -> bool:
    """xarray's DataArray."""
    return all(hasattr(given, name) for name in ("dims", "coords", "attrs", "data"))


def is_picture(given: object) -> bool:
    """Pillow's Image."""
    return hasattr(given, "getbands")


def unit_of(given: Any) -> Any:
    """Of a Quantity of Astropy's or Pint's, or an xarray that holds one; or None."""
    given = given.data if is_labelled(given) else given
    if hasattr(given, "to_value"):
        return given.unit
    return given.units if hasattr(given, "m_as") else None


def _shown(picture: Any) -> Any:
    """Colours, in place of a palette's indices."""
    if picture.mode not in ("P", "PA"):
        return picture
    return picture.convert("RGBA" if picture.has_transparency_data else "RGB")


def _on_its_device(given: Any) -> Array | None:
    """A GPU array of PyTorch or JAX as CuPy's, in the same memory."""
    if hasattr(given, "__dlpack_device__") and given.__dlpack_device__()[0] in CUDA_DEVICES:
        return require_extra("cupy").from_dlpack(given)
    if hasattr(given, "__cuda_array_interface__"):
        return require_extra("cupy").asarray(given)
    return None


def values_and_gaps(given: Any) -> tuple[Array, Array | None]:
    """A NumPy, CuPy or Dask array, and where its own mask says that it has no value."""
    if is_labelled(given):
        given = given.data
    if hasattr(given, "m_as"):
        given = given.magnitude
    if hasattr(given, "isna") and np.asarray(given).dtype == object:  # pandas' nullable numbers
        missing = np.asarray(given.isna())
        return given.to_numpy(float, na_value=np.nan), missing if missing.any() else None
    if hasattr(given, "unmasked"):  # Astropy's Masked
        return np.asarray(given.unmasked), np.asarray(given.mask)
    if isinstance(given, np.ma.MaskedArray):
        return np.asarray(given.data), np.ma.getmaskarray(given)
    if is_lazy(given) and isinstance(given._meta, np.ma.MaskedArray):
        masked = require_extra("dask.array").ma
        return masked.getdata(given), masked.getmaskarray(given)
    if is_on_device(given) or is_lazy(given):
        return given, None
    if all(hasattr(given, name) for name in ("data", "mask", "uncertainty")):  # Astropy's NDData
        gaps = (
            None
            if given.mask is None
            else np.broadcast_to(np.not_equal(given.mask, 0), given.data.shape)
        )
        return np.asarray(given.data), gaps
    given = given.detach() if getattr(given, "requires_grad", False) else given
    on_device = _on_its_device(given)
    return np.asarray(
        _shown(given) if is_picture(given) else given
    ) if on_device is None else on_device, None


def curve_of(image: Any) -> str | None:
    """As an image from `io.read` names it."""
    return curve if isinstance(curve := getattr(image, "curve", None), str) else None
