// The windows in which a blur that varies is a sum of convolutions. backends/patchwork.py lays out the tables.
#pragma once
#include "lanes.h"

namespace tv {

// Along one axis. Window s begins at start(s), wraps around the image, and has `blended` nodes from node(s).
template <class T> struct Cuts {
  const int* table;
  const T* all_weights;

  TV_INLINE Index length() const { return table[0]; }
  TV_INLINE Index size() const { return table[1]; }
  TV_INLINE Index count() const { return table[2]; }
  TV_INLINE Index blended() const { return table[3]; }
  TV_INLINE Index nodes() const { return table[4]; }
  TV_INLINE Index start(Index s) const { return table[5 + s]; }
  TV_INLINE Index node(Index s) const { return table[5 + count() + s]; }
  TV_INLINE const T* weights(Index s, Index j) const { return all_weights + (s * blended() + j) * size(); }

  TV_INLINE Index in_image(Index s, Index i) const { return i + start(s) - (i + start(s) < length() ? 0 : length()); }
  // It is size() or more for a pixel that the window lacks.
  TV_INLINE Index in_window(Index s, Index i) const { return i - start(s) + (i < start(s) ? length() : 0); }
  TV_INLINE Cuts next() const { return {table + 5 + 2 * count(), weights(count(), 0)}; }
};

}  // namespace tv
