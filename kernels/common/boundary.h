// Which pixel an index outside the image stands for.
#pragma once
#include "lanes.h"

namespace tv {

TV_INLINE Index wrapped(Index i, Index n) {
  const Index rest = i % n;
  return rest < 0 ? rest + n : rest;
}

TV_INLINE Index source_index(Index i, Index n, bool periodic) {
  if (i >= 0 && i < n) return i;
  if (periodic) return wrapped(i, n);
  const Index j = wrapped(i, 2 * n);
  return j < n ? j : 2 * n - 1 - j;
}

// Calls use(j) for each j in [0, padded) that reflection, after `before` pixels, fills from i.
template <class Use> TV_INLINE void each_mirror(Index i, Index n, Index before, Index padded, Use use) {
  for (Index j = wrapped(before + i, 2 * n); j < padded; j += 2 * n) use(j);
  for (Index j = wrapped(before - 1 - i, 2 * n); j < padded; j += 2 * n) use(j);
}

}  // namespace tv
