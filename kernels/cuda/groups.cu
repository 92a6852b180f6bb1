// Block matching and the group filter, a thread for each group. TV_DIMS is that of a patch.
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

// `sums` starts at zero, and has each pixel's weighted sum and then its weight.
TV_KERNEL FilterGroups(Fixed* sums, const Real* noisy, const Real* pilot, const short* table, const Real* variances,
                       TV_PATCH_PARAMETERS) {
  const Patches p = TV_PATCHES;
  const auto within = [&](int s) { return p.row_offset(s / Patches::width) + s % Patches::width; };
  TV_FOR_EACH(group, p.groups()) {
    Index z, y, x, at[group_size];
    const Index own = p.locate(group, z, y, x);
    Real samples[Patches::samples][group_size], theta[group_size][group_size], weight[group_size];
    TV_LOOP for (int j = 0; j < group_size; ++j) {
      at[j] = own + p.displacement(table[group * group_size + j]);
      TV_LOOP for (int s = 0; s < Patches::samples; ++s) samples[s][j] = pilot[at[j] + within(s)];
    }
    tv::ridge_matrix<Real>(samples, variances[group], theta, weight);
    TV_LOOP for (int s = 0; s < Patches::samples; ++s) {
      TV_LOOP for (int j = 0; j < group_size; ++j) samples[s][j] = noisy[at[j] + within(s)];
      tv::mix(samples[s], theta, weight);
      TV_LOOP for (int j = 0; j < group_size; ++j) {
        Fixed* const pixel = sums + 2 * (at[j] + within(s));
        atomicAdd(pixel, Fixed(Signed(samples[s][j] * unit)));
        atomicAdd(pixel + 1, Fixed(Signed(weight[j] * unit)));
      }
    }
  }
}

TV_KERNEL Aggregate(Real* out, const Fixed* sums, Index count) {
  TV_FOR_EACH(i, count) out[i] = Real(double(Signed(sums[2 * i])) / double(Signed(sums[2 * i + 1])));
}
