// A block of reference patches, with compact copies of all the pixels that their groups can reach.
// The copies fit the cache, need no test for the image's edge, and have a pitch that is no power of two.
#pragma once
#include "pool.h"
// After simd.h, which pool.h includes.
#include "../common/patches.h"

namespace tv {

template <class T, bool cubes> struct PatchTile {
  using P = Patches<cubes>;
  // Patches along z, y and x. Two tiles with one between them share no pixel.
  static constexpr int most[3] = {cubes ? 4 : 1, cubes ? 6 : 24, cubes ? 16 : 32};
  static constexpr int reach[3] = {P::depth_reach, P::reach, P::reach};
  static constexpr int side(int axis) {
    return (most[axis] - 1) * P::stride + 2 * reach[axis] + (axis ? P::width : P::depth);
  }
  static constexpr int pitch = side(2), plane = side(1) * pitch;
  static constexpr int room = side(0) * plane + 4 * width<T>;  // whole vectors may be read past the end

  const P& p;
  Index first[3], count[3], origin[3];

  static Index along(const P& p, int axis) { return (p.count[axis] + most[axis] - 1) / most[axis]; }

  PatchTile(const P& patches, Index z, Index y, Index x) : p(patches), first{z * most[0], y * most[1], x * most[2]} {
    for (int axis = 0; axis < 3; ++axis) {
      count[axis] = std::min<Index>(most[axis], p.count[axis] - first[axis]);
      origin[axis] = p.corner(axis, first[axis]) - reach[axis];
    }
  }

  static constexpr int row_offset(int row) { return row / P::width * plane + row % P::width * pitch; }

  // In a copy, by code.
  static const int* displacements() {
    static const std::vector<int> table = [] {
      std::vector<int> all((2 * P::depth_reach + 1) * P::span * P::span);
      for (unsigned coded = 0; coded < all.size(); ++coded) all[coded] = int(P::displacement(coded, side(1), pitch));
      return all;
    }();
    return table.data();
  }

  // Calls use(the group's number, where its reference patch starts in a copy).
  template <class Use> void each_group(Use use) const {
    for (Index z = first[0]; z < first[0] + count[0]; ++z)
      for (Index y = first[1]; y < first[1] + count[1]; ++y)
        for (Index x = first[2]; x < first[2] + count[2]; ++x)
          use((z * p.count[1] + y) * p.count[2] + x,
              int((p.corner(0, z) - origin[0]) * plane + (p.corner(1, y) - origin[1]) * pitch + p.corner(2, x) - origin[2]));
  }

  // Calls use(place in a copy, place in the image, length) for the rows that lie in the image.
  template <class Use> void each_row(Use use) const {
    const auto begin = [&](int axis) { return std::max<Index>(-origin[axis], 0); };
    const auto end = [&](int axis) { return std::min<Index>(side(axis), p.size[axis] - origin[axis]); };
    for (Index z = begin(0); z < end(0); ++z)
      for (Index y = begin(1); y < end(1); ++y)
        use(z * plane + y * pitch + begin(2),
            ((z + origin[0]) * p.size[1] + y + origin[1]) * p.size[2] + begin(2) + origin[2], end(2) - begin(2));
  }

  void copy(T* to, const T* image, T outside) const {
    bool is_inside = true;
    for (int axis = 0; axis < 3; ++axis) is_inside &= origin[axis] >= 0 && origin[axis] + side(axis) <= p.size[axis];
    std::fill(to + (is_inside ? side(0) * plane : 0), to + room, outside);
    each_row([&](Index here, Index there, Index length) { std::copy_n(image + there, length, to + here); });
  }

  void add(T* image, const T* from) const {
    each_row([&](Index here, Index there, Index length) { add_row(image + there, from + here, length); });
  }

  static TV_INLINE void add_row(T* to, const T* from, Index length) {
    Index i = 0;
    for (; i + width<T> <= length; i += width<T>) store(to + i, load<Vector<T>>(to + i) + load<Vector<T>>(from + i));
    for (; i < length; ++i) to[i] += from[i];
  }

  // Calls use(tile) for every step-th tile along each axis, from `from`, on all threads.
  template <class Use> static void each(const P& p, const int (&from)[3], int step, int threads, Use use) {
    Index n[3];
    for (int axis = 0; axis < 3; ++axis) n[axis] = (along(p, axis) - from[axis] + step - 1) / step;
    share_out(threads, n[0] * n[1] * n[2], [&](Index job) {
      use(PatchTile(p, from[0] + job / (n[1] * n[2]) * step, from[1] + job / n[2] % n[1] * step, from[2] + job % n[2] * step));
    });
  }
};

}  // namespace tv
