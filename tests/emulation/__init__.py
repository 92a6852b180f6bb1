"""CUDA on the CPU, for tests: a harness that runs kernels, and a strict stand-in for CuPy."""
