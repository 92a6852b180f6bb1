#include "../common/pointwise.h"
#include "launch.cuh"

#define TV_DEFINE(Op)                                        \
  TV_KERNEL Op(TV_PARAMETERS, Index count) {                 \
    const tv::Op<Real> op{TV_ARGUMENTS};                     \
    tv::Sums<Real> sums;                                     \
    TV_FOR_EACH(i, count) op(i, sums);                       \
    reduce_block<tv::Op<Real>::sums>(sums, partials);        \
  }
TV_POINTWISE_OPERATIONS(TV_DEFINE)

// Block k adds up the partials of sum k.
TV_KERNEL AddPartials(double* totals, const double* partials, Index count) {
  tv::Sums<Real> sums;
  for (Index i = threadIdx.x; i < count; i += block_size) sums.parts[0] += partials[blockIdx.x * count + i];
  reduce_block<1>(sums, totals);
}
