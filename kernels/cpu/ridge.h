// The matrix that filters a group. A SIMD vector holds one entry of as many groups.
#pragma once
#include "simd.h"
// After simd.h.
#include "../common/patches.h"

namespace tv {

template <class T> struct Ridge {
  using V = Vector<T>;
  static constexpr int k = group_size;

  V theta[k][k], weight[k];

  // Theta = I + 1 1' / k - (I + P' P / (samples variance))^-1 for the pilot P, whose mean patch is
  // removed in place. weight[j] is one over the squared length of column j.
  template <int samples> void fit(V (&pilot)[samples][k], V variance) {
    correlate(pilot);
    V energy{};
    for (int i = 0; i < k; ++i) energy += theta[i][i];
    const V noise = larger(variance * T(samples), energy * T(least_noise)) + T(1e-30);
    invert(noise);
    for (int j = 0; j < k; ++j) {
      V square{};
      TV_UNROLL for (int i = 0; i < k; ++i) square += theta[j][i] * theta[j][i];
      weight[j] = 1 / square;
    }
  }

 private:
  template <int samples> void correlate(V (&pilot)[samples][k]) {
    for (auto& members : pilot) {
      V sums[4] = {};
      TV_UNROLL for (int j = 0; j < k; ++j) sums[j % 4] += members[j];
      const V mean = (sums[0] + sums[1] + (sums[2] + sums[3])) * T(1.0 / k);
      TV_UNROLL for (int j = 0; j < k; ++j) members[j] -= mean;
    }
    TV_LOOP for (int i = 0; i < k; i += 4) {
      TV_LOOP for (int j = 0; j < i; j += 2) {
        V sum[4][2] = {};
        _Pragma("GCC unroll 5") for (const auto& members : pilot) {
          const V left = in_register(members[j]), right = in_register(members[j + 1]);
          TV_UNROLL for (int a = 0; a < 4; ++a) {
            const V member = in_register(members[i + a]);
            sum[a][0] += member * left, sum[a][1] += member * right;
          }
        }
        TV_UNROLL for (int a = 0; a < 4; ++a) TV_UNROLL for (int b = 0; b < 2; ++b) theta[i + a][j + b] = sum[a][b];
      }
      V sum[4][4] = {};
      for (const auto& members : pilot) {
        V four[4];
        TV_UNROLL for (int a = 0; a < 4; ++a) four[a] = in_register(members[i + a]);
        TV_UNROLL for (int a = 0; a < 4; ++a) TV_UNROLL for (int b = 0; b <= a; ++b) sum[a][b] += four[a] * four[b];
      }
      TV_UNROLL for (int a = 0; a < 4; ++a) TV_UNROLL for (int b = 0; b <= a; ++b) theta[i + a][i + b] = sum[a][b];
    }
  }

  // By L D L', a row at a time, since a row fits the registers. The lower triangle holds P' P at first.
  __attribute__((noinline)) void invert(V noise) {
    V lower[k][k], reciprocal[k], row[k];
    TV_UNROLL for (int i = 0; i < k; ++i) {
      TV_UNROLL for (int j = 0; j < i; ++j) row[j] = theta[i][j];
      V pivot = theta[i][i] + noise;
      TV_UNROLL for (int p = 0; p < i; ++p) {
        TV_UNROLL for (int j = p + 1; j < i; ++j) row[j] -= row[p] * lower[j][p];
        pivot -= row[p] * (lower[i][p] = row[p] * reciprocal[p]);
      }
      reciprocal[i] = 1 / pivot;
    }
    // Below its diagonal of ones, minus the inverse of L.
    TV_UNROLL for (int i = 1; i < k; ++i) {
      TV_UNROLL for (int j = 0; j < i; ++j) row[j] = lower[i][j];
      TV_UNROLL for (int p = 1; p < i; ++p) TV_UNROLL for (int j = 0; j < p; ++j) row[j] -= row[p] * lower[p][j];
      TV_UNROLL for (int j = 0; j < i; ++j) lower[i][j] = row[j];
    }
    TV_UNROLL for (int i = 0; i < k; ++i) reciprocal[i] *= noise;
    TV_UNROLL for (int i = 0; i < k; ++i) {
      TV_UNROLL for (int j = 0; j < i; ++j) row[j] = T(1.0 / k) + reciprocal[i] * lower[i][j];
      row[i] = T(1 + 1.0 / k) - reciprocal[i];
      TV_UNROLL for (int p = i + 1; p < k; ++p) {
        const V factor = reciprocal[p] * lower[p][i];
        TV_UNROLL for (int j = 0; j <= i; ++j) row[j] -= factor * lower[p][j];
      }
      TV_UNROLL for (int j = 0; j <= i; ++j) theta[i][j] = theta[j][i] = row[j];
    }
  }
};

}  // namespace tv
