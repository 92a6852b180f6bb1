// Operations that touch one element at a time. NumpyBackend specifies each of them.
#pragma once
#include "lanes.h"

namespace tv {

// The per-sample convex terms, numbered as in backends/protocol.py. NaN data is "not measured".
enum class Loss { gaussian, poisson, absolute, box };

template <class T> struct Sample {
  Loss loss;
  const T* data;
  T low, high;  // a box's ends. Data from `high` up is saturated: it says "at least this much"

  template <class V> TV_INLINE V datum(Index i, V v) const {
    const V b = load<V>(data + i);
    return b >= high ? larger(v, b) : b;
  }

  template <class V, class Step> TV_INLINE V prox(Index i, V v, Step step) const {
    if (loss == Loss::box) return clamp(v, low, high);
    const V b = datum(i, v);
    V moved;
    if (loss == Loss::gaussian) {
      moved = v + (b - v) * (step / (1 + step));
    } else if (loss == Loss::absolute) {
      moved = v + clamp(b - v, -step, step);
    } else {
      // The positive root of s^2 - (v - step) s - step b, in the form that does not cancel.
      const V half = (v - step) * T(0.5), far = root(half * half + step * b) + magnitude(half);
      moved = half < 0 ? step * b / far : far;
    }
    return b == b ? moved : v;
  }

  template <class V> TV_INLINE V value(Index i, V s) const {
    const V b = datum(i, s), tiny = splat<V>(T(1e-12));
    V cost;
    if (loss == Loss::gaussian) {
      cost = T(0.5) * (s - b) * (s - b);
    } else if (loss == Loss::absolute) {
      cost = magnitude(s - b);
    } else {
      const V mean = larger(s, tiny);
      cost = mean - b + b * Lanes<V>::logarithm(larger(b, tiny) / mean);
    }
    return b == b ? cost : V{};
  }
};

#define TV_POINTWISE(count)          \
  static constexpr int sums = count; \
  template <class V> TV_INLINE void operator()(Index i, [[maybe_unused]] Sums<V>& total) const

template <class T> struct Combine {
  Arguments<T> in;
  T *out = in.array[0], *x = in.array[1], *y = in.array[2], *z = in.array[3];
  T a = in.scalar[0], b = in.scalar[1], c = in.scalar[2];
  TV_POINTWISE(0) {
    V sum = a * load<V>(x + i);
    if (y) sum += b * load<V>(y + i);
    if (z) sum += c * load<V>(z + i);
    store(out + i, sum);
  }
};

template <class T> struct AddScaled {
  Arguments<T> in;
  T *out = in.array[0], *x = in.array[1], *y = in.array[2];
  T factor = T(*in.control);
  TV_POINTWISE(0) { store(out + i, load<V>(x + i) + factor * load<V>(y + i)); }
};

template <class T> struct Dot {
  Arguments<T> in;
  T *x = in.array[0], *y = in.array[1];
  TV_POINTWISE(1) { total.add(0, load<V>(x + i) * load<V>(y + i)); }
};

template <class T> struct Residual {
  Arguments<T> in;
  T *out = in.array[0], *x = in.array[1];
  Sample<T> term{Loss::gaussian, in.array[2], 0, in.scalar[0]};
  TV_POINTWISE(0) {
    const V s = load<V>(x + i), b = term.datum(i, s);
    store(out + i, b == b ? s - b : V{});
  }
};

template <class T> struct Product {
  Arguments<T> in;
  T *out = in.array[0], *x = in.array[1], *y = in.array[2];
  TV_POINTWISE(0) { store(out + i, load<V>(x + i) * load<V>(y + i)); }
};

template <class T> struct PoissonSlope {
  Arguments<T> in;
  T *out = in.array[0], *x = in.array[1];
  Sample<T> term{Loss::poisson, in.array[2], 0, in.scalar[0]};
  T background = in.scalar[1];
  TV_POINTWISE(1) {
    const V mean = larger(load<V>(x + i), V{}) + background, b = term.datum(i, mean);
    total.add(0, term.value(i, mean));
    store(out + i, b == b ? 1 - b / mean : V{});
  }
};

template <class T> struct LossValue {
  Arguments<T> in;
  T *x = in.array[0], *weights = in.array[2];
  Sample<T> term{Loss(int(in.scalar[0])), in.array[1], 0, in.scalar[1]};
  TV_POINTWISE(1) { total.add(0, scaled(term.value(i, load<V>(x + i)), weights, i)); }
};

template <class T> struct LossProx {
  Arguments<T> in;
  T *out = in.array[0], *x = in.array[1];
  Sample<T> term{Loss(int(in.scalar[0])), in.array[2], in.scalar[2], in.scalar[3]};
  T step = in.scalar[1];
  TV_POINTWISE(0) { store(out + i, term.prox(i, load<V>(x + i), step)); }
};

template <class T> struct LossSplit {
  Arguments<T> in;
  T *out = in.array[0], *point = in.array[1], *image = in.array[2], *weights = in.array[4];
  Sample<T> term{Loss(int(in.scalar[0])), in.array[3], 0, in.scalar[4]};
  T penalty = in.scalar[1], next_penalty = in.scalar[2], relaxation = in.scalar[3];
  T inverse = 1 / penalty, ratio = penalty / next_penalty;
  TV_POINTWISE(0) {
    if (weights) return split<V>(i, inverse * load<V>(weights + i));
    split<V>(i, inverse);
  }
  template <class V, class Step> TV_INLINE void split(Index i, Step step) const {
    V t = load<V>(point + i);
    t += relaxation * (load<V>(image + i) - term.prox(i, t, step));
    const V v = term.prox(i, t, step), u = ratio * (t - v);
    store(point + i, v + u);
    store(out + i, next_penalty * (v - u));
  }
};

// The squared slope of the chord of a camera's curve, sqrt(curve * light), between two lights.
template <class V, class T> TV_INLINE V squared_chord(T curve, V a, V b) {
  const V least = splat<V>(T(1e-6) * curve), sum = root(larger(a, least)) + root(larger(b, least));
  return curve / (sum * sum);
}

template <class T> struct AddMisfit {
  Arguments<T> in;
  T *sum = in.array[0], *x = in.array[1];
  Sample<T> term{Loss::gaussian, in.array[2], 0, in.scalar[0]};
  T curve = in.scalar[1];
  TV_POINTWISE(0) {
    const V s = load<V>(x + i), b = term.datum(i, s);
    V square = (s - b) * (s - b);
    if (curve > 0) square *= squared_chord(curve, s, b);
    store(sum + i, load<V>(sum + i) + (b == b ? square : V{}));
  }
};

template <class T> struct RobustWeights {
  Arguments<T> in;
  T *out = in.array[0], *misfit = in.array[1], *x = in.array[2], *data = in.array[3];
  T slack = in.scalar[0], halving = in.scalar[1], least = in.scalar[2], curve = in.scalar[3];
  TV_POINTWISE(0) {
    const V excess = larger(load<V>(misfit + i) - slack, V{}), b = load<V>(data + i);
    V weights = larger(halving / (halving + excess), splat<V>(least));
    if (curve > 0) weights *= squared_chord(curve, load<V>(x + i), b);
    store(out + i, b == b ? weights : V{});
  }
};

template <class T> struct DenoisingGap {
  Arguments<T> in;
  T *x = in.array[0], *data = in.array[1], *pulled = in.array[2];
  T low = in.scalar[0], high = in.scalar[1];
  TV_POINTWISE(2) {
    const V value = load<V>(x + i), given = load<V>(data + i), b = given == given ? given : value;
    const V free = b - load<V>(pulled + i);
    const V best = clamp(free, low, high);
    total.add(0, T(0.5) * (value - b) * (value - b));
    total.add(1, T(0.5) * (value - best) * (value + best - 2 * free));
  }
};

#define TV_POINTWISE_OPERATIONS(X)                                                    \
  X(Combine) X(AddScaled) X(Dot) X(Residual) X(Product) X(PoissonSlope) X(LossValue) \
  X(LossProx) X(LossSplit) X(AddMisfit) X(RobustWeights) X(DenoisingGap)

}  // namespace tv
