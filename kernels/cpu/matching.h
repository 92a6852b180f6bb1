// Block matching. A SIMD vector holds neighbouring candidates.
#pragma once
#include <limits>

#include "patch_tile.h"

namespace tv {

template <class T, bool cubes> class Matching {
 public:
  using P = Patches<cubes>;

  static void run(const P& p, short* table, const T* guide, int threads) {
    Tile::each(p, {0, 0, 0}, 1, threads, [&](const Tile& tile) {
      Matching& work = *scratch().get<Matching>(1);
      tile.copy(work.guide_, guide, far);
      std::fill_n(work.distances_, listed, far);
      tile.each_group([&](Index group, int own) {
        work.measure(own);
        work.choose(table + group * group_size);
      });
    });
  }

 private:
  using V = Vector<T>;
  using Tile = PatchTile<T, cubes>;
  static constexpr int W = width<T>, vectors = (P::span + W - 1) / W, classes = 2 * group_size;
  static constexpr int lines = (2 * P::depth_reach + 1) * P::span;
  static constexpr int listed = (lines * P::span + W + classes - 1) / classes * classes;
  static constexpr T far = std::numeric_limits<T>::infinity();

  T guide_[Tile::room];
  alignas(vector_bytes) T distances_[listed];  // by code

  void measure(int own) {
    const int* const moves = Tile::displacements();
    V reference[P::samples];
    for (int s = 0; s < P::samples; ++s) reference[s] = splat<V>(guide_[own + Tile::row_offset(s / P::width) + s % P::width]);
    for (int line = 0; line < lines; ++line) {
      const T* const start = guide_ + own + moves[line * P::span];
      V sums[vectors] = {};
      TV_UNROLL for (int row = 0; row < P::rows; ++row) TV_UNROLL for (int s = 0; s < P::width; ++s) {
        const V sample = in_register(reference[row * P::width + s]);
        TV_UNROLL for (int v = 0; v < vectors; ++v) {
          const V difference = sample - load<V>(start + Tile::row_offset(row) + s + v * W);
          sums[v] += difference * difference;
        }
      }
      TV_UNROLL for (int v = 0; v < vectors; ++v) store(distances_ + line * P::span + v * W, sums[v]);
    }
    std::fill_n(distances_ + lines * P::span, W, far);
  }

  // A distance that a whole group does not exceed, and few others: the middle one of the classes' least.
  T bound() const {
    V least[classes / W];
    for (V& v : least) v = splat<V>(far);
    for (int i = 0; i < listed; i += classes)
      TV_UNROLL for (int v = 0; v < classes / W; ++v) least[v] = smaller(load<V>(distances_ + i + v * W), least[v]);
    V found = splat<V>(std::numeric_limits<T>::max());
    for (const V& own : least) {
      decltype(own < own) rank{};
      TV_UNROLL for (int k = 0; k < classes; ++k) rank -= splat<V>(least[k / W][k % W]) <= own;
      found = rank >= group_size ? smaller(found, own) : found;
    }
    T lowest = found[0];
    for (int lane = 1; lane < W; ++lane) lowest = std::min(lowest, found[lane]);
    return lowest;
  }

  // Sorting mispredicts a branch for each move, so candidates are ranked by counting where they are few.
  void choose(short* codes) {
    constexpr int few = 64, own = lines * P::span / 2;
    distances_[own] = -1;
    const T most = bound();
    short close[listed];
    int count = 0;
    for (int i = 0; i < listed; i += classes) {
      unsigned bits = 0;
      TV_UNROLL for (int v = 0; v < classes; v += W) bits |= lanes_at_most(load<V>(distances_ + i + v), most) << v;
      for (; bits; bits &= bits - 1) close[count++] = short(i + __builtin_ctz(bits));
    }
    if (count < group_size || count > few) {
      Nearest<T> nearest(own);
      for (int k = 0; k < count; ++k) nearest.offer(distances_[close[k]], close[k]);
      std::copy_n(nearest.code, group_size, codes);
      return;
    }
    T near[few];
    V order;
    short sorted[few];
    for (int k = 0; k < few; ++k) near[k] = far;
    for (int k = 0; k < count; ++k) near[k] = distances_[close[k]];
    for (int lane = 0; lane < W; ++lane) order[lane] = T(lane);
    for (int first = 0; first < count; first += W, order += W) {
      const V mine = load<V>(near + first);
      decltype(mine < mine) rank{};
      for (int k = 0; k < first; ++k) rank -= near[k] <= mine;
      for (int k = first; k < first + W; ++k) rank -= (near[k] < mine) | ((near[k] == mine) & (T(k) < order));
      for (int k = first + W; k < count; ++k) rank -= near[k] < mine;
      for (int lane = 0; lane < std::min(W, count - first); ++lane) sorted[rank[lane]] = close[first + lane];
    }
    std::copy_n(sorted, group_size, codes);
  }
};

}  // namespace tv
