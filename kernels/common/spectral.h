// Arithmetic on one coefficient N of a spectrum: real for the DCT, Complex for the FFT.
#pragma once
#include "lanes.h"

namespace tv {

template <class V> struct Complex {
  V re, im;
};

template <class V> TV_INLINE Complex<V> operator+(Complex<V> a, Complex<V> b) {
  return {a.re + b.re, a.im + b.im};
}
template <class V> TV_INLINE Complex<V> operator-(Complex<V> a, Complex<V> b) {
  return {a.re - b.re, a.im - b.im};
}
template <class V, class S> TV_INLINE Complex<V> operator*(Complex<V> a, Complex<S> b) {
  return {a.re * b.re - a.im * b.im, a.re * b.im + a.im * b.re};
}
template <class V, class S> TV_INLINE Complex<V> operator*(Complex<V> a, S b) {
  return {a.re * b, a.im * b};
}
template <class V> TV_INLINE Complex<V> times_i(Complex<V> a) { return {-a.im, a.re}; }
template <class V> TV_INLINE Complex<V> conjugate(Complex<V> a) { return {a.re, -a.im}; }
template <class V> TV_INLINE V conjugate(V a) { return a; }
template <class V> TV_INLINE V power(Complex<V> a) { return a.re * a.re + a.im * a.im; }
template <class V> TV_INLINE V power(V a) { return a * a; }

// The system (identity I + blur A* A + laplacian L* L) x = r + A* w.
template <class T> struct DiagonalSystem {
  T identity, blur, laplacian;
  T normalisation;  // of the inverse transform

  template <class N, class V> TV_INLINE N solve(N r, N w, N symbol, V eigenvalue) const {
    const V diagonal = identity + blur * power(symbol) + laplacian * eigenvalue;
    return (r + w * conjugate(symbol)) * (normalisation / diagonal);
  }
};

}  // namespace tv
