// What all CUDA kernels share. A module is compiled for one TV_REAL and TV_INDEX (and TV_DIMS, TV_JOINT).
#pragma once
#include "../common/lanes.h"

using Real = TV_REAL;
using tv::Index;

constexpr int block_size = 256;  // as in backends/cuda.py

#ifdef __CUDACC__
#if defined(TV_REGISTERS) && __CUDACC_VER_MAJOR__ * 100 + __CUDACC_VER_MINOR__ >= 1204
#define TV_KERNEL extern "C" __global__ void __maxnreg__(TV_REGISTERS)
#else
// Without a stated number of resident blocks, the assembler spills registers to fit more of them.
#define TV_KERNEL extern "C" __global__ void __launch_bounds__(block_size, 1)
#endif
extern __shared__ double shared_memory[];
#endif

// A grid-stride loop: no shape is too large for the grid.
#define TV_FOR_EACH(i, count)                                                    \
  TV_LOOP for (Index i = Index(blockIdx.x) * block_size + threadIdx.x; i < (count); \
       i += Index(gridDim.x) * block_size)

#define TV_PARAMETERS                                                                            \
  Real *a0, Real *a1, Real *a2, Real *a3, Real *a4, Real s0, Real s1, Real s2, Real s3, Real s4, \
      const double *control, double *partials
#define TV_ARGUMENTS tv::Arguments<Real>{{a0, a1, a2, a3, a4}, {s0, s1, s2, s3, s4}, control}

struct Position {
  Index c, z, y, x;
};

// Returns i % n and leaves i / n. Division in 64 bits is slow, and seldom needed.
TV_INLINE Index take(Index& i, Index n) {
  const Index quotient = (long long)(i | n) >> 32 ? i / n : Index(unsigned(i) / unsigned(n));
  const Index rest = i - quotient * n;
  i = quotient;
  return rest;
}

TV_INLINE Position locate(Index i, Index nz, Index ny, Index nx) {
  const Index x = take(i, nx), y = take(i, ny), z = take(i, nz);
  return {i, z, y, x};
}

// Leaves the block's sums in partials[sum * blocks + block]. The order of the additions is
// fixed, which atomics would not give, so that a run repeats to the last bit.
template <int count> TV_INLINE void reduce_block(const tv::Sums<Real>& sums, double* partials) {
  if constexpr (count > 0) {
    double* const mine = shared_memory + threadIdx.x;
    TV_UNROLL for (int k = 0; k < count; ++k) mine[k * block_size] = sums.total(k);
    for (unsigned half = block_size / 2; half > 0; half /= 2) {
      __syncthreads();
      if (threadIdx.x < half)
        TV_UNROLL for (int k = 0; k < count; ++k) mine[k * block_size] += mine[k * block_size + half];
    }
    if (threadIdx.x == 0)
      TV_UNROLL for (int k = 0; k < count; ++k) partials[k * gridDim.x + blockIdx.x] = mine[k * block_size];
  }
}
