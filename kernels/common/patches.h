// Groups of similar patches. backends/patches.py specifies them, and the filter across a group.
#pragma once
#include "lanes.h"

namespace tv {

constexpr int group_size = 16;
// Of a group's energy: the least noise that keeps its inverse accurate in single precision.
constexpr double least_noise = 1e-5;

// Square patches of 5 in each plane, or cubes of 3.
template <bool cubes> struct Patches {
  static constexpr int width = cubes ? 3 : 5, depth = cubes ? 3 : 1;
  static constexpr int rows = depth * width, samples = rows * width;
  static constexpr int stride = cubes ? 3 : 4, reach = cubes ? 5 : 11, span = 2 * reach + 1;
  static constexpr int depth_reach = cubes ? reach : 0;

  Index size[3], count[3], offset;

  TV_INLINE Index pixels() const { return size[0] * size[1] * size[2]; }
  TV_INLINE Index groups() const { return count[0] * count[1] * count[2]; }
  TV_INLINE Index last(int axis) const { return size[axis] - (axis ? width : depth); }

  // The first sample, along an axis, of the i-th reference patch.
  TV_INLINE Index corner(int axis, Index i) const {
    return axis || cubes ? larger<Index>(0, smaller<Index>(i * stride - offset, last(axis))) : i;
  }

  TV_INLINE Index locate(Index group, Index& z, Index& y, Index& x) const {
    x = corner(2, group % count[2]), y = corner(1, group / count[2] % count[1]);
    z = corner(0, group / count[2] / count[1]);
    return (z * size[1] + y) * size[2] + x;
  }

  TV_INLINE Index row_offset(int row) const { return (row / width * size[1] + row % width) * size[2]; }

  // A table holds each member's displacement as one number.
  static TV_INLINE int code(int dz, int dy, int dx) {
    return ((dz + depth_reach) * span + dy + reach) * span + dx + reach;
  }
  static TV_INLINE Index displacement(unsigned coded, Index ny, Index nx) {
    const int dz = cubes ? int(coded / (span * span)) - depth_reach : 0;
    return (dz * ny + int(coded / span % span) - reach) * nx + int(coded % span) - reach;
  }
};

// The nearest patches so far, in order of distance and then of code. The reference stays first.
template <class T> struct Nearest {
  T distance[group_size];
  int code[group_size];

  TV_INLINE explicit Nearest(int own) {
    for (int k = 0; k < group_size; ++k) distance[k] = k ? T(3e38) : T(-1), code[k] = own;
  }
  TV_INLINE T farthest() const { return distance[group_size - 1]; }
  TV_INLINE bool beats(T d, int coded, int k) const {
    return d < distance[k] || (d == distance[k] && coded < code[k]);
  }
  TV_INLINE void offer(T d, int coded) {
    int k = group_size - 1;
    if (!beats(d, coded, k) || coded == code[0]) return;
    for (; beats(d, coded, k - 1); --k) distance[k] = distance[k - 1], code[k] = code[k - 1];
    distance[k] = d, code[k] = coded;
  }
};

}  // namespace tv
