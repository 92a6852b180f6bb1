// Direct correlation, and the reflecting extension with its adjoint.
#include "../common/boundary.h"
#include "launch.cuh"

constexpr int tile_rows = 16, tile_columns = 32;  // as in backends/cuda.py

// A block loads a tile with its halo into shared memory, and filters it across, then down.
TV_KERNEL CorrelateSeparable(Real* out, const Real* image, const Real* down, const Real* across,
                             Index channels, Index nz, Index ny, Index nx, Index taps_down,
                             Index taps_across, Index per_channel, Index periodic) {
  const int ky = int(taps_down), kx = int(taps_across);
  const int rows = tile_rows + ky - 1, columns = tile_columns + kx - 1;
  Real* const tile = reinterpret_cast<Real*>(shared_memory);
  Real* const filtered = tile + rows * columns;
  const Index tiles_y = (ny + tile_rows - 1) / tile_rows, tiles_x = (nx + tile_columns - 1) / tile_columns;
  for (Index job = blockIdx.x; job < channels * nz * tiles_y * tiles_x; job += gridDim.x) {
    const Position p = locate(job, nz, tiles_y, tiles_x);
    const Index plane = (p.c * nz + p.z) * ny * nx, top = p.y * tile_rows, left = p.x * tile_columns;
    const Index which = per_channel ? p.c : 0;
    for (int i = threadIdx.x; i < rows * columns; i += block_size) {
      const Index y = tv::source_index(top + i / columns - ky / 2, ny, periodic);
      const Index x = tv::source_index(left + i % columns - kx / 2, nx, periodic);
      tile[i] = image[plane + y * nx + x];
    }
    __syncthreads();  // the tile is loaded
    for (int i = threadIdx.x; i < rows * tile_columns; i += block_size) {
      const Real* from = tile + i / tile_columns * columns + i % tile_columns;
      Real sum = 0;
      for (int k = 0; k < kx; ++k) sum += across[which * kx + k] * from[k];
      filtered[i] = sum;
    }
    __syncthreads();  // its rows are filtered
    for (int i = threadIdx.x; i < tile_rows * tile_columns; i += block_size) {
      const Index y = top + i / tile_columns, x = left + i % tile_columns;
      if (y >= ny || x >= nx) continue;
      Real sum = 0;
      for (int k = 0; k < ky; ++k) sum += down[which * ky + k] * filtered[i + k * tile_columns];
      out[plane + y * nx + x] = sum;
    }
  }
}

TV_KERNEL Correlate(Real* out, const Real* image, const Real* kernel, Index channels, Index nz, Index ny,
                    Index nx, Index kernels, Index kz, Index ky, Index kx, Index periodic) {
  TV_FOR_EACH(i, channels * nz * ny * nx) {
    const Position p = locate(i, nz, ny, nx);
    const Real* weight = kernel + (kernels > 1 ? p.c : 0) * kz * ky * kx;
    Real sum = 0;
    for (Index a = 0; a < kz; ++a) {
      const Index plane = p.c * nz + tv::source_index(p.z + a - kz / 2, nz, periodic);
      for (Index b = 0; b < ky; ++b) {
        const Real* row = image + (plane * ny + tv::source_index(p.y + b - ky / 2, ny, periodic)) * nx;
        for (Index c = 0; c < kx; ++c, ++weight)
          if (*weight != 0) sum += *weight * row[tv::source_index(p.x + c - kx / 2, nx, periodic)];
      }
    }
    out[i] = sum;
  }
}

#define TV_PADDING_PARAMETERS                                                                     \
  Real *out, const Real *image, Index channels, Index nz, Index ny, Index nx, Index mz, Index my, \
      Index mx, Index before_z, Index before_y, Index before_x

TV_KERNEL Extend(TV_PADDING_PARAMETERS) {
  TV_FOR_EACH(i, channels * mz * my * mx) {
    const Position p = locate(i, mz, my, mx);
    const Index plane = p.c * nz + tv::source_index(p.z - before_z, nz, false);
    const Index row = plane * ny + tv::source_index(p.y - before_y, ny, false);
    out[i] = image[row * nx + tv::source_index(p.x - before_x, nx, false)];
  }
}

TV_KERNEL Fold(TV_PADDING_PARAMETERS) {
  TV_FOR_EACH(i, channels * nz * ny * nx) {
    const Position p = locate(i, nz, ny, nx);
    Real sum = 0;
    tv::each_mirror(p.z, nz, before_z, mz, [&](Index z) {
      tv::each_mirror(p.y, ny, before_y, my, [&](Index y) {
        const Real* row = image + ((p.c * mz + z) * my + y) * mx;
        tv::each_mirror(p.x, nx, before_x, mx, [&](Index x) { sum += row[x]; });
      });
    });
    out[i] = sum;
  }
}
