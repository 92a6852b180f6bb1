// The operations by name. sweep.h, which defines them, is compiled apart for each type, since it is most of the build.
#pragma once
#include <array>
#include <string>

#include "simd.h"
// After simd.h.
#include "../common/site.h"

namespace tv {

using Totals = std::array<double, max_sums>;

template <class T> struct Operations {
  static Totals pointwise(const std::string& name, const Arguments<T>& in, Index count, int threads);
  static Totals stencil(const std::string& name, const Arguments<T>& in, const Grid<T>& grid, int dims, int threads);
};

}  // namespace tv
