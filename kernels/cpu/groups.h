// Block matching and the group filter. A SIMD vector holds neighbouring candidates in the first,
// and a sample of as many groups in the second.
#pragma once
#include <array>

#include "pool.h"
// After simd.h, which pool.h includes.
#include "../common/patches.h"

namespace tv {

template <class T, bool cubes> class Groups {
 public:
  using P = Patches<cubes>;
  using V = Vector<T>;
  static constexpr int W = width<T>;

  explicit Groups(const P& patches) : p_(patches) {}

  void match(short* table, const T* guide, int threads) const {
    parallel(useful_threads(threads, p_.groups(), 64 * p_.groups()), p_.groups(), [&](int, Index begin, Index end) {
      for (Index group = begin; group < end; ++group) match_one(table + group * group_size, guide, group);
    });
  }

  // Bands of groups that are too far apart to share a pixel run side by side: first the even ones,
  // then the odd. So each pixel's sum has one order, however many threads there are.
  void filter(T* out, T* weights, const T* noisy, const T* pilot, const short* table, const T* variances,
              int threads) const {
    constexpr Index slabs = (2 * P::reach + P::width) / P::stride + 2;
    const Index band = slabs * p_.count[2] * (cubes ? p_.count[1] : 1);
    const Index bands = (p_.groups() + band - 1) / band, pixels = p_.pixels();
    const int sharers = useful_threads(threads, pixels, pixels / 4);
    parallel(sharers, pixels, [&](int, Index begin, Index end) {
      std::fill(out + begin, out + end, T(0)), std::fill(weights + begin, weights + end, T(0));
    });
    for (Index parity = 0; parity < 2; ++parity) {
      const Index count = (bands + 1 - parity) / 2;
      parallel(useful_threads(threads, count, 16 * pixels), count, [&](int, Index begin, Index end) {
        Work& work = *scratch().get<Work>(1);
        for (Index first = (2 * begin + parity) * band; first < 2 * end * band; first += 2 * band) {
          const Index stop = std::min(first + band, p_.groups());
          for (Index group = first; group < stop; group += W)
            filter_some(work, out, weights, noisy, pilot, table, variances, group, int(std::min<Index>(W, stop - group)));
        }
      });
    }
    parallel(sharers, pixels, [&](int, Index begin, Index end) {
      for (Index i = begin; i < end; ++i) out[i] /= weights[i];
    });
  }

 private:
  const P p_;
  const Index pixels_ = p_.pixels();

  struct Work {
    V samples[P::samples][group_size], theta[group_size][group_size], weight[group_size];
    Index at[group_size][W];
  };

  // Lanes beyond either end of the image hold zero.
  TV_INLINE V load_near(const T* image, Index at) const {
    if (at >= 0 && at + W <= pixels_) return load<V>(image + at);
    V v{};
    for (int lane = 0; lane < W; ++lane)
      if (at + lane >= 0 && at + lane < pixels_) v[lane] = image[at + lane];
    return v;
  }

  TV_INLINE void add_near(T* image, Index at, V v) const {
    if (at + W <= pixels_) return store(image + at, load<V>(image + at) + v);
    for (int lane = 0; at + lane < pixels_; ++lane) image[at + lane] += v[lane];
  }

  void match_one(short* codes, const T* guide, Index group) const {
    constexpr int vectors = (P::span + W - 1) / W;
    Index z, y, x;
    const Index own = p_.locate(group, z, y, x);
    const int left = int(std::min<Index>(x, P::reach)), right = int(std::min<Index>(p_.last(2) - x, P::reach));
    Nearest<T> nearest(P::code(0, 0, 0));
    // From the middle outwards, since near rows soon make the bar high.
    const auto outwards = [](int i) { return i % 2 ? -(i + 1) / 2 : i / 2; };
    for (int i = 0; i <= 2 * P::depth_reach; ++i)
      for (int j = 0; j < P::span; ++j) {
        const int dz = outwards(i), dy = outwards(j);
        if (z + dz < 0 || z + dz > p_.last(0) || y + dy < 0 || y + dy > p_.last(1)) continue;
        const Index start = own + (dz * p_.size[1] + dy) * p_.size[2] - P::reach;
        V sums[vectors] = {};
        const auto add_up = [&](auto read) __attribute__((always_inline)) {
          for (int row = 0; row < P::rows; ++row) {
            const Index offset = p_.row_offset(row);
            TV_UNROLL for (int s = 0; s < P::width; ++s) TV_UNROLL for (int v = 0; v < vectors; ++v) {
              const V difference = read(start + offset + s + v * W) - guide[own + offset + s];
              sums[v] += difference * difference;
            }
          }
        };
        if (start >= 0 && start + p_.row_offset(P::rows - 1) + P::width + vectors * W <= pixels_)
          add_up([&](Index at) { return load<V>(guide + at); });
        else
          add_up([&](Index at) { return load_near(guide, at); });
        for (int v = 0; v < vectors; ++v)
          for (unsigned close = lanes_at_most(sums[v], nearest.farthest()); close; close &= close - 1) {
            const int lane = __builtin_ctz(close), dx = v * W + lane - P::reach;
            if (dx >= -left && dx <= right) nearest.offer(sums[v][lane], P::code(dz, dy, dx));
          }
      }
    std::copy_n(nearest.code, group_size, codes);
  }

  void gather(Work& work, const T* image) const {
    for (int j = 0; j < group_size; ++j)
      for (int row = 0; row < P::rows; ++row)
        TV_UNROLL for (int x = 0; x < P::width; x += W) {
          V v[W];
          const Index offset = p_.row_offset(row) + x;
          TV_UNROLL for (int lane = 0; lane < W; ++lane) v[lane] = load_near(image, work.at[j][lane] + offset);
          transpose(v);
          TV_UNROLL for (int s = 0; s < W; ++s)
            if (x + s < P::width) work.samples[row * P::width + x + s][j] = v[s];
        }
  }

  void scatter(const Work& work, T* out, T* weights, int present) const {
    for (int j = 0; j < group_size; ++j)
      for (int row = 0; row < P::rows; ++row)
        TV_UNROLL for (int x = 0; x < P::width; x += W) {
          V v[W], covered{};
          TV_UNROLL for (int s = 0; s < W; ++s) {
            v[s] = x + s < P::width ? work.samples[row * P::width + x + s][j] : V{};
            covered[s] = x + s < P::width;
          }
          transpose(v);
          const Index offset = p_.row_offset(row) + x;
          TV_UNROLL for (int lane = 0; lane < W; ++lane)
            if (lane < present) {
              add_near(out, work.at[j][lane] + offset, v[lane]);
              add_near(weights, work.at[j][lane] + offset, covered * work.weight[j][lane]);
            }
        }
  }

  void filter_some(Work& work, T* out, T* weights, const T* noisy, const T* pilot, const short* table,
                   const T* variances, Index first, int present) const {
    V variance{};
    for (int lane = 0; lane < W; ++lane) {
      Index z, y, x;
      const Index group = first + std::min(lane, present - 1), own = p_.locate(group, z, y, x);
      variance[lane] = variances[group];
      for (int j = 0; j < group_size; ++j) work.at[j][lane] = own + p_.displacement(table[group * group_size + j]);
    }
    gather(work, pilot);
    ridge_matrix<T>(work.samples, variance, work.theta, work.weight);
    gather(work, noisy);
    for (auto& members : work.samples) mix(members, work.theta, work.weight);
    scatter(work, out, weights, present);
  }
};

}  // namespace tv
