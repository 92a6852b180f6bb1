// SIMD lane types, as wide as the instruction set that this module is compiled for.
#pragma once
#include <cmath>
#include <cstdlib>
#include <memory>
#include <new>
#ifdef __SSE2__
#include <immintrin.h>
#elif defined(__aarch64__)
#include <arm_neon.h>
#endif

namespace tv {
using std::log;
using std::sqrt;
}  // namespace tv

#include "../common/lanes.h"

namespace tv {

#ifdef __AVX2__
constexpr int vector_bytes = 32;
#else
constexpr int vector_bytes = 16;
#endif

typedef float Floats __attribute__((vector_size(vector_bytes)));
typedef double Doubles __attribute__((vector_size(vector_bytes)));

template <class T> struct VectorOf;
template <> struct VectorOf<float> { using type = Floats; };
template <> struct VectorOf<double> { using type = Doubles; };
template <class T> using Vector = typename VectorOf<T>::type;
template <class T> constexpr int width = vector_bytes / sizeof(T);

#ifdef __AVX2__
TV_INLINE Floats vector_root(Floats v) { return _mm256_sqrt_ps(v); }
TV_INLINE Doubles vector_root(Doubles v) { return _mm256_sqrt_pd(v); }
TV_INLINE Doubles widened_sum(Floats v) {
  return _mm256_cvtps_pd(_mm256_castps256_ps128(v)) + _mm256_cvtps_pd(_mm256_extractf128_ps(v, 1));
}
#else
#ifdef __SSE2__
TV_INLINE Floats vector_root(Floats v) { return _mm_sqrt_ps(v); }
TV_INLINE Doubles vector_root(Doubles v) { return _mm_sqrt_pd(v); }
#elif defined(__aarch64__)
TV_INLINE Floats vector_root(Floats v) { return Floats(vsqrtq_f32(float32x4_t(v))); }
TV_INLINE Doubles vector_root(Doubles v) { return Doubles(vsqrtq_f64(float64x2_t(v))); }
#else
template <class V> TV_INLINE V vector_root(V v) {
  for (unsigned i = 0; i < sizeof(V) / sizeof(v[0]); ++i) v[i] = sqrt(v[i]);
  return v;
}
#endif
TV_INLINE Doubles widened_sum(Floats v) { return Doubles{v[0], v[1]} + Doubles{v[2], v[3]}; }
#endif
TV_INLINE Doubles widened_sum(Doubles v) { return v; }

template <class V> TV_INLINE V vector_inverse_root(V v) { return 1 / vector_root(v); }
#ifdef __AVX2__
TV_INLINE Floats larger(Floats a, Floats b) { return _mm256_max_ps(a, b); }
TV_INLINE Floats smaller(Floats a, Floats b) { return _mm256_min_ps(a, b); }
// The estimate with one Newton step is right to 3 units in the last place, in half the time.
TV_INLINE Floats vector_inverse_root(Floats v) {
  const Floats estimate = _mm256_rsqrt_ps(v);
  return (estimate * 0.5f) * (3.0f - v * estimate * estimate);
}
#endif

TV_INLINE Doubles vector_logarithm(Doubles v) {
  for (int i = 0; i < width<double>; ++i) v[i] = log(v[i]);
  return v;
}

// For positive normal numbers: v = 2^e m with m within a factor of sqrt(2) of 1, and a series for log m.
TV_INLINE Floats vector_logarithm(Floats v) {
  typedef int Integers __attribute__((vector_size(vector_bytes)));
  const Integers exponent = (Integers(v) - 0x3f3504f3) >> 23;
  const Floats m = Floats(Integers(v) - exponent * (1 << 23)), s = (m - 1) / (m + 1), q = s * s;
  const Floats series = 2 + q * (2 / 3.f + q * (2 / 5.f + q * (2 / 7.f + q * (2 / 9.f))));
  return __builtin_convertvector(exponent, Floats) * 0.69314718f + s * series;
}

template <class V, class T> struct VectorLanes {
  static constexpr int count = width<T>;
  static TV_INLINE V load(const T* from) {
    V value;
    __builtin_memcpy(&value, from, sizeof value);
    return value;
  }
  static TV_INLINE void store(T* to, V value) { __builtin_memcpy(to, &value, sizeof value); }
  static TV_INLINE V root(V value) { return vector_root(value); }
  static TV_INLINE V inverse_root(V value) { return vector_inverse_root(value); }
  static TV_INLINE V logarithm(V value) { return vector_logarithm(value); }
  using Sum = Doubles;
  static TV_INLINE void add(Sum& sum, V value) { sum += widened_sum(value); }
  static TV_INLINE double total(Sum sum) {
    double all = 0;
    for (int i = 0; i < width<double>; ++i) all += sum[i];
    return all;
  }
};
template <> struct Lanes<Floats> : VectorLanes<Floats, float> {};
template <> struct Lanes<Doubles> : VectorLanes<Doubles, double> {};

template <class V> TV_INLINE void transpose(V (&rows)[2]) {
  const V a = rows[0], b = rows[1];
  rows[0] = V{a[0], b[0]}, rows[1] = V{a[1], b[1]};
}

template <class V> TV_INLINE void transpose(V (&rows)[4]) {
  const auto evens = [](V a, V b) { return V{a[0], b[0], a[2], b[2]}; };
  const auto odds = [](V a, V b) { return V{a[1], b[1], a[3], b[3]}; };
  const auto lows = [](V a, V b) { return V{a[0], a[1], b[0], b[1]}; };
  const auto highs = [](V a, V b) { return V{a[2], a[3], b[2], b[3]}; };
  const V a = evens(rows[0], rows[1]), b = odds(rows[0], rows[1]);
  const V c = evens(rows[2], rows[3]), d = odds(rows[2], rows[3]);
  rows[0] = lows(a, c), rows[1] = lows(b, d), rows[2] = highs(a, c), rows[3] = highs(b, d);
}

#ifdef __AVX2__
TV_INLINE void transpose(Floats (&rows)[8]) {
  Floats pairs[8], quads[8];
  TV_UNROLL for (int i = 0; i < 8; i += 2) {
    pairs[i] = _mm256_unpacklo_ps(rows[i], rows[i + 1]);
    pairs[i + 1] = _mm256_unpackhi_ps(rows[i], rows[i + 1]);
  }
  TV_UNROLL for (int i = 0; i < 8; i += 4) TV_UNROLL for (int j = 0; j < 2; ++j) {
    quads[i + 2 * j] = _mm256_shuffle_ps(pairs[i + j], pairs[i + j + 2], 0x44);
    quads[i + 2 * j + 1] = _mm256_shuffle_ps(pairs[i + j], pairs[i + j + 2], 0xEE);
  }
  TV_UNROLL for (int i = 0; i < 4; ++i) {
    rows[i] = _mm256_permute2f128_ps(quads[i], quads[i + 4], 0x20);
    rows[i + 4] = _mm256_permute2f128_ps(quads[i], quads[i + 4], 0x31);
  }
}
#endif

// GCC would load the value again for each use, and so run out of loads before multipliers.
template <class V> TV_INLINE V in_register(V value) {
#ifdef __SSE2__
  __asm__("" : "+x"(value));
#endif
  return value;
}

// A bit for each lane that does not exceed the bound.
template <class V, class T> TV_INLINE unsigned lanes_at_most(V v, T bound) {
  unsigned bits = 0;
  TV_UNROLL for (int lane = 0; lane < width<T>; ++lane) bits |= unsigned(v[lane] <= bound) << lane;
  return bits;
}
#ifdef __AVX2__
TV_INLINE unsigned lanes_at_most(Floats v, float bound) { return _mm256_movemask_ps(Floats(v <= bound)); }
#endif

// Aligned memory that is kept between calls, so that a solver's loop allocates nothing.
class Scratch {
 public:
  template <class T> T* get(Index count) {
    const std::size_t bytes = (std::size_t(count) * sizeof(T) / 64 + 1) * 64;
    if (bytes > capacity_) {
      capacity_ = 0;
      memory_.reset();
      memory_.reset(::operator new(bytes, std::align_val_t(64)));
      capacity_ = bytes;
    }
    return static_cast<T*>(memory_.get());
  }

 private:
  struct Free {
    void operator()(void* memory) const { ::operator delete(memory, std::align_val_t(64)); }
  };
  std::unique_ptr<void, Free> memory_;
  std::size_t capacity_ = 0;
};

// One for each thread, under the control of the kernel that is running.
inline Scratch& scratch() {
  static thread_local Scratch memory;
  return memory;
}

}  // namespace tv
