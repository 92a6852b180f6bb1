// A blur that varies, window by window: out = Σ k ∗ (w image), or its adjoint.
#pragma once
#include <atomic>
#include <thread>

#include "transform.h"
// After transform.h.
#include "../common/patchwork.h"

namespace tv {

// The weights are a product over the axes. So a window's rows are transformed once for each node along x,
// and the other weights are applied to those spectra.
template <class T> class Blend {
 public:
  using C = Cell<T>;

  Blend(const Transform<T>& plan, Cuts<T> cuts, const C* symbols, Index kinds)
      : plan_(plan), z_(cuts), y_(z_.next()), x_(y_.next()), symbols_(symbols), kinds_(kinds) {}

  // Each of `hands` threads has two windows of `pixels`, and a spectrum more than x has nodes in a window.
  void run(T* out, const T* image, Index channels, bool adjoint, T* pixels, C* spectra, int hands, int threads) const {
    const Index windows = z_.count() * y_.count() * x_.count(), jobs = channels * windows;
    const Index plane = z_.length() * y_.length() * x_.length();
    std::atomic<Index> taken{0}, added{0};
    std::atomic<bool> failed{false};
    parallel(hands, hands, [&](int hand, Index, Index) {
      Job job{pixels + 2 * hand * area_, spectra + hand * (x_.blended() + 1) * cells_, hands > 1 ? 1 : threads};
      try {
        for (Index number; (number = taken++) < jobs;) {
          const Index window = number % windows, first = number / windows * plane;
          job.kind = number / windows % kinds_, job.x = window % x_.count();
          job.y = window / x_.count() % y_.count(), job.z = window / x_.count() / y_.count();
          adjoint ? spread(job, image + first) : gather(job, image + first);
          // Windows overlap. They are added in their order, so that a run repeats to the last bit.
          while (added != number && !failed) std::this_thread::yield();
          if (window == 0) std::fill_n(out + first, plane, T(0));
          each_run(job, [&](Index here, Index there, Index, Index n) {
            T* __restrict const to = out + first + there;
            const T* __restrict const from = job.pixels + here;
            each_lane(n, [&](auto zero, Index i) { store(to + i, like(zero, to + i) + like(zero, from + i)); });
          });
          ++added;
        }
      } catch (...) {
        failed = true;
        throw;
      }
    });
  }

 private:
  struct Job {
    T* pixels;
    C* spectra;
    int threads;
    Index kind = 0, z = 0, y = 0, x = 0;
  };

  template <class V> static TV_INLINE V like(V, const T* from) { return load<V>(from); }

  template <class Body> static TV_INLINE void each_lane(Index n, Body body) {
    Index i = 0;
    for (; i + width<T> <= n; i += width<T>) body(Vector<T>{}, i);
    for (; i < n; ++i) body(T{}, i);
  }

  // Calls body(place in the window, place in the image, column of the window, length) for each unbroken run.
  template <class Body> void each_run(const Job& job, Body body) const {
    const Index size = x_.size(), start = x_.start(job.x), before = std::min(size, x_.length() - start);
    parallel(useful_threads(job.threads, plan_.rows, area_), plan_.rows, [&](int, Index begin, Index end) {
      for (Index row = begin; row < end; ++row) {
        const Index line = z_.in_image(job.z, row / y_.size()) * y_.length() + y_.in_image(job.y, row % y_.size());
        body(row * size, line * x_.length() + start, Index(0), before);
        body(row * size + before, line * x_.length(), before, size - before);
      }
    });
  }

  // Calls body(the node's symbol in this block, weight of a row) for the nodes that share the j-th along x.
  template <class Body> void each_node(const Job& job, Index j, Index block, Body body) const {
    for (Index a = 0; a < z_.blended(); ++a)
      for (Index b = 0; b < y_.blended(); ++b) {
        const Index node = ((z_.node(job.z) + a) * y_.nodes() + y_.node(job.y) + b) * x_.nodes() + x_.node(job.x) + j;
        body(symbols_ + (node * kinds_ + job.kind) * cells_ + block * plan_.rows, z_.weights(job.z, a), y_.weights(job.y, b));
      }
  }

  template <class Body> TV_INLINE void each_row(const T* along_z, const T* along_y, Body body) const {
    for (Index i = 0, row = 0, planes = z_.size(), lines = y_.size(); i < planes; ++i)
      for (Index j = 0; j < lines; ++j) body(row++, along_z[i] * along_y[j]);
  }

  C* spare_block() const {
    static thread_local Scratch memory;
    return memory.get<C>(plan_.rows);
  }

  void gather(const Job& job, const T* image) const {
    for (Index j = 0; j < x_.blended(); ++j) {
      each_run(job, [&](Index here, Index there, Index column, Index n) {
        const T* const weights = x_.weights(job.x, j) + column;
        T* __restrict const to = job.pixels + here;
        each_lane(n, [&](auto zero, Index i) { store(to + i, like(zero, weights + i) * like(zero, image + there + i)); });
      });
      plan_.rows_forward(job.spectra + (j + 1) * cells_, job.pixels, 1, job.threads);
    }
    const T scale = plan_.normalisation();
    plan_.each_block(1, job.threads, [&](Index at, Index block) {
      C *__restrict const sum = job.spectra + at, *__restrict const part = spare_block();
      std::fill_n(sum, plan_.rows, C{});
      for (Index j = 0; j < x_.blended(); ++j)
        each_node(job, j, block, [&](const C* symbol, const T* along_z, const T* along_y) {
          const C* const rows = job.spectra + (j + 1) * cells_ + at;
          each_row(along_z, along_y, [&](Index i, T weight) { put(part[i], get(rows[i]) * (weight * scale)); });
          plan_.template columns<false>(part);
          for (Index i = 0, n = plan_.rows; i < n; ++i) put(sum[i], get(sum[i]) + get(part[i]) * get(symbol[i]));
        });
      plan_.template columns<true>(sum);
    });
    plan_.rows_inverse(job.pixels, job.spectra, 1, job.threads);
  }

  void spread(const Job& job, const T* image) const {
    each_run(job, [&](Index here, Index there, Index, Index n) { std::copy_n(image + there, n, job.pixels + here); });
    plan_.rows_forward(job.spectra, job.pixels, 1, job.threads);
    const T scale = plan_.normalisation();
    plan_.each_block(1, job.threads, [&](Index at, Index block) {
      C *__restrict const whole = job.spectra + at, *__restrict const part = spare_block();
      plan_.template columns<false>(whole);
      for (Index j = 0; j < x_.blended(); ++j) {
        C* const sum = job.spectra + (j + 1) * cells_ + at;
        std::fill_n(sum, plan_.rows, C{});
        each_node(job, j, block, [&](const C* symbol, const T* along_z, const T* along_y) {
          for (Index i = 0, n = plan_.rows; i < n; ++i) put(part[i], get(whole[i]) * conjugate(get(symbol[i])));
          plan_.template columns<true>(part);
          each_row(along_z, along_y, [&](Index i, T weight) { put(sum[i], get(sum[i]) + get(part[i]) * (weight * scale)); });
        });
      }
    });
    for (Index j = 0; j < x_.blended(); ++j) {
      plan_.rows_inverse(job.pixels + area_, job.spectra + (j + 1) * cells_, 1, job.threads);
      each_run(job, [&](Index here, Index, Index column, Index n) {
        const T *const weights = x_.weights(job.x, j) + column, *const from = job.pixels + area_ + here;
        T* __restrict const to = job.pixels + here;
        each_lane(n, [&](auto zero, Index i) {
          store(to + i, like(zero, weights + i) * like(zero, from + i) + (j ? like(zero, to + i) : zero));
        });
      });
    }
  }

  // By parts, or GCC copies a cell through the stack.
  static TV_INLINE C get(const C& cell) { return {cell.re, cell.im}; }
  static TV_INLINE void put(C& cell, C value) { cell.re = value.re, cell.im = value.im; }

  const Transform<T>& plan_;
  const Cuts<T> z_, y_, x_;
  const C* const symbols_;
  const Index kinds_;  // of symbol for each node: one, or one for each channel
  const Index area_ = plan_.rows * plan_.x.n, cells_ = plan_.rows * plan_.blocks;
};

}  // namespace tv
