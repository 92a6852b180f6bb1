// Arithmetic on a "lane type" V: one number on the GPU, a SIMD vector on the CPU.
// No standard header is included, since NVRTC has none.
#pragma once

#ifdef __CUDACC__
#define TV_INLINE __device__ __forceinline__
#define TV_UNROLL _Pragma("unroll")
#define TV_LOOP _Pragma("unroll 1")
#else
#define TV_INLINE inline __attribute__((always_inline))
#ifdef __clang__
#define TV_UNROLL  // it unrolls these loops unasked, and warns where it is asked and cannot
#define TV_LOOP _Pragma("nounroll")
#else
#define TV_UNROLL _Pragma("GCC unroll 16")
#define TV_LOOP _Pragma("GCC unroll 1")
#endif
#endif

namespace tv {

// A GPU's kernels are compiled for 32 bits where the arrays allow, which saves registers.
#ifndef TV_INDEX
#define TV_INDEX long long
#endif
using Index = TV_INDEX;

template <class V> struct Lanes {
  static constexpr int count = 1;
  static TV_INLINE V load(const V* from) { return *from; }
  static TV_INLINE void store(V* to, V value) { *to = value; }
  static TV_INLINE V root(V value) { return sqrt(value); }
  static TV_INLINE V inverse_root(V value) { return 1 / sqrt(value); }
  static TV_INLINE V logarithm(V value) { return log(value); }
  using Sum = double;
  static TV_INLINE void add(Sum& sum, V value) { sum += value; }
  static TV_INLINE double total(Sum sum) { return sum; }
};

template <class V, class T> TV_INLINE V load(const T* from) { return Lanes<V>::load(from); }
template <class V, class T> TV_INLINE void store(T* to, V value) { Lanes<V>::store(to, value); }
template <class V, class T> TV_INLINE V splat(T value) { return value - V{}; }
template <class V> TV_INLINE V root(V value) { return Lanes<V>::root(value); }
template <class V> TV_INLINE V larger(V a, V b) { return a > b ? a : b; }
template <class V> TV_INLINE V smaller(V a, V b) { return a < b ? a : b; }
template <class V> TV_INLINE V magnitude(V a) { return larger(a, -a); }
template <class V, class T> TV_INLINE V at_least(V a, T least) { return a >= least ? splat<V>(T(1)) : V{}; }
template <class V, class T> TV_INLINE V clamp(V value, T low, T high) {
  return smaller(larger(value, splat<V>(low)), splat<V>(high));
}
// Times the factor at i, if there are factors.
template <class V, class T> TV_INLINE V scaled(V value, const T* factors, Index i) {
  return factors ? value * load<V>(factors + i) : value;
}

constexpr int max_sums = 3;

// Running totals, in double precision whatever V holds.
template <class V> struct Sums {
  typename Lanes<V>::Sum parts[max_sums] = {};
  TV_INLINE void add(int which, V value) { Lanes<V>::add(parts[which], value); }
  TV_INLINE double total(int which) const { return Lanes<V>::total(parts[which]); }
};

constexpr int max_arrays = 5, max_scalars = 5;

// What Python passes to an operation, in the order in which the operation names them.
template <class T> struct Arguments {
  T* array[max_arrays];
  T scalar[max_scalars];
  const double* control;  // a number that an earlier reduction left in the back end's memory
};

}  // namespace tv
