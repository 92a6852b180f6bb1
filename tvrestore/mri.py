"""Magnetic resonance images from part of k-space.

k-space is the unitary FFT of the image, with the zero frequency at ``n // 2`` along each axis and
the image's origin at ``n // 2`` too: ``fftshift(fftn(ifftshift(image), norm="ortho"))``.
"""

from tvrestore.api.mri.kspace import estimate_sensitivities, to_kspace, zero_filled
from tvrestore.api.mri.masks import line_mask, random_mask

__all__ = ["estimate_sensitivities", "line_mask", "random_mask", "to_kspace", "zero_filled"]
