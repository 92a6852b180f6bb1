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


// PMM's step length, from the three sums of each of up to three terms.
TV_KERNEL ProjectionLength(double* length, const double* first, const double* second, const double* third,
                           Real first_penalty, Real second_penalty, Real third_penalty, Real relaxation) {
  if (threadIdx.x) return;
  double squares = 2e-300, mixed = 1e-300;
  const auto add = [&](const double* sums, double penalty) {
    if (sums) squares += penalty * (sums[0] + sums[1]), mixed += penalty * sums[2];
  };
  add(first, first_penalty), add(second, second_penalty), add(third, third_penalty);
  *length = relaxation * (1 - mixed / squares);
}
