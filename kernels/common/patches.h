// Groups of similar patches, and the ridge filter across a group. backends/patches.py specifies them.
#pragma once
#include "lanes.h"

namespace tv {

constexpr int group_size = 16;

// Square patches of 5 in each plane, or cubes of 3.
template <bool cubes> struct Patches {
  static constexpr int width = cubes ? 3 : 5, depth = cubes ? 3 : 1;
  static constexpr int rows = depth * width, samples = rows * width;
  static constexpr int stride = cubes ? 3 : 4, reach = cubes ? 5 : 15, span = 2 * reach + 1;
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
  TV_INLINE Index displacement(int coded) const {
    const int dz = coded / (span * span) - depth_reach, dy = coded / span % span - reach;
    return (dz * size[1] + dy) * size[2] + coded % span - reach;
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

// Theta = I + 1 1' / k - (I + P' P / (samples variance))^-1 for the pilot P, whose mean patch is
// removed in place. weight[j] is one over the squared length of column j.
template <class T, class V, int samples>
TV_INLINE void ridge_matrix(V (&pilot)[samples][group_size], V variance, V (&theta)[group_size][group_size],
                            V (&weight)[group_size]) {
  constexpr int k = group_size;
  V energy = V{};
  TV_LOOP for (int s = 0; s < samples; ++s) {
    V mean = V{};
    TV_UNROLL for (int j = 0; j < k; ++j) mean += pilot[s][j];
    TV_UNROLL for (int j = 0; j < k; ++j) pilot[s][j] -= mean * T(1.0 / k), energy += pilot[s][j] * pilot[s][j];
  }
  // The least noise that keeps the inverse accurate in single precision.
  const V scale = 1 / (larger(variance * T(samples), energy * T(1e-5)) + T(1e-30));
  TV_LOOP for (int i = 0; i < k; i += 2) TV_LOOP for (int j = 0; j <= i; j += 4) {
    V sum[2][4] = {};
    TV_LOOP for (int s = 0; s < samples; ++s)
      TV_UNROLL for (int a = 0; a < 2; ++a) TV_UNROLL for (int b = 0; b < 4; ++b)
        sum[a][b] += pilot[s][i + a] * pilot[s][j + b];
    TV_UNROLL for (int a = 0; a < 2; ++a) TV_UNROLL for (int b = 0; b < 4; ++b)
      theta[i + a][j + b] = sum[a][b] * scale + T(i + a == j + b);
  }
  // Sweeping every pivot of the lower triangle leaves minus the inverse there.
  TV_LOOP for (int p = 0; p < k; ++p) {
    V column[k];
    TV_UNROLL for (int i = 0; i < k; ++i) column[i] = i < p ? theta[p][i] : theta[i][p];
    const V inverse = 1 / theta[p][p];
    TV_UNROLL for (int i = 0; i < k; ++i) {
      const V factor = column[i] * inverse;
      TV_UNROLL for (int j = 0; j <= i; ++j) theta[i][j] -= factor * column[j];
    }
    TV_UNROLL for (int i = 0; i < k; ++i) (i < p ? theta[p][i] : theta[i][p]) = column[i] * inverse;
    theta[p][p] = -inverse;
  }
  TV_LOOP for (int i = 0; i < k; ++i)
    TV_LOOP for (int j = 0; j <= i; ++j) theta[j][i] = theta[i][j] += T(i == j) + T(1.0 / k);
  TV_LOOP for (int j = 0; j < k; ++j) {
    V square = V{};
    TV_UNROLL for (int i = 0; i < k; ++i) square += theta[j][i] * theta[j][i];
    weight[j] = 1 / square;
  }
}

// One sample of every member, times Theta and the weights.
template <class V>
TV_INLINE void mix(V (&members)[group_size], const V (&theta)[group_size][group_size], const V (&weight)[group_size]) {
  V mixed[group_size];
  TV_UNROLL for (int half = 0; half < group_size; half += 8) {
    V sum[8] = {};
    TV_LOOP for (int i = 0; i < group_size; ++i)
      TV_UNROLL for (int j = 0; j < 8; ++j) sum[j] += members[i] * theta[i][half + j];
    TV_UNROLL for (int j = 0; j < 8; ++j) mixed[half + j] = sum[j] * weight[half + j];
  }
  TV_UNROLL for (int j = 0; j < group_size; ++j) members[j] = mixed[j];
}

}  // namespace tv
