// Filtering by FFT or DCT in three passes over memory: rows forward; columns forward, multiplied
// and back while they are in cache; rows back.
//
// A spectrum is (channel, block, z, y) cells. A cell is two vectors: the real and imaginary parts
// of W neighbouring x frequencies, or 2 W real ones for the DCT. The z and y frequencies stand in
// the order of Axis::position.
#pragma once
#include <array>

#include "fft.h"
#include "pool.h"

namespace tv {

template <class T> class Transform {
 public:
  using V = Vector<T>;
  using C = Cell<T>;
  static constexpr int W = width<T>;

  const Axis<T> z, y, x;
  const Index rows = z.n * y.n;
  const Index blocks = x.cosine ? (x.n + 2 * W - 1) / (2 * W) : x.n / 2 / W + 1;

  Transform(const std::array<Index, 3>& size, bool cosine)
      : z(size[0], cosine), y(size[1], cosine), x(size[2], cosine), source_row_(rows) {
    for (Index i = 0; i < z.n; ++i)
      for (Index j = 0; j < y.n; ++j) source_row_[z.slot[i] * y.n + y.slot[j]] = i * y.n + j;
  }

  void forward(C* spectrum, const T* image, Index channels, int threads) const {
    rows_forward(spectrum, image, channels, threads);
    each_block(channels, threads, [&](Index at, Index) { columns<false>(spectrum + at); });
  }

  void convolve(T* out, const T* image, C* work, const C* symbol, bool per_channel, bool adjoint,
                Index channels, int threads) const {
    rows_forward(work, image, channels, threads);
    const T scale = normalisation();
    each_block(channels, threads, [&](Index at, Index block) {
      C* const data = work + at;
      const C* const s = symbol + (per_channel ? at : block * rows);
      columns<false>(data);
      for (Index i = 0; i < rows; ++i)
        data[i] = (x.cosine ? C{data[i].re * s[i].re, data[i].im * s[i].im}
                            : data[i] * (adjoint ? conjugate(s[i]) : s[i])) * scale;
      columns<true>(data);
    });
    rows_inverse(out, work, channels, threads);
  }

  struct Solve {
    DiagonalSystem<T> system;
    const C* symbol;  // null without blur
    bool per_channel;
    const T *along_rows, *along_x;  // eigenvalues of L* L, in the spectrum's order
    C* data;                        // the spectrum of w, or room for it, or null
    T* target;                      // if given: w on entry, A x on return
  };

  void solve(T* out, const T* rhs, C* work, Solve job, Index channels, int threads) const {
    job.system.normalisation = normalisation();
    rows_forward(work, rhs, channels, threads);
    if (job.target) rows_forward(job.data, job.target, channels, threads);
    each_block(channels, threads, [&](Index at, Index block) {
      C *const r = work + at, *const w = job.data ? job.data + at : nullptr;
      const C* const s = job.symbol ? job.symbol + (job.per_channel ? at : block * rows) : nullptr;
      columns<false>(r);
      if (job.target) columns<false>(w);
      x.cosine ? divide<true>(r, w, s, job, block) : divide<false>(r, w, s, job, block);
      columns<true>(r);
      if (job.target) columns<true>(w);
    });
    rows_inverse(out, work, channels, threads);
    if (job.target) rows_inverse(job.target, job.data, channels, threads);
  }

 private:
  template <class> friend class Blend;
  std::vector<Index> source_row_;

  T normalisation() const { return T(1 / (z.gain() * y.gain() * x.gain())); }

  template <bool cosine> void divide(C* r, C* w, const C* s, const Solve& job, Index block) const {
    const DiagonalSystem<T> system = job.system;
    const T* const along_x = job.along_x + block * (cosine ? 2 * W : W);
    const V left = load<V>(along_x), right = cosine ? load<V>(along_x + W) : left;
    const bool blurred = job.target;
    const T* const along_rows = job.along_rows;
    for (Index i = 0, count = rows; i < count; ++i) {
      const C symbol = s ? C{s[i].re, s[i].im} : C{}, data = w ? C{w[i].re, w[i].im} : C{};
      if constexpr (cosine) {
        const V re = system.solve(r[i].re, data.re, symbol.re, left + along_rows[i]);
        const V im = system.solve(r[i].im, data.im, symbol.im, right + along_rows[i]);
        r[i] = {re, im};
        if (blurred) w[i] = {re * symbol.re, im * symbol.im};
      } else {
        const C solved = system.solve(C{r[i].re, r[i].im}, data, symbol, left + along_rows[i]);
        r[i] = {solved.re, solved.im};
        if (blurred) w[i] = solved * symbol;
      }
    }
  }

  template <class Body> void each_block(Index channels, int threads, Body body) const {
    const Index count = channels * blocks;
    share_out(useful_threads(threads, count, channels * rows * x.n), count, [&](Index job) { body(job * rows, job % blocks); });
  }

  template <bool inverse> void columns(C* block) const {
    for (Index i = 0; i < z.n; ++i) inverse ? y.inverse(block + i * y.n) : y.forward(block + i * y.n);
    if (z.n == 1) return;
    C* const line = scratch().get<C>(z.n);
    for (Index j = 0; j < y.n; ++j) {
      for (Index i = 0; i < z.n; ++i) line[i] = block[i * y.n + j];
      inverse ? z.inverse(line) : z.forward(line);
      for (Index i = 0; i < z.n; ++i) block[i * y.n + j] = line[i];
    }
  }

  // Calls body(line, 2 W rows of the image, their first cells, how many of them exist).
  // W real rows ride in the real parts of the line, and W in the imaginary parts.
  template <class Pixel, class Spectrum, class Body>
  void each_tile(Pixel* image, Spectrum* spectrum, Index channels, int threads, Body body) const {
    const Index tiles = (rows + 2 * W - 1) / (2 * W), count = channels * tiles;
    share_out(useful_threads(threads, count, channels * rows * x.n), count, [&](Index job) {
      C* const line = scratch().get<C>(x.n + x.n / (2 * W) + 1);
      T* const spare = reinterpret_cast<T*>(line + x.n);  // stands in for rows past the last
      const Index c = job / tiles, first = job % tiles * 2 * W;
      const int present = int(std::min<Index>(2 * W, rows - first));
      if (present < 2 * W) std::fill_n(spare, x.n, T(0));
      Pixel* row[2 * W];
      for (int r = 0; r < 2 * W; ++r) row[r] = r < present ? image + (c * rows + source_row_[first + r]) * x.n : spare;
      body(line, row, spectrum + c * blocks * rows + first, present);
    });
  }

  static TV_INLINE V& part(C& cell, int half) { return half ? cell.im : cell.re; }
  static TV_INLINE V part(const C& cell, int half) { return half ? cell.im : cell.re; }

  // Whether a block has neither the first frequency nor the last, and a tile all its rows. Nothing need then be tested.
  bool is_plain(Index block, int present) const {
    return present == 2 * W && block > 0 && (block + 1) * 2 * W <= x.n;
  }

  // The part `which` of frequency k (plus W, for the DCT's second part) of the rows in `half`.
  template <bool cosine, bool plain> TV_INLINE V coefficient(const C* line, const Index* position, Index n, Index k, int half, int which) const {
    if constexpr (cosine) {
      k += which * W;
      return plain || k < n ? part(line[position[k]], half) : V{};
    } else {
      if (!plain && 2 * k > n) return V{};
      const C &a = line[position[k]], &b = line[position[plain || k ? n - k : 0]];
      return T(0.5) * (half ? (which ? b.re - a.re : a.im + b.im) : (which ? a.im - b.im : a.re + b.re));
    }
  }

  template <bool cosine, bool plain> TV_INLINE void scatter(const C* line, C* __restrict cells, Index block, int present) const {
    const Index n = x.n, *const position = x.position.data(), k = block * (cosine ? 2 * W : W);
    TV_UNROLL for (int half = 0; half < 2; ++half) TV_UNROLL for (int which = 0; which < 2; ++which) {
      V v[W];
      TV_UNROLL for (int j = 0; j < W; ++j) v[j] = coefficient<cosine, plain>(line, position, n, k + j, half, which);
      transpose(v);
      TV_UNROLL for (int r = 0; r < W; ++r)
        if (plain || half * W + r < present) part(cells[half * W + r], which) = v[r];
    }
  }

  template <bool cosine> void scatter(const C* line, C* cells, int present) const {
    for (Index block = 0; block < blocks; ++block, cells += rows)
      is_plain(block, present) ? scatter<cosine, true>(line, cells, block, present) : scatter<cosine, false>(line, cells, block, present);
  }

  template <bool cosine, bool plain> TV_INLINE void gather(C* line, const C* cells, Index block, int present) const {
    const Index n = x.n, *const position = x.position.data();
    V v[2][2][W];
    TV_UNROLL for (int half = 0; half < 2; ++half) TV_UNROLL for (int which = 0; which < 2; ++which) {
      TV_UNROLL for (int r = 0; r < W; ++r)
        v[half][which][r] = plain || half * W + r < present ? part(cells[half * W + r], which) : V{};
      transpose(v[half][which]);
    }
    TV_UNROLL for (int j = 0; j < W; ++j) {
      const Index k = block * (cosine ? 2 * W : W) + j;
      if constexpr (cosine) {
        if (plain || k < n) line[position[k]] = {v[0][0][j], v[1][0][j]};
        if (plain || k + W < n) line[position[k + W]] = {v[0][1][j], v[1][1][j]};
      } else if (!plain && (k == 0 || 2 * k == n)) {
        line[position[k]] = {v[0][0][j], v[1][0][j]};
      } else if (plain || 2 * k < n) {
        line[position[k]] = {v[0][0][j] - v[1][1][j], v[0][1][j] + v[1][0][j]};
        line[position[n - k]] = {v[0][0][j] + v[1][1][j], v[1][0][j] - v[0][1][j]};
      }
    }
  }

  template <bool cosine> void gather(C* line, const C* cells, int present) const {
    for (Index block = 0; block < blocks; ++block, cells += rows) {
      if (block + 2 < blocks)
        TV_UNROLL for (int r = 0; r < 2 * W; ++r) __builtin_prefetch(cells + 2 * rows + r);
      is_plain(block, present) ? gather<cosine, true>(line, cells, block, present) : gather<cosine, false>(line, cells, block, present);
    }
  }

  void rows_forward(C* spectrum, const T* image, Index channels, int threads) const {
    each_tile(image, spectrum, channels, threads, [&](C* line, const T** row, C* cells, int present) {
      const Index n = x.n, whole = n / W * W, *const slot = x.slot.data();
      for (int half = 0; half < 2; ++half) {
        for (Index i = 0; i < whole; i += W) {
          V v[W];
          TV_UNROLL for (int r = 0; r < W; ++r) v[r] = load<V>(row[half * W + r] + i);
          transpose(v);
          TV_UNROLL for (int j = 0; j < W; ++j) part(line[slot[i + j]], half) = v[j];
        }
        for (Index i = whole; i < n; ++i)
          for (int r = 0; r < W; ++r) part(line[slot[i]], half)[r] = row[half * W + r][i];
      }
      x.forward(line);
      x.cosine ? scatter<true>(line, cells, present) : scatter<false>(line, cells, present);
    });
  }

  void rows_inverse(T* image, const C* spectrum, Index channels, int threads) const {
    each_tile(image, spectrum, channels, threads, [&](C* line, T** row, const C* cells, int present) {
      x.cosine ? gather<true>(line, cells, present) : gather<false>(line, cells, present);
      x.inverse(line);
      const Index n = x.n, whole = n / W * W, *const slot = x.slot.data();
      for (int half = 0; half < 2; ++half) {
        for (Index i = 0; i < whole; i += W) {
          V v[W];
          TV_UNROLL for (int j = 0; j < W; ++j) v[j] = part(line[slot[i + j]], half);
          transpose(v);
          TV_UNROLL for (int r = 0; r < W; ++r) store(row[half * W + r] + i, v[r]);
        }
        for (Index i = whole; i < n; ++i)
          for (int r = 0; r < W; ++r) row[half * W + r][i] = part(line[slot[i]], half)[r];
      }
    });
  }
};

}  // namespace tv
