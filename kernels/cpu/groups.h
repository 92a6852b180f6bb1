// The group filter. Matrices are made for several groups at once, and then each group is mixed on
// its own, with a patch's samples side by side in SIMD vectors.
#pragma once
#include "patch_tile.h"
#include "ridge.h"

namespace tv {

template <class T, bool cubes> class GroupFilter {
 public:
  using P = Patches<cubes>;

  // Tiles that share no pixel run side by side. So each pixel's sum has one order, however many threads there are.
  static void run(const P& p, T* out, T* weights, const T* noisy, const T* pilot, const short* table,
                  const T* variances, int threads) {
    const Index pixels = p.pixels();
    const int sharers = useful_threads(threads, pixels, pixels / 4);
    parallel(sharers, pixels, [&](int, Index begin, Index end) {
      std::fill(out + begin, out + end, T(0)), std::fill(weights + begin, weights + end, T(0));
    });
    for (int turn = 0; turn < 8; ++turn)
      Tile::each(p, {turn / 4, turn / 2 % 2, turn % 2}, 2, threads, [&](const Tile& tile) {
        GroupFilter& work = *scratch().get<GroupFilter>(1);
        tile.copy(work.pilot_, pilot, 0), tile.copy(work.noisy_, noisy, 0);
        work.filter(tile, table, variances);
        tile.add(out, work.sums_), tile.add(weights, work.weights_);
      });
    parallel(sharers, p.size[0] * p.size[1], [&](int, Index begin, Index end) {
      for (Index row = begin; row < end; ++row) divide(p, out, weights, row);
    });
  }

 private:
  using V = Vector<T>;
  using Tile = PatchTile<T, cubes>;
  static constexpr int W = width<T>, whole = 24;  // the samples that fill vectors in threes
  using Packed = V[group_size][(P::samples + 2 * W - 2) / W];  // with room for what the last row's store spills

  V samples_[P::samples][group_size];
  Packed packed_[W], mixed_[W];
  Ridge<T> ridge_;
  int at_[group_size][W];
  T pilot_[Tile::room], noisy_[Tile::room], sums_[Tile::room];
  T weights_[Tile::room];  // of the patches that start at each pixel

  void filter(const Tile& tile, const short* table, const T* variances) {
    std::fill_n(sums_, Tile::room, T(0)), std::fill_n(weights_, Tile::room, T(0));
    std::fill_n(&at_[0][0], group_size * W, 0), std::fill_n(&mixed_[0][0][0], sizeof mixed_ / sizeof(V), V{});
    const int* const moves = Tile::displacements();
    V variance{};
    int present = 0;
    tile.each_group([&](Index group, int own) {
      variance[present] = variances[group];
      for (int j = 0; j < group_size; ++j) at_[j][present] = own + moves[table[group * group_size + j]];
      if (++present == W) filter_some(variance, std::exchange(present, 0));
    });
    if (present) filter_some(variance, present);
  }

  __attribute__((noinline)) void filter_some(V variance, int present) {
    gather_pilot();
    ridge_.fit(samples_, variance);
    for (int lane = 0; lane < W; ++lane) pack(lane);
    for (int sample = whole; sample < P::samples; ++sample) mix_across(sample);
    for (int lane = 0; lane < present; ++lane) mix(lane);
    scatter(present);
  }

  void gather_pilot() {
    for (int j = 0; j < group_size; ++j)
      TV_UNROLL for (int row = 0; row < P::rows; ++row) TV_UNROLL for (int x = 0; x < P::width; x += W) {
        V v[W];
        TV_UNROLL for (int lane = 0; lane < W; ++lane) v[lane] = load<V>(pilot_ + at_[j][lane] + Tile::row_offset(row) + x);
        transpose(v);
        TV_UNROLL for (int s = 0; s < W; ++s)
          if (x + s < P::width) samples_[row * P::width + x + s][j] = v[s];
      }
  }

  void pack(int lane) {
    for (int j = 0; j < group_size; ++j) {
      const T* const from = noisy_ + at_[j][lane];
      TV_UNROLL for (int row = 0; row < P::rows; ++row) TV_UNROLL for (int x = 0; x < P::width; x += W)
        store(reinterpret_cast<T*>(packed_[lane][j]) + row * P::width + x, load<V>(from + Tile::row_offset(row) + x));
    }
  }

  void mix(int lane) {
    const auto own = [&](const V& v) { return splat<V>(reinterpret_cast<const T*>(&v)[lane]); };
    TV_LOOP for (int first = 0; first < whole / W; first += 3) TV_LOOP for (int j = 0; j < group_size; j += 4) {
      V sums[4][3] = {};
      _Pragma("GCC unroll 2") for (int i = 0; i < group_size; ++i) {
        V member[3];
        TV_UNROLL for (int v = 0; v < 3; ++v) member[v] = in_register(packed_[lane][i][first + v]);
        TV_UNROLL for (int a = 0; a < 4; ++a) TV_UNROLL for (int v = 0; v < 3; ++v)
          sums[a][v] += member[v] * own(ridge_.theta[i][j + a]);
      }
      TV_UNROLL for (int a = 0; a < 4; ++a) TV_UNROLL for (int v = 0; v < 3; ++v) mixed_[lane][j + a][first + v] = sums[a][v];
    }
  }

  // Of a sample that does not fill a vector, for all the groups at once.
  void mix_across(int sample) {
    V members[group_size];
    for (int i = 0; i < group_size; ++i)
      TV_UNROLL for (int lane = 0; lane < W; ++lane) members[i][lane] = reinterpret_cast<T*>(packed_[lane][i])[sample];
    for (int j = 0; j < group_size; ++j) {
      V sum{};
      TV_UNROLL for (int i = 0; i < group_size; ++i) sum += members[i] * ridge_.theta[j][i];
      TV_UNROLL for (int lane = 0; lane < W; ++lane) reinterpret_cast<T*>(mixed_[lane][j])[sample] = sum[lane];
    }
  }

  void scatter(int present) {
    for (int j = 0; j < group_size; ++j)
      for (int lane = 0; lane < present; ++lane) {
        const int at = at_[j][lane];
        const T weight = ridge_.weight[j][lane];
        weights_[at] += weight;
        TV_UNROLL for (int row = 0; row < P::rows; ++row) TV_UNROLL for (int x = 0; x < P::width; x += W) {
          V covered;
          TV_UNROLL for (int s = 0; s < W; ++s) covered[s] = x + s < P::width;
          T* const to = sums_ + at + Tile::row_offset(row) + x;
          store(to, load<V>(to) + covered * weight * load<V>(reinterpret_cast<T*>(mixed_[lane][j]) + row * P::width + x));
        }
      }
  }

  // By the weights of all the patches that cover each pixel.
  static void divide(const P& p, T* out, const T* weights, Index row) {
    const Index nx = p.size[2], z = row / p.size[1], y = row % p.size[1];
    T* const column = scratch().get<T>(nx + P::width) + P::width;
    std::fill(column - P::width, column + nx, T(0));
    for (int back = 0; back < P::rows; ++back)
      if (back / P::width <= z && back % P::width <= y) Tile::add_row(column, weights + row * nx - p.row_offset(back), nx);
    const auto at = [&](Index x, auto sum) {
      using N = decltype(sum);
      TV_UNROLL for (int back = 0; back < P::width; ++back) sum += load<N>(column + x - back);
      store(out + row * nx + x, load<N>(out + row * nx + x) / sum);
    };
    Index x = 0;
    for (; x + W <= nx; x += W) at(x, V{});
    for (; x < nx; ++x) at(x, T{});
  }
};

}  // namespace tv
