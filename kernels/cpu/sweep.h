// Runs the pointwise and stencil operations over whole arrays.
#pragma once
#include <map>

#include "operations.h"
#include "pair.h"
#include "pool.h"
// After simd.h, which those include.
#include "../common/pointwise.h"
#include "../common/stencil.h"

namespace tv {

template <class T> void add_up(Totals& totals, int count, const Sums<Vector<T>>& wide, const Sums<T>& narrow) {
  for (int k = 0; k < count; ++k) totals[k] += wide.total(k) + narrow.total(k);
}

inline Totals add_up(const std::vector<Totals>& parts) {
  Totals totals{};
  for (const Totals& part : parts)
    for (int k = 0; k < max_sums; ++k) totals[k] += part[k];
  return totals;
}

template <class Op, class T> Totals run_pointwise(const Arguments<T>& in, Index count, int threads) {
  constexpr Index line = 64;
  threads = useful_threads(threads, count, count / 4);
  std::vector<Totals> parts(threads);
  parallel(threads, (count + line - 1) / line, [&](int thread, Index begin, Index end) {
    const Op op{in};
    Sums<Vector<T>> wide;
    Sums<T> narrow;
    Index i = begin * line;
    const Index stop = std::min(end * line, count);
    for (; i + width<T> <= stop; i += width<T>) op(i, wide);
    for (; i < stop; ++i) op(i, narrow);
    add_up<T>(parts[thread], Op::sums, wide, narrow);
  });
  return add_up(parts);
}

// One pass over memory for both stages of a stencil operation. A thread walks its slabs (rows in
// 2-D, planes in 3-D) and finishes each right after visiting it, so the flux stays in cache.
// Its first slab needs another thread's last, and is finished once all threads are through.
template <class Op, class T, int D> class Sweep {
 public:
  Sweep(const Arguments<T>& in, const Grid<T>& grid) : in_(in), grid_(grid) {}

  Totals run(int threads) {
    threads = useful_threads(threads, slabs_, grid_.pixels() * grid_.channels);
    static thread_local Scratch memory;
    T* const buffers = Op::pulls ? memory.get<T>(3 * threads * buffer_size_) : nullptr;
    const auto buffer = [&](int thread, Index step) {
      return Op::pulls ? buffers + (3 * thread + (step ? 1 + step % 2 : 0)) * buffer_size_ : nullptr;
    };
    std::vector<Totals> parts(threads);
    std::vector<T*> last(threads);
    parallel(threads, slabs_, [&](int thread, Index begin, Index end) {
      Totals totals{};
      for (Index step = 0; step < end - begin; ++step) {
        visit(begin + step, buffer(thread, step), totals);
        if (step) finish(begin + step, buffer(thread, step), buffer(thread, step - 1));
      }
      parts[thread] = totals, last[thread] = buffer(thread, end - begin - 1);
    });
    if (Op::pulls) {
      const int finishers = D == 3 ? threads : 1;
      parallel(finishers, threads, [&](int, Index begin, Index end) {
        for (int thread = int(begin); thread < end; ++thread)
          finish(slabs_ * thread / threads, buffer(thread, 0), last[(thread + threads - 1) % threads]);
      });
    }
    return add_up(parts);
  }

 private:
  using V = Vector<T>;
  static constexpr Index margin = 64 / sizeof(T);  // before each row of flux, for the wrap

  const Arguments<T>& in_;
  const Grid<T>& grid_;
  const Index nx_ = grid_.size[2], rows_ = D == 3 ? grid_.size[1] : 1;
  const Index slabs_ = D == 1 ? 1 : grid_.size[3 - D];
  const Index pitch_ = (nx_ + 2 * margin - 1) / margin * margin;
  const Index channel_stride_ = rows_ * pitch_, axis_stride_ = grid_.channels * channel_stride_;
  const Index buffer_size_ = D * axis_stride_;

  Flux<T, D> flux_at(T* buffer, Index channel, Index row, Index x) const {
    T* const here = buffer ? buffer + channel * channel_stride_ + row * pitch_ + margin + x : nullptr;
    return {here, channel_stride_, axis_stride_};
  }

  // Fixing the usual kinds of site at compile time takes every branch, and every factor of 1, out
  // of their inner loops.
  enum class Kind { isotropic, anisotropic, colour, any };

  template <Kind kind>
  __attribute__((flatten, noinline)) void visit_run(Site<T, D> site, Flux<T, D> flux, Index count,
                                                    Totals& totals) const {
    if (kind != Kind::any) {
      site.group = kind == Kind::colour ? 3 : 1, site.joint_axes = kind != Kind::anisotropic;
      TV_UNROLL for (int d = 0; d < D; ++d) {
        site.counted[d] = 1;
        if (D < 3) site.slope[d] = 1;
      }
    }
    const Op op{in_};
    Sums<V> wide;
    Sums<T> narrow;
    Sums<Pair<V>> paired;
    const auto advance = [&](Index by) {
      site.at += by, count -= by;
      if (Op::pulls) flux.here += by;
    };
    if constexpr (kind != Kind::any) {
      for (; count >= 2 * width<T>; advance(2 * width<T>)) op.visit(site, flux, paired);
      std::copy_n(paired.parts, max_sums, wide.parts);
    }
    for (; count >= width<T>; advance(width<T>)) op.visit(site, flux, wide);
    while (count > 0) op.visit(site, flux, narrow), advance(1);
    add_up<T>(totals, Op::sums, wide, narrow);
  }

  static auto loop_for(const Site<T, D>& site) {
    for (int d = 0; d < D; ++d)
      if (site.counted[d] != 1 || (D < 3 && site.slope[d] != 1)) return &Sweep::visit_run<Kind::any>;
    // Along one axis the two norms are the same, and each loop is slow to compile.
    if constexpr (D > 1)
      if (site.group == 1 && site.joint_axes) return &Sweep::visit_run<Kind::isotropic>;
    if (site.group == 1) return &Sweep::visit_run<Kind::anisotropic>;
    if constexpr (D == 2)
      if (site.group == 3 && site.joint_axes) return &Sweep::visit_run<Kind::colour>;
    return &Sweep::visit_run<Kind::any>;
  }

  void visit(Index slab, T* buffer, Totals& totals) const {
    // A site differs from its left neighbour only at these columns.
    const Index edge = grid_.extent[2];
    const Index cuts[] = {0, edge - 1, edge, std::max(edge, nx_ - 1), nx_};
    for (Index c = 0; c < grid_.channels; c += grid_.group())
      for (Index row = 0; row < rows_; ++row)
        for (int k = 0; k < 4; ++k) {
          if (cuts[k] == cuts[k + 1]) continue;
          const Site<T, D> site(grid_, c, D == 3 ? slab : 0, D == 3 ? row : slab, cuts[k]);
          (this->*loop_for(site))(site, flux_at(buffer, c, row, cuts[k]), cuts[k + 1] - cuts[k], totals);
        }
  }

  __attribute__((flatten)) void finish(Index slab, T* buffer, T* previous) const {
    if constexpr (Op::pulls) {
      const Op op{in_};
      const Index nx = nx_;
      for (Index c = 0; c < grid_.channels; ++c)
        for (Index row = 0; row < rows_; ++row) {
          Flux<T, D> flux = flux_at(buffer, c, row, 0);
          T* const along_x = flux.here + (D - 1) * axis_stride_;
          along_x[-1] = along_x[nx - 1];
          Index behind[D];
          behind[0] = previous - buffer;
          if constexpr (D == 3) behind[1] = (row ? -1 : rows_ - 1) * pitch_;
          behind[D - 1] = -1;
          const Index start = c * grid_.pixels() + (slab * rows_ + row) * nx;
          Index x = 0;
          for (; x + width<T> <= nx; x += width<T>, flux.here += width<T>)
            op.finish(start + x, flux.template adjoint<V>(behind));
          for (; x < nx; ++x, ++flux.here) op.finish(start + x, flux.template adjoint<T>(behind));
        }
    }
  }
};

template <class Op, class T>
Totals run_stencil(const Arguments<T>& in, const Grid<T>& grid, int dims, int threads) {
  if (dims == 1) return Sweep<Op, T, 1>(in, grid).run(threads);
  if (dims == 2) return Sweep<Op, T, 2>(in, grid).run(threads);
  return Sweep<Op, T, 3>(in, grid).run(threads);
}

template <class T>
Totals Operations<T>::pointwise(const std::string& name, const Arguments<T>& in, Index count, int threads) {
#define X(Op) {#Op, run_pointwise<Op<T>, T>},
  static const std::map<std::string, decltype(&run_pointwise<Dot<T>, T>)> table{TV_POINTWISE_OPERATIONS(X)};
#undef X
  return table.at(name)(in, count, threads);
}

template <class T>
Totals Operations<T>::stencil(const std::string& name, const Arguments<T>& in, const Grid<T>& grid, int dims, int threads) {
#define X(Op) {#Op, run_stencil<Op<T>, T>},
  static const std::map<std::string, decltype(&run_stencil<Gradient<T>, T>)> table{TV_STENCIL_OPERATIONS(X)};
#undef X
  return table.at(name)(in, grid, dims, threads);
}

}  // namespace tv
