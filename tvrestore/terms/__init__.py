"""The terms of an image's objective, with their fused kernels."""
