// A stencil operation is one launch for `visit`, and a second for `finish` if it pulls.
#include "../common/stencil.h"
#include "launch.cuh"

constexpr int D = TV_DIMS;

#define TV_GRID_PARAMETERS                                                                   \
  Real *flux, Index channels, Index nz, Index ny, Index nx, Index ez, Index ey, Index ex,    \
      Index periodic, Index joint_axes, Index joint_channels, Real hz, Real hy, Real hx
#define TV_GRID                                                                              \
  tv::Grid<Real>{channels, {nz, ny, nx}, {ez, ey, ex}, {hz, hy, hx}, periodic != 0,          \
                 joint_axes != 0, TV_JOINT && joint_channels != 0}

template <class Op>
TV_INLINE void visit_all(const Op& op, const tv::Grid<Real>& grid, Real* flux, double* partials) {
  const Index pixels = grid.pixels(), elements = pixels * grid.channels;
  tv::Sums<Real> sums;
  TV_FOR_EACH(i, grid.joint_channels ? pixels : elements) {
    const Position p = locate(i, grid.size[0], grid.size[1], grid.size[2]);
    const tv::Site<Real, D> site(grid, p.c, p.z, p.y, p.x);
    op.visit(site, tv::Flux<Real, D>{Op::pulls ? flux + i : nullptr, pixels, elements}, sums);
  }
  reduce_block<Op::sums>(sums, partials);
}

template <class Op> TV_INLINE void finish_all(const Op& op, const tv::Grid<Real>& grid, Real* flux) {
  if constexpr (Op::pulls) {
    const Index pixels = grid.pixels(), elements = pixels * grid.channels;
    TV_FOR_EACH(i, elements) {
      const Position p = locate(i, grid.size[0], grid.size[1], grid.size[2]);
      const Index position[3] = {p.z, p.y, p.x};
      const Index stride[3] = {grid.size[1] * grid.size[2], grid.size[2], 1};
      Index behind[D];
      TV_UNROLL for (int d = 0; d < D; ++d) {
        const int axis = 3 - D + d;
        behind[d] = (position[axis] ? -1 : grid.size[axis] - 1) * stride[axis];
      }
      op.finish(i, tv::Flux<Real, D>{flux + i, pixels, elements}.adjoint<Real>(behind));
    }
  }
}

#define TV_DEFINE(Op)                                                 \
  TV_KERNEL Op(TV_PARAMETERS, TV_GRID_PARAMETERS) {                   \
    visit_all(tv::Op<Real>{TV_ARGUMENTS}, TV_GRID, flux, partials);   \
  }                                                                   \
  TV_KERNEL Op##Finish(TV_PARAMETERS, TV_GRID_PARAMETERS) {           \
    finish_all(tv::Op<Real>{TV_ARGUMENTS}, TV_GRID, flux);            \
  }
TV_STENCIL_OPERATIONS(TV_DEFINE)
