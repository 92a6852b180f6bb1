// Two SIMD vectors as one lane type. A projection is a long chain of dependent instructions, and
// two chains side by side keep the processor busy.
#pragma once
#include "simd.h"

namespace tv {

template <class V> struct Pair {
  V a, b;
};

#define TV_PAIR_OPERATOR(op)                                                                                \
  template <class V> TV_INLINE Pair<V> operator op(Pair<V> x, Pair<V> y) { return {x.a op y.a, x.b op y.b}; } \
  template <class V, class T> TV_INLINE Pair<V> operator op(Pair<V> x, T y) { return {x.a op y, x.b op y}; }  \
  template <class V, class T> TV_INLINE Pair<V> operator op(T x, Pair<V> y) { return {x op y.a, x op y.b}; }  \
  template <class V, class Y> TV_INLINE void operator op##=(Pair<V>& x, Y y) { x = x op y; }
TV_PAIR_OPERATOR(+)
TV_PAIR_OPERATOR(-)
TV_PAIR_OPERATOR(*)

template <class V> TV_INLINE Pair<V> larger(Pair<V> x, Pair<V> y) { return {larger(x.a, y.a), larger(x.b, y.b)}; }
template <class V> TV_INLINE Pair<V> smaller(Pair<V> x, Pair<V> y) { return {smaller(x.a, y.a), smaller(x.b, y.b)}; }
template <class V, class T> TV_INLINE Pair<V> at_least(Pair<V> x, T y) { return {at_least(x.a, y), at_least(x.b, y)}; }

template <class V> struct Lanes<Pair<V>> : Lanes<V> {
  using One = Lanes<V>;
  template <class T> static TV_INLINE Pair<V> load(const T* from) { return {One::load(from), One::load(from + One::count)}; }
  template <class T> static TV_INLINE void store(T* to, Pair<V> x) { One::store(to, x.a), One::store(to + One::count, x.b); }
  static TV_INLINE Pair<V> root(Pair<V> x) { return {One::root(x.a), One::root(x.b)}; }
  static TV_INLINE Pair<V> inverse_root(Pair<V> x) { return {One::inverse_root(x.a), One::inverse_root(x.b)}; }
  static TV_INLINE void add(typename One::Sum& sum, Pair<V> x) { One::add(sum, x.a + x.b); }
};

}  // namespace tv
