// Direct correlation, and the reflecting extension with its adjoint.
#pragma once
#include <array>
#include <cstring>

#include "pool.h"
// After simd.h, which pool.h includes.
#include "../common/boundary.h"

namespace tv {

using Shape = std::array<Index, 4>;  // channel, z, y, x

template <class T> struct Tap {
  const T* row;
  T weight;
};

// out[x] = sum of weight * row[x]. Several sums at a time hide the latency of the additions.
template <class T> void weighted_sum(const std::vector<Tap<T>>& taps, T* out, Index count) {
  using V = Vector<T>;
  const auto block = [&](Index x, auto& sums) {
    constexpr int n = sizeof(sums) / sizeof(V);
    for (const Tap<T>& tap : taps)
      TV_UNROLL for (int j = 0; j < n; ++j) sums[j] += tap.weight * load<V>(tap.row + x + j * width<T>);
    TV_UNROLL for (int j = 0; j < n; ++j) store(out + x + j * width<T>, sums[j]);
  };
  constexpr Index span = 8 * width<T>;
  if (count >= span) {
    // The last block overlaps the one before it, which is harmless out of place.
    for (Index x = 0; x < count; x += span) {
      V sums[8] = {};
      block(std::min(x, count - span), sums);
    }
    return;
  }
  for (Index x = 0; x < count; ++x) {
    T sum = 0;
    for (const Tap<T>& tap : taps) sum += tap.weight * tap.row[x];
    out[x] = sum;
  }
}

// Fills the margins of a row whose n pixels stand at padded[before].
template <class T> void fill_margins(T* padded, Index before, Index n, Index total, bool periodic) {
  const T* row = padded + before;
  for (Index x = 0; x < before; ++x) padded[x] = row[source_index(x - before, n, periodic)];
  for (Index x = before + n; x < total; ++x) padded[x] = row[source_index(x - before, n, periodic)];
}

template <class Body> void each_row(const Shape& shape, int threads, Body make_worker) {
  const Index rows = shape[0] * shape[1] * shape[2];
  parallel(useful_threads(threads, rows, rows * shape[3]), rows, [&](int, Index begin, Index end) {
    auto work = make_worker();
    for (Index row = begin; row < end; ++row)
      work(row, row / shape[2] / shape[1], row / shape[2] % shape[1], row % shape[2]);
  });
}

// Taps are centred, of odd length, and given for one channel or for each.
template <class T>
void correlate_separable(T* out, const T* image, const Shape& shape, const T* down, Index ky,
                         const T* across, Index kx, bool per_channel, bool periodic, int threads) {
  const Index ny = shape[2], nx = shape[3];
  each_row(shape, threads, [&] {
    return [&, padded = scratch().get<T>(nx + kx), taps = std::vector<Tap<T>>()](
               Index row, Index c, Index, Index y) mutable {
      const Index which = per_channel ? c : 0;
      taps.resize(ky);
      for (Index j = 0; j < ky; ++j)
        taps[j] = {image + (row - y + source_index(y + j - ky / 2, ny, periodic)) * nx, down[which * ky + j]};
      weighted_sum(taps, padded + kx / 2, nx);
      fill_margins(padded, kx / 2, nx, nx + kx - 1, periodic);
      taps.resize(kx);
      for (Index j = 0; j < kx; ++j) taps[j] = {padded + j, across[which * kx + j]};
      weighted_sum(taps, out + row * nx, nx);
    };
  });
}

template <class T>
void correlate(T* out, const T* image, const Shape& shape, const T* kernel, const Shape& size,
               bool periodic, int threads) {
  const Index nz = shape[1], ny = shape[2], nx = shape[3], kz = size[1], ky = size[2], kx = size[3];
  const Index pitch = nx + kx - 1;
  each_row(shape, threads, [&] {
    // A ring of padded rows: moving down by one row pads one new row in each plane.
    return [&, ring = scratch().get<T>(kz * ky * pitch), held = std::vector<Index>(kz * ky, -1),
            taps = std::vector<Tap<T>>()](Index row, Index c, Index z, Index y) mutable {
      const T* weight = kernel + (size[0] > 1 ? c : 0) * kz * ky * kx;
      taps.clear();
      for (Index i = 0; i < kz; ++i)
        for (Index j = 0; j < ky; ++j) {
          const Index source = (c * nz + source_index(z + i - kz / 2, nz, periodic)) * ny +
                               source_index(y + j - ky / 2, ny, periodic);
          const Index slot = i * ky + (y + j) % ky;
          T* const padded = ring + slot * pitch;
          if (kx > 1 && held[slot] != source) {
            std::memcpy(padded + kx / 2, image + source * nx, nx * sizeof(T));
            fill_margins(padded, kx / 2, nx, pitch, periodic);
            held[slot] = source;
          }
          const T* const from = kx > 1 ? padded : image + source * nx;
          for (Index k = 0; k < kx; ++k, ++weight)
            if (*weight != 0) taps.push_back({from + k, *weight});
        }
      weighted_sum(taps, out + row * nx, nx);
    };
  });
}

template <class T>
void extend(T* out, const Shape& padded, const T* image, const Shape& shape, const Shape& before, int threads) {
  each_row(padded, threads, [&] {
    return [&](Index row, Index c, Index z, Index y) {
      const Index source = (c * shape[1] + source_index(z - before[1], shape[1], false)) * shape[2] +
                           source_index(y - before[2], shape[2], false);
      T* const to = out + row * padded[3];
      std::memcpy(to + before[3], image + source * shape[3], shape[3] * sizeof(T));
      fill_margins(to, before[3], shape[3], padded[3], false);
    };
  });
}

template <class T>
void fold(T* out, const Shape& shape, const T* image, const Shape& padded, const Shape& before, int threads) {
  const Index nx = shape[3], left = before[3];
  each_row(shape, threads, [&] {
    return [&](Index row, Index c, Index z, Index y) {
      T* const to = out + row * nx;
      std::fill(to, to + nx, T(0));
      each_mirror(z, shape[1], before[1], padded[1], [&](Index i) {
        each_mirror(y, shape[2], before[2], padded[2], [&](Index j) {
          const T* from = image + ((c * padded[1] + i) * padded[2] + j) * padded[3];
          for (Index x = 0; x < nx; ++x) to[x] += from[left + x];
          for (Index x = 0; x < left; ++x) to[source_index(x - left, nx, false)] += from[x];
          for (Index x = left + nx; x < padded[3]; ++x) to[source_index(x - left, nx, false)] += from[x];
        });
      });
    };
  });
}

}  // namespace tv
