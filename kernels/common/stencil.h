// Operations on L x and L* w. NumpyBackend specifies each of them.
//
// `visit` runs at every site and may put a field w into the flux. If the operation `pulls`,
// `finish` then gets L* w at every element, after the last visit that reads that element.
#pragma once
#include "site.h"

namespace tv {

#define TV_VISIT(count, pulling)                                                             \
  static constexpr int sums = count;                                                         \
  static constexpr bool pulls = pulling;                                                     \
  template <class V, int D>                                                                  \
  TV_INLINE void visit(const Site<T, D>& site, [[maybe_unused]] const Flux<T, D>& flux,      \
                       [[maybe_unused]] Sums<V>& total) const

// out = base + factor L* w, with or without a base.
#define TV_FINISH_INTO(out, base, factor)                                        \
  template <class V> TV_INLINE void finish(Index i, V pulled) const {            \
    const T* from = base;                                                        \
    store(out + i, from ? load<V>(from + i) + factor * pulled : factor * pulled); \
  }

template <class T> struct Gradient {
  Arguments<T> in;
  T *out = in.array[0], *x = in.array[1];
  TV_VISIT(0, false) {
    site.each([&](Index c, int d) {
      store(out + site.in_field(c, d), site.template difference<V>(x, c, d));
    });
  }
};

template <class T> struct GradientAdjoint {
  Arguments<T> in;
  T *field = in.array[0], *out = in.array[1];
  TV_VISIT(0, true) {
    site.each([&](Index c, int d) { flux.put(site, c, d, load<V>(field + site.in_field(c, d))); });
  }
  TV_FINISH_INTO(out, nullptr, T(1))
};

template <class T> struct Project {
  Arguments<T> in;
  T *out = in.array[0], *field = in.array[1];
  T radius = in.scalar[0];
  bool shrink = in.scalar[1] != 0;
  TV_VISIT(0, false) {
    site.template project<V>(
        radius, [&](Index c, int d) { return load<V>(field + site.in_field(c, d)); },
        [&](Index c, int d, V v, V p) { store(out + site.in_field(c, d), shrink ? v - p : p); });
  }
};

template <class T> struct Variation {
  Arguments<T> in;
  T *field = in.array[0], *x = in.array[1];
  TV_VISIT(1, false) {
    total.add(0, site.template norm<V>([&](Index c, int d) {
      return field ? load<V>(field + site.in_field(c, d)) : site.template difference<V>(x, c, d);
    }));
  }
};

template <class T> struct Assess {
  Arguments<T> in;
  T *first = in.array[0], *second = in.array[1], *out = in.array[2], *x = in.array[3];
  T radius = in.scalar[0], factor = in.scalar[1];
  TV_VISIT(2, true) {
    const auto difference = [&](Index c, int d) { return site.template difference<V>(x, c, d); };
    V paired = V{};
    site.template project<V>(
        radius,
        [&](Index c, int d) {
          const Index i = site.in_field(c, d);
          return factor * (second ? load<V>(first + i) + load<V>(second + i) : load<V>(first + i));
        },
        [&](Index c, int d, V, V p) {
          paired += p * difference(c, d);
          flux.put(site, c, d, p);
        });
    total.add(0, site.template norm<V>(difference));
    total.add(1, paired);
  }
  template <class V> TV_INLINE void finish(Index i, V pulled) const {
    if (out) store(out + i, pulled);
  }
};

template <class T> struct Ascend {
  Arguments<T> in;
  T *dual = in.array[0], *lead = in.array[1], *out = in.array[2], *x = in.array[3];
  T radius = in.scalar[0], step = in.scalar[1], momentum = in.scalar[2];
  TV_VISIT(0, true) {
    const T* from = lead ? lead : dual;
    site.template project<V>(
        radius,
        [&](Index c, int d) {
          return load<V>(from + site.in_field(c, d)) + step * site.template difference<V>(x, c, d);
        },
        [&](Index c, int d, V, V p) {
          const Index i = site.in_field(c, d);
          const V pushed = lead ? p + momentum * (p - load<V>(dual + i)) : p;
          store(dual + i, p);
          if (lead) store(lead + i, pushed);
          flux.put(site, c, d, pushed);
        });
  }
  TV_FINISH_INTO(out, nullptr, T(1))
};

template <class T> struct PrimalDual {
  Arguments<T> in;
  T *dual = in.array[0], *x = in.array[1], *lead = in.array[2], *data = in.array[3];
  T radius = in.scalar[0], dual_step = in.scalar[1], momentum = in.scalar[3];
  T share = in.scalar[2] / (1 + in.scalar[2]);
  TV_VISIT(0, true) {
    site.template project<V>(
        radius,
        [&](Index c, int d) {
          return load<V>(dual + site.in_field(c, d)) +
                 dual_step * site.template difference<V>(lead, c, d);
        },
        [&](Index c, int d, V, V p) {
          store(dual + site.in_field(c, d), p);
          flux.put(site, c, d, p);
        });
  }
  template <class V> TV_INLINE void finish(Index i, V pulled) const {
    const V old = load<V>(x + i), misfit = load<V>(data + i) - old;
    const V change = share * ((misfit == misfit ? misfit : V{}) - pulled);
    store(x + i, old + change);
    store(lead + i, old + (1 + momentum) * change);
  }
};

template <class T> struct Split {
  Arguments<T> in;
  T *point = in.array[0], *out = in.array[1], *x = in.array[2], *base = in.array[3];
  T* factors = in.array[4];
  T next_penalty = in.scalar[2], relaxation = in.scalar[3];
  T usual = in.scalar[0] / in.scalar[1], ratio = in.scalar[1] / next_penalty;
  TV_VISIT(0, true) {
    const V radius = scaled(splat<V>(usual), factors, site.at);
    const auto read = [&](Index c, int d) { return load<V>(point + site.in_field(c, d)); };
    site.template project<V>(radius, read, [&](Index c, int d, V t, V u) {
      store(point + site.in_field(c, d),
            t + relaxation * (site.template difference<V>(x, c, d) - (t - u)));
    });
    site.template project<V>(radius, read, [&](Index c, int d, V t, V u) {
      store(point + site.in_field(c, d), t - u + ratio * u);
      flux.put(site, c, d, t - u - ratio * u);
    });
  }
  TV_FINISH_INTO(out, base, next_penalty)
};

// PMM's v = shrink(z + w) is cheaper to compute again than to store.
template <class V, class T, int D, class Use>
TV_INLINE void with_shrunk(const Site<T, D>& site, const T* z, const T* w, T radius, Use use) {
  site.template project<V>(
      radius,
      [&](Index c, int d) {
        return load<V>(z + site.in_field(c, d)) + load<V>(w + site.in_field(c, d));
      },
      [&](Index c, int d, V sum, V p) { use(c, d, site.in_field(c, d), sum - p); });
}

template <class T> struct ProjectivePull {
  Arguments<T> in;
  T *z = in.array[0], *w = in.array[1], *out = in.array[2], *base = in.array[3];
  T penalty = in.scalar[1], radius = in.scalar[0] / penalty;
  TV_VISIT(0, true) {
    with_shrunk<V>(site, z, w, radius,
                   [&](Index c, int d, Index i, V v) { flux.put(site, c, d, v - load<V>(z + i)); });
  }
  TV_FINISH_INTO(out, base, penalty)
};

template <class T> struct ProjectiveSums {
  Arguments<T> in;
  T *z = in.array[0], *w = in.array[1], *x = in.array[2];
  T radius = in.scalar[0];
  TV_VISIT(3, false) {
    V primal = V{}, dual = V{}, mixed = V{};
    with_shrunk<V>(site, z, w, radius, [&](Index c, int d, Index i, V v) {
      const V image = site.template difference<V>(x, c, d);
      const V r = image - v, s = image - load<V>(w + i);
      primal += r * r, dual += s * s, mixed += r * s;
    });
    total.add(0, primal), total.add(1, dual), total.add(2, mixed);
  }
};

template <class T> struct ProjectiveUpdate {
  Arguments<T> in;
  T *z = in.array[0], *w = in.array[1], *x = in.array[2];
  T radius = in.scalar[0], ratio = in.scalar[1], length = T(*in.control);
  TV_VISIT(0, false) {
    with_shrunk<V>(site, z, w, radius, [&](Index c, int d, Index i, V v) {
      const V image = site.template difference<V>(x, c, d), old = load<V>(w + i);
      store(z + i, ratio * (load<V>(z + i) + length * (image - v)));
      store(w + i, old + length * (image - old));
    });
  }
};

template <class T> struct KeepEdges {
  Arguments<T> in;
  T *out = in.array[0], *x = in.array[1];
  T threshold = in.scalar[0], factor = in.scalar[1];
  TV_VISIT(0, true) {
    const auto difference = [&](Index c, int d) { return site.template difference<V>(x, c, d); };
    V kept[D];
    site.by_group(difference, [&](V square) { return at_least(square, threshold * threshold); }, kept);
    site.each([&](Index c, int d) { flux.put(site, c, d, difference(c, d) * kept[d] * site.counted[d]); });
  }
  TV_FINISH_INTO(out, nullptr, factor)
};

template <class T> struct Roughness {
  Arguments<T> in;
  T *out = in.array[0], *u = in.array[1], *slope = in.array[2];
  T weight = in.scalar[0];
  TV_VISIT(1, true) {
    V squares = V{};
    site.each([&](Index c, int d) {
      const V difference = site.template difference<V>(u, c, d) * site.counted[d];
      squares += difference * difference;
      flux.put(site, c, d, difference);
    });
    total.add(0, squares);
  }
  template <class V> TV_INLINE void finish(Index i, V pulled) const {
    store(out + i, 2 * (load<V>(u + i) * load<V>(slope + i) + weight * pulled));
  }
};

#define TV_STENCIL_OPERATIONS(X)                                                                 \
  X(Gradient) X(GradientAdjoint) X(Project) X(Variation) X(Assess) X(Ascend) X(PrimalDual)       \
  X(Split) X(ProjectivePull) X(ProjectiveSums) X(ProjectiveUpdate) X(KeepEdges) X(Roughness)

}  // namespace tv
