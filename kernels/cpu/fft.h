// One-dimensional transforms of a SIMD vector's worth of lines at once, in place.
//
// Filtering does not care in which order the frequencies stand. So the forward transform
// (decimation in frequency) leaves them digit-reversed, the inverse (decimation in time) takes
// them so, and nothing is ever sorted. The inverse is not normalised.
#pragma once
#include <algorithm>
#include <vector>

#include "simd.h"
// After simd.h.
#include "../common/spectral.h"

namespace tv {

template <class T> using Cell = Complex<Vector<T>>;

// exp(-2 pi i k / n)
template <class T> Complex<T> unit_root(Index k, Index n) {
  const double angle = -2 * 3.14159265358979323846 * double(k % n) / double(n);
  return {T(std::cos(angle)), T(std::sin(angle))};
}

template <class T> class Fft {
 public:
  explicit Fft(Index n) : n_(n) {
    std::vector<int> radices;
    Index rest = n;
    for (int p = 3; p <= largest_radix; p += 2)
      for (; rest % p == 0; rest /= p) radices.push_back(p);
    std::reverse(radices.begin(), radices.end());
    int twos = 0;
    for (; rest % 2 == 0; rest /= 2) ++twos;
    if (rest > 1) {
      plan_chirp();
      return;
    }
    // Radix 8 goes last, since without twiddles it fits the registers.
    if (twos == 1) radices.push_back(2), twos = 0;
    for (; twos % 3; twos -= 2) radices.push_back(4);
    radices.insert(radices.end(), twos / 3, 8);
    Index length = n;
    for (int radix : radices) {
      Stage stage{radix, length, {}, {}};
      for (Index j = 0; j < length / radix; ++j)
        for (int r = 1; r < radix; ++r) stage.twiddles.push_back(unit_root<T>(j * r, length));
      for (int r = 0; r < radix; ++r) stage.roots.push_back(unit_root<T>(r, radix));
      stages_.push_back(std::move(stage));
      length /= radix;
    }
  }

  // Where the forward transform leaves frequency k.
  Index position(Index k) const {
    if (padded_) return k;
    Index at = 0;
    for (const Stage& stage : stages_) at += k % stage.radix * (stage.length / stage.radix), k /= stage.radix;
    return at;
  }

  template <bool inverse> void run(Cell<T>* data) const {
    if (padded_) return run_chirp<inverse>(data);
    if (!stages_.empty()) descend<inverse>(data, 0);
  }

 private:
  using C = Cell<T>;
  static constexpr int largest_radix = 61;
  static constexpr Index cached_length = 16384 / sizeof(C);  // half of a small L1 cache

  struct Stage {
    int radix;
    Index length;
    std::vector<Complex<T>> twiddles, roots;
  };

  template <bool inverse> static TV_INLINE C quarter_turn(C a) {
    return inverse ? C{-a.im, a.re} : C{a.im, -a.re};
  }

  template <bool inverse> static TV_INLINE void butterfly4(C& a, C& b, C& c, C& d) {
    const C sum = a + c, difference = a - c, odd = b + d, turned = quarter_turn<inverse>(b - d);
    a = sum + odd, b = difference + turned, c = sum - odd, d = difference - turned;
  }

  // R is the radix, or 0 for an odd one that is known only at run time.
  template <int R, bool inverse>
  static TV_INLINE void butterfly(C* v, int radix, const Complex<T>* roots) {
    if constexpr (R == 2) {
      const C sum = v[0] + v[1];
      v[1] = v[0] - v[1], v[0] = sum;
    } else if constexpr (R == 4) {
      butterfly4<inverse>(v[0], v[1], v[2], v[3]);
    } else if constexpr (R == 8) {
      const T half_root = T(0.70710678118654752440);
      C even[4], odd[4];
      TV_UNROLL for (int r = 0; r < 4; ++r) even[r] = v[r] + v[r + 4], odd[r] = v[r] - v[r + 4];
      odd[1] = (odd[1] + quarter_turn<inverse>(odd[1])) * half_root;
      odd[2] = quarter_turn<inverse>(odd[2]);
      odd[3] = (quarter_turn<inverse>(odd[3]) - odd[3]) * half_root;
      butterfly4<inverse>(even[0], even[1], even[2], even[3]);
      butterfly4<inverse>(odd[0], odd[1], odd[2], odd[3]);
      TV_UNROLL for (int r = 0; r < 4; ++r) v[2 * r] = even[r], v[2 * r + 1] = odd[r];
    } else {
      // Outputs k and radix - k share their cosine part and negate their sine part.
      const int p = R ? R : radix, half = p / 2;
      C sums[(R ? R : largest_radix) / 2], differences[(R ? R : largest_radix) / 2];
      const C first = v[0];
      TV_UNROLL for (int r = 0; r < half; ++r) {
        sums[r] = v[r + 1] + v[p - 1 - r], differences[r] = v[r + 1] - v[p - 1 - r];
        v[0] = v[0] + sums[r];
      }
      const auto pair = [&](int k) __attribute__((always_inline)) {
        C cosine = first + sums[0] * roots[k].re, sine = differences[0] * roots[k].im;
        int at = k;
        _Pragma("GCC unroll 4") for (int r = 1; r < half; ++r) {
          at += at + k < p ? k : k - p;
          cosine = cosine + sums[r] * roots[at].re, sine = sine + differences[r] * roots[at].im;
        }
        v[k] = cosine - quarter_turn<inverse>(sine), v[p - k] = cosine + quarter_turn<inverse>(sine);
      };
      if constexpr (R) {
        TV_UNROLL for (int k = 1; k <= half; ++k) pair(k);
      } else {
        for (int k = 1; k <= half; ++k) pair(k);
      }
    }
  }

  template <int R, bool inverse, bool twiddled>
  static void pass(C* data, Index total, const Stage& stage) {
    const int radix = R ? R : stage.radix;
    const Index length = stage.length, stride = twiddled ? length / radix : 1;
    Complex<T> roots[R ? R : largest_radix];
    std::copy_n(stage.roots.data(), radix, roots);
    for (C* block = data; block < data + total; block += length) {
      const Complex<T>* twiddle = stage.twiddles.data();
      for (C* at = block; at < block + stride; ++at, twiddle += radix - 1) {
        C v[R ? R : largest_radix];
        _Pragma("GCC unroll 8") for (int r = 0; r < radix; ++r) {
          const C value{at[r * stride].re, at[r * stride].im};
          v[r] = inverse && twiddled && r ? value * conjugate(twiddle[r - 1]) : value;
        }
        butterfly<R, inverse>(v, radix, roots);
        _Pragma("GCC unroll 8") for (int r = 0; r < radix; ++r) {
          const C value = !inverse && twiddled && r ? v[r] * twiddle[r - 1] : v[r];
          at[r * stride].re = value.re, at[r * stride].im = value.im;
        }
      }
    }
  }

  template <int R, bool inverse> static void pass(C* data, Index total, const Stage& stage) {
    stage.length > stage.radix ? pass<R, inverse, true>(data, total, stage)
                               : pass<R, inverse, false>(data, total, stage);
  }

  template <bool inverse> static void apply(C* data, Index total, const Stage& stage) {
    switch (stage.radix) {
      case 2: return pass<2, inverse>(data, total, stage);
      case 3: return pass<3, inverse>(data, total, stage);
      case 4: return pass<4, inverse>(data, total, stage);
      case 5: return pass<5, inverse>(data, total, stage);
      case 7: return pass<7, inverse>(data, total, stage);
      case 8: return pass<8, inverse>(data, total, stage);
      default: return pass<0, inverse>(data, total, stage);
    }
  }

  // Depth first until a block fits the cache, then stage by stage.
  template <bool inverse> void descend(C* data, std::size_t level) const {
    const Stage& stage = stages_[level];
    if (stage.length <= cached_length) {
      for (std::size_t i = level; i < stages_.size(); ++i)
        apply<inverse>(data, stage.length, stages_[inverse ? stages_.size() - 1 - (i - level) : i]);
      return;
    }
    if (!inverse) apply<inverse>(data, stage.length, stage);
    for (int r = 0; r < stage.radix; ++r) descend<inverse>(data + r * (stage.length / stage.radix), level + 1);
    if (inverse) apply<inverse>(data, stage.length, stage);
  }

  // Bluestein's method, for lengths with a large prime factor: a convolution with a chirp.
  void plan_chirp() {
    Index length = 1;
    while (length < 2 * n_ - 1) length *= 2;
    for (Index eighths : {5, 6})
      if (length / 8 * eighths >= 2 * n_ - 1) {
        length = length / 8 * eighths;
        break;
      }
    padded_ = std::make_unique<Fft>(length);
    std::vector<Cell<double>> filter(length);
    for (Index k = 0; k < n_; ++k) {
      chirp_.push_back(unit_root<T>(k * k, 2 * n_));
      const auto tap = conjugate(unit_root<double>(k * k, 2 * n_)) * (1.0 / double(length));
      filter[k] = filter[(length - k) % length] = {splat<Doubles>(tap.re), splat<Doubles>(tap.im)};
    }
    Fft<double>(length).run<false>(filter.data());
    for (const auto& cell : filter) filter_.push_back({T(cell.re[0]), T(cell.im[0])});
  }

  template <bool inverse> void run_chirp(C* data) const {
    static thread_local Scratch memory;
    const Index length = Index(filter_.size());
    C* const work = memory.get<C>(length);
    for (Index k = 0; k < n_; ++k) work[k] = (inverse ? conjugate(data[k]) : data[k]) * chirp_[k];
    std::fill(work + n_, work + length, C{});
    padded_->template run<false>(work);
    for (Index k = 0; k < length; ++k) work[k] = work[k] * filter_[k];
    padded_->template run<true>(work);
    for (Index k = 0; k < n_; ++k) data[k] = inverse ? conjugate(work[k] * chirp_[k]) : work[k] * chirp_[k];
  }

  Index n_;
  std::vector<Stage> stages_;
  std::unique_ptr<Fft> padded_;
  std::vector<Complex<T>> chirp_, filter_;
};

// The FFT, or the DCT-II by Makhoul's reordering, along one axis.
template <class T> struct Axis {
  Index n;
  bool cosine;
  Fft<T> fft{n};
  std::vector<Index> slot = {};      // where sample i must stand before the forward transform
  std::vector<Index> position = {};  // where frequency k stands after it
  std::vector<Complex<T>> shift = {};

  Axis(Index length, bool is_cosine) : n(length), cosine(is_cosine) {
    for (Index i = 0; i < n; ++i) {
      slot.push_back(!cosine ? i : i % 2 ? n - 1 - i / 2 : i / 2);
      position.push_back(fft.position(i));
      if (cosine && 2 * i <= n) shift.push_back(unit_root<T>(i, 4 * n));
    }
  }

  // What inverse(forward(x)) multiplies x by.
  double gain() const { return cosine && n > 1 ? 2.0 * double(n) : double(n); }

  void forward(Cell<T>* data) const {
    if (n == 1) return;
    fft.template run<false>(data);
    if (!cosine) return;
    data[0] = data[0] * T(2);
    for (Index k = 1; 2 * k <= n; ++k) {
      Cell<T>&low = data[position[k]], &high = data[position[n - k]];
      const Cell<T> a = low * shift[k], b = high * conjugate(shift[k]);
      high = times_i(a - b), low = a + b;
    }
  }

  void inverse(Cell<T>* data) const {
    if (n == 1) return;
    for (Index k = 1; cosine && 2 * k <= n; ++k) {
      Cell<T>&low = data[position[k]], &high = data[position[n - k]];
      const Cell<T> a = low, b = times_i(high);
      high = (a + b) * shift[k], low = (a - b) * conjugate(shift[k]);
    }
    fft.template run<true>(data);
  }
};

}  // namespace tv
