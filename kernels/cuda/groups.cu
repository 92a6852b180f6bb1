// Block matching, a thread for each group; and the group filter, a thread for each member.
// TV_DIMS is that of a patch.
#include "../common/patches.h"
#include "launch.cuh"

using Patches = tv::Patches<TV_DIMS == 3>;
using tv::group_size;

#define TV_PATCH_PARAMETERS Index nz, Index ny, Index nx, Index cz, Index cy, Index cx, Index offset
#define TV_PATCHES Patches{{nz, ny, nx}, {cz, cy, cx}, offset}

// Sums are kept in fixed point, so that the order of the atomic additions does not show.
constexpr double unit = 17179869184.0;
using Fixed = unsigned long long;
using Signed = long long;

TV_KERNEL MatchPatches(short* table, const Real* guide, TV_PATCH_PARAMETERS) {
  const Patches p = TV_PATCHES;
  TV_FOR_EACH(group, p.groups()) {
    Index z, y, x;
    const Real* const own = guide + p.locate(group, z, y, x);
    tv::Nearest<Real> nearest(Patches::code(0, 0, 0));
    for (int dz = -Patches::depth_reach; dz <= Patches::depth_reach; ++dz)
      for (int dy = -Patches::reach; dy <= Patches::reach; ++dy)
        for (int dx = -Patches::reach; dx <= Patches::reach; ++dx) {
          if (z + dz < 0 || y + dy < 0 || x + dx < 0) continue;
          if (z + dz > p.last(0) || y + dy > p.last(1) || x + dx > p.last(2)) continue;
          const Real* const other = own + (dz * ny + dy) * nx + dx;
          Real sum = 0;
          TV_LOOP for (int row = 0; row < Patches::rows; ++row) TV_UNROLL for (int s = 0; s < Patches::width; ++s) {
            const Real difference = other[p.row_offset(row) + s] - own[p.row_offset(row) + s];
            sum += difference * difference;
          }
          nearest.offer(sum, Patches::code(dz, dy, dx));
        }
    for (int j = 0; j < group_size; ++j) table[group * group_size + j] = short(nearest.code[j]);
  }
}

// The members of a group show each other a row of their patches, or one number each, through shared memory.
struct Board {
  Real (*const shown)[block_size] = reinterpret_cast<Real(*)[block_size]>(shared_memory);
  const int me = threadIdx.x, member = me % group_size, first = me - member;

  TV_INLINE void show(const Real* values, int count) const {
    __syncthreads();  // the last values have been read
    TV_UNROLL for (int s = 0; s < count; ++s) shown[s][me] = values[s];
    __syncthreads();
  }
  TV_INLINE Real of(int other, int s = 0) const { return shown[s][first + other]; }
};

// This member's column of P' P, for the pilot P less its mean patch.
TV_INLINE void correlate(Real (&column)[group_size], const Board& board, const Patches& p, const Real* patch) {
  TV_UNROLL for (int i = 0; i < group_size; ++i) column[i] = 0;
  TV_LOOP for (int row = 0; row < Patches::rows; ++row) {
    board.show(patch + p.row_offset(row), Patches::width);
    TV_LOOP for (int s = 0; s < Patches::width; ++s) {
      Real mean = 0;
      TV_UNROLL for (int i = 0; i < group_size; ++i) mean += board.of(i, s) * Real(1.0 / group_size);
      const Real own = board.of(board.member, s) - mean;
      TV_UNROLL for (int i = 0; i < group_size; ++i) column[i] += (board.of(i, s) - mean) * own;
    }
  }
}

// Indexing by a thread's own number would move the column out of the registers.
TV_INLINE Real entry(const Real (&column)[group_size], int which) {
  Real found = 0;
  TV_UNROLL for (int i = 0; i < group_size; ++i) found = i == which ? column[i] : found;
  return found;
}

// From P' P to Theta = I + 1 1' / k - (I + P' P / noise)^-1.
TV_INLINE void ridge(Real (&column)[group_size], const Board& board, Real variance) {
  const int j = board.member;
  Real shown = entry(column, j), energy = 0;
  board.show(&shown, 1);
  TV_UNROLL for (int i = 0; i < group_size; ++i) energy += board.of(i);
  const Real scale = 1 / (tv::larger(variance * Patches::samples, energy * Real(tv::least_noise)) + Real(1e-30));
  TV_UNROLL for (int i = 0; i < group_size; ++i) column[i] = column[i] * scale + (i == j);
  // Sweeping every pivot leaves minus the inverse. The pivot's row is its column too.
  TV_LOOP for (int pivot = 0; pivot < group_size; ++pivot) {
    shown = entry(column, pivot);
    board.show(&shown, 1);
    const Real factor = (j == pivot ? -1 : shown) / board.of(pivot);
    TV_UNROLL for (int i = 0; i < group_size; ++i)
      column[i] = i == pivot ? factor : (j == pivot ? 0 : column[i]) - factor * board.of(i);
  }
  TV_UNROLL for (int i = 0; i < group_size; ++i) column[i] += Real(1.0 / group_size) + (i == j);
}

// `sums` starts at zero. For each pixel it has the weighted sum, and the weight of the patches that start there.
TV_KERNEL FilterGroups(Fixed* sums, const Real* noisy, const Real* pilot, const short* table, const Real* variances,
                       TV_PATCH_PARAMETERS) {
  const Patches p = TV_PATCHES;
  const Board board;
  const Index members = p.groups() * group_size;
  // A block's threads all take the same turns, since they wait for each other.
  TV_FOR_EACH(thread, (members + block_size - 1) / block_size * block_size) {
    Index z, y, x;
    const Index group = tv::smaller<Index>(thread / group_size, p.groups() - 1);
    const Index at = p.locate(group, z, y, x) + Patches::displacement(table[group * group_size + board.member], ny, nx);
    Real column[group_size], square = 0;
    correlate(column, board, p, pilot + at);
    ridge(column, board, variances[group]);
    TV_UNROLL for (int i = 0; i < group_size; ++i) square += column[i] * column[i];
    const Real weight = 1 / square;
    if (thread < members) atomicAdd(sums + 2 * at + 1, Fixed(Signed(weight * unit)));
    TV_LOOP for (int row = 0; row < Patches::rows; ++row) {
      const Index start = at + p.row_offset(row);
      board.show(noisy + start, Patches::width);
      TV_LOOP for (int s = 0; s < Patches::width; ++s) {
        Real mixed = 0;
        TV_UNROLL for (int i = 0; i < group_size; ++i) mixed += board.of(i, s) * column[i];
        if (thread < members) atomicAdd(sums + 2 * (start + s), Fixed(Signed(mixed * weight * unit)));
      }
    }
  }
}

TV_KERNEL Aggregate(Real* out, const Fixed* sums, TV_PATCH_PARAMETERS) {
  const Patches p = TV_PATCHES;
  TV_FOR_EACH(i, p.pixels()) {
    const Position here = locate(i, nz, ny, nx);
    Fixed weight = 0;
    TV_LOOP for (int row = 0; row < Patches::rows; ++row) TV_UNROLL for (int s = 0; s < Patches::width; ++s)
      if (row / Patches::width <= here.z && row % Patches::width <= here.y && s <= here.x)
        weight += sums[2 * (i - p.row_offset(row) - s) + 1];
    out[i] = Real(double(Signed(sums[2 * i])) / double(Signed(weight)));
  }
}
