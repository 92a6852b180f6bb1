// One position of the grid: its forward differences, and the TV norm and ball there.
#pragma once
#include "lanes.h"

// A GPU's compiler would unroll this at the cost of half its threads.
#ifdef __CUDACC__
#define TV_EACH_CHANNEL(c) TV_LOOP for (Index c = 0; c < group; ++c)
#else
#define TV_EACH_CHANNEL(c) for (Index c = 0; c < group; ++c)
#endif

namespace tv {

// Images are (channel, z, y, x) and fields (axis, channel, z, y, x). Missing axes have size 1.
template <class T> struct Grid {
  Index channels, size[3];
  Index extent[3];  // differences that reach beyond the extent are free of charge
  T inverse_spacing[3];
  bool periodic, joint_axes, joint_channels;

  TV_INLINE Index pixels() const { return size[0] * size[1] * size[2]; }
  TV_INLINE Index group() const { return joint_channels ? channels : 1; }
};

template <class T, int D> struct Site {
  Index at;  // into an image, in the first channel of the group
  Index pixels, elements, group;
  bool joint_axes;
  Index ahead[D];
  T slope[D];    // 1 / spacing, or 0 where a reflecting edge has no neighbour
  T counted[D];  // 1 or 0

  TV_INLINE Site(const Grid<T>& grid, Index channel, Index z, Index y, Index x)
      : at(((channel * grid.size[0] + z) * grid.size[1] + y) * grid.size[2] + x),
        pixels(grid.pixels()), elements(pixels * grid.channels), group(grid.group()),
        joint_axes(grid.joint_axes) {
    const Index position[3] = {z, y, x}, stride[3] = {grid.size[1] * grid.size[2], grid.size[2], 1};
    const bool inside = z < grid.extent[0] && y < grid.extent[1] && x < grid.extent[2];
    TV_UNROLL for (int d = 0; d < D; ++d) {
      const int axis = 3 - D + d;
      const bool last = position[axis] == grid.size[axis] - 1;
      const bool leaves = position[axis] == grid.extent[axis] - 1 && !last;
      ahead[d] = last ? -position[axis] * stride[axis] : stride[axis];
      slope[d] = last && !grid.periodic ? 0 : grid.inverse_spacing[axis];
      counted[d] = inside && !leaves ? 1 : 0;
    }
  }

  TV_INLINE Index in_field(Index c, int d) const { return at + c * pixels + d * elements; }

  template <class V> TV_INLINE V difference(const T* image, Index c, int d) const {
    const T* here = image + at + c * pixels;
    return (load<V>(here + ahead[d]) - load<V>(here)) * slope[d];
  }

  // f of the squared length of the group that each axis belongs to; read(c, d) gives a component.
  template <class V, class Read, class F> TV_INLINE void by_group(Read read, F f, V (&out)[D]) const {
    TV_UNROLL for (int d = 0; d < D; ++d) out[d] = V{};
    TV_EACH_CHANNEL(c) {
      TV_UNROLL for (int d = 0; d < D; ++d) {
        const V value = read(c, d) * counted[d];
        out[d] += value * value;
      }
    }
    if (joint_axes) {
      TV_UNROLL for (int d = 1; d < D; ++d) out[0] += out[d];
      out[0] = f(out[0]);
      TV_UNROLL for (int d = 1; d < D; ++d) out[d] = out[0];
    } else {
      TV_UNROLL for (int d = 0; d < D; ++d) out[d] = f(out[d]);
    }
  }

  template <class V, class Read> TV_INLINE V norm(Read read) const {
    V length[D];
    by_group(read, [](V square) { return root(square); }, length);
    if (!joint_axes) TV_UNROLL for (int d = 1; d < D; ++d) length[0] += length[d];
    return length[0];
  }

  // Calls use(c, d, component, its projection on the ball) for every component.
  template <class V, class Radius, class Read, class Use>
  TV_INLINE void project(Radius radius, Read read, Use use) const {
    const auto shortening = [&](V square) {
      return smaller(radius * Lanes<V>::inverse_root(square), splat<V>(T(1)));
    };
    if (group > 1) {
      V scale[D];
      by_group(read, [&](V square) { return shortening(square + T(1e-37)); }, scale);
      TV_UNROLL for (int d = 0; d < D; ++d) scale[d] *= counted[d];
      TV_EACH_CHANNEL(c) {
        TV_UNROLL for (int d = 0; d < D; ++d) {
          const V value = read(c, d);
          use(c, d, value, value * scale[d]);
        }
      }
      return;
    }
    V value[D], kept[D];
    TV_UNROLL for (int d = 0; d < D; ++d) kept[d] = (value[d] = read(0, d)) * counted[d];
    if (joint_axes && D > 1) {
      V square = kept[0] * kept[0] + T(1e-37);  // never zero
      TV_UNROLL for (int d = 1; d < D; ++d) square += kept[d] * kept[d];
      const V scale = shortening(square);
      TV_UNROLL for (int d = 0; d < D; ++d) kept[d] *= scale;
    } else {
      TV_UNROLL for (int d = 0; d < D; ++d) kept[d] = clamp(kept[d], T(-1) * radius, radius);
    }
    TV_UNROLL for (int d = 0; d < D; ++d) use(0, d, value[d], kept[d]);
  }

  template <class Use> TV_INLINE void each(Use use) const {
    TV_EACH_CHANNEL(c) TV_UNROLL for (int d = 0; d < D; ++d) use(c, d);
  }
};

// Where an operation leaves the field w whose L* it needs. It is stored times the slope, so
// that L* w is a wrapped backward difference for either boundary.
template <class T, int D> struct Flux {
  T* here;
  Index channel_stride, axis_stride;

  template <class V> TV_INLINE void put(const Site<T, D>& site, Index c, int d, V value) const {
    store(here + c * channel_stride + d * axis_stride, value * site.slope[d]);
  }

  // behind[d] is the offset to the flux one pixel back along axis d.
  template <class V> TV_INLINE V adjoint(const Index (&behind)[D]) const {
    V sum = load<V>(here + behind[0]) - load<V>(here);
    TV_UNROLL for (int d = 1; d < D; ++d) {
      const T* component = here + d * axis_stride;
      sum += load<V>(component + behind[d]) - load<V>(component);
    }
    return sum;
  }
};

}  // namespace tv
