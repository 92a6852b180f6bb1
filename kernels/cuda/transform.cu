// What surrounds cuFFT. A DCT of any rank is Makhoul's reordering, one real FFT and one twiddle.
#include "../common/patchwork.h"
#include "../common/spectral.h"
#include "launch.cuh"

using Number = tv::Complex<Real>;

#define TV_SHAPE Index channels, Index nz, Index ny, Index nx

TV_INLINE Index slot(Index i, Index n) { return i % 2 ? n - 1 - i / 2 : i / 2; }
TV_INLINE Index negated(Index k, Index n) { return k ? n - k : 0; }

TV_KERNEL Reorder(Real* out, const Real* image, TV_SHAPE, Index back) {
  TV_FOR_EACH(i, channels * nz * ny * nx) {
    const Position p = locate(i, nz, ny, nx);
    const Index j = ((p.c * nz + slot(p.z, nz)) * ny + slot(p.y, ny)) * nx + slot(p.x, nx);
    out[back ? i : j] = image[back ? j : i];
  }
}

// `shifts` holds exp(-i pi k / 2n) for z, then y, then x. Each axis longer than 1 contributes
// shift V[k] + conj(shift) V[-k].
TV_KERNEL CosineFromFourier(Real* out, const Number* fourier, const Number* shifts, TV_SHAPE) {
  TV_FOR_EACH(i, channels * nz * ny * nx) {
    const Position p = locate(i, nz, ny, nx);
    const Number wz = shifts[p.z], wy = shifts[nz + p.y], wx = shifts[nz + ny + p.x];
    const bool stored = 2 * p.x <= nx;
    Real sum = 0;
    for (int a = 0; a < (nz > 1 ? 2 : 1); ++a)
      for (int b = 0; b < (ny > 1 ? 2 : 1); ++b) {
        // The half of the spectrum that a real FFT omits is the conjugate of the other.
        const Index z = bool(a) == stored ? negated(p.z, nz) : p.z;
        const Index y = bool(b) == stored ? negated(p.y, ny) : p.y;
        const Number v = fourier[((p.c * nz + z) * ny + y) * (nx / 2 + 1) + (stored ? p.x : nx - p.x)];
        const Number w = (a ? tv::conjugate(wz) : wz) * (b ? tv::conjugate(wy) : wy) * wx;
        sum += (w * (stored ? v : tv::conjugate(v))).re;
      }
    out[i] = nx > 1 ? 2 * sum : sum;
  }
}

// Each axis contributes conj(shift) (X[k] - i X[n - k]), where X[n] is zero.
TV_KERNEL FourierFromCosine(Number* out, const Real* cosine, const Number* shifts, TV_SHAPE) {
  TV_FOR_EACH(i, channels * nz * ny * (nx / 2 + 1)) {
    const Position p = locate(i, nz, ny, nx / 2 + 1);
    Number sum{0, 0};
    for (int a = 0; a < (p.z ? 2 : 1); ++a)
      for (int b = 0; b < (p.y ? 2 : 1); ++b) {
        const Real* row = cosine + ((p.c * nz + (a ? nz - p.z : p.z)) * ny + (b ? ny - p.y : p.y)) * nx;
        const Number v{row[p.x], p.x ? -row[nx - p.x] : Real(0)};
        sum = a && b ? sum - v : a || b ? sum - tv::times_i(v) : sum + v;
      }
    out[i] = sum * tv::conjugate(shifts[p.z] * shifts[nz + p.y] * shifts[nz + ny + p.x]);
  }
}

template <class N>
TV_INLINE void multiply(N* spectrum, const N* symbol, Index count, Index symbols, bool adjoint, Real scale) {
  TV_FOR_EACH(i, count) {
    Index rest = i;
    const N s = symbol[take(rest, symbols)];
    spectrum[i] = spectrum[i] * (adjoint ? tv::conjugate(s) : s) * scale;
  }
}

// `eigenvalues` holds those of L* L along z, then y, then x; nx counts stored frequencies.
template <class N>
TV_INLINE void solve(N* spectrum, N* data, const N* symbol, const Real* eigenvalues, TV_SHAPE, Index symbols,
                     bool blurred, tv::DiagonalSystem<Real> system) {
  TV_FOR_EACH(i, channels * nz * ny * nx) {
    const Position p = locate(i, nz, ny, nx);
    const N s = symbol ? symbol[symbols > 1 ? i : i - p.c * nz * ny * nx] : N{};
    const Real eigenvalue = eigenvalues[p.z] + eigenvalues[nz + p.y] + eigenvalues[nz + ny + p.x];
    const N solved = system.solve(spectrum[i], data ? data[i] : N{}, s, eigenvalue);
    spectrum[i] = solved;
    if (blurred) data[i] = solved * s;
  }
}

#define TV_DEFINE(Kind, N)                                                                            \
  TV_KERNEL Multiply##Kind(N* spectrum, const N* symbol, Index count, Index symbols, Index adjoint,   \
                           Real scale) {                                                              \
    multiply(spectrum, symbol, count, symbols, adjoint != 0, scale);                                  \
  }                                                                                                   \
  TV_KERNEL Solve##Kind(N* spectrum, N* data, const N* symbol, const Real* eigenvalues, TV_SHAPE,     \
                        Index symbols, Index blurred, Real identity, Real blur, Real laplacian,       \
                        Real scale) {                                                                 \
    solve(spectrum, data, symbol, eigenvalues, channels, nz, ny, nx, symbols, blurred != 0,           \
          {identity, blur, laplacian, scale});                                                        \
  }
TV_DEFINE(Cosine, Real)
TV_DEFINE(Fourier, Number)

// A blur that varies. All windows of all channels are one batch, in which the nodes of a window take turns.
struct Patchwork {
  tv::Cuts<Real> z, y, x;
  Index a, b, c;  // whose turn it is, along each axis

  TV_INLINE Patchwork(const int* table, const Real* weights, Index turn) : z{table, weights}, y(z.next()), x(y.next()) {
    c = take(turn, x.blended()), b = take(turn, y.blended()), a = turn;
  }
  TV_INLINE Position window(Index number) const { return locate(number, z.count(), y.count(), x.count()); }
  TV_INLINE Real weight(Position s, Position p) const {
    return z.weights(s.z, a)[p.z] * y.weights(s.y, b)[p.y] * x.weights(s.x, c)[p.x];
  }
};

TV_KERNEL CutWindows(Real* out, const Real* image, const int* table, const Real* weights, Index count, Index turn,
                     Index weighted) {
  const Patchwork w(table, weights, turn);
  TV_FOR_EACH(i, count) {
    const Position p = locate(i, w.z.size(), w.y.size(), w.x.size()), s = w.window(p.c);
    const Index row = (s.c * w.z.length() + w.z.in_image(s.z, p.z)) * w.y.length() + w.y.in_image(s.y, p.y);
    out[i] = image[row * w.x.length() + w.x.in_image(s.x, p.x)] * (weighted ? w.weight(s, p) : Real(1));
  }
}

// Forward, the turns add up in `out`. The adjoint takes each turn by itself.
TV_KERNEL MultiplyWindows(Number* out, const Number* spectra, const Number* symbols, const int* table, Index count,
                          Index cells, Index kinds, Index turn, Index adjoint, Real scale) {
  const Patchwork w(table, nullptr, turn);
  TV_FOR_EACH(i, count) {
    Index rest = i;
    const Index cell = take(rest, cells);
    const Position s = w.window(rest);
    const Index node = ((w.z.node(s.z) + w.a) * w.y.nodes() + w.y.node(s.y) + w.b) * w.x.nodes() + w.x.node(s.x) + w.c;
    const Number symbol = symbols[(node * kinds + (kinds > 1 ? s.c : 0)) * cells + cell];
    const Number product = spectra[i] * (adjoint ? tv::conjugate(symbol) : symbol) * scale;
    out[i] = turn && !adjoint ? out[i] + product : product;
  }
}

// Each pixel looks up the windows that hold it, so that no two threads write to one place.
TV_KERNEL PasteWindows(Real* out, const Real* windows, const int* table, const Real* weights, Index count, Index turn,
                       Index weighted) {
  const Patchwork w(table, weights, turn);
  TV_FOR_EACH(i, count) {
    const Position at = locate(i, w.z.length(), w.y.length(), w.x.length());
    Real sum = turn ? out[i] : Real(0);
    TV_LOOP for (Index band = 0; band < w.z.count() * w.y.count(); ++band) {
      Index sz = band;
      const Index sy = take(sz, w.y.count()), z = w.z.in_window(sz, at.z), y = w.y.in_window(sy, at.y);
      if (z >= w.z.size() || y >= w.y.size()) continue;
      const Real share = weighted ? w.z.weights(sz, w.a)[z] * w.y.weights(sy, w.b)[y] : Real(1);
      const Index first = (at.c * w.z.count() * w.y.count() + band) * w.x.count(), row = z * w.y.size() + y;
      TV_LOOP for (Index sx = 0; sx < w.x.count(); ++sx) {
        const Index x = w.x.in_window(sx, at.x);
        if (x >= w.x.size()) continue;
        const Real value = windows[((first + sx) * w.z.size() * w.y.size() + row) * w.x.size() + x];
        sum += share * value * (weighted ? w.x.weights(sx, w.c)[x] : Real(1));
      }
    }
    out[i] = sum;
  }
}
