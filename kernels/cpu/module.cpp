// Python bindings. There is a module for each instruction set; backends/cpu.py picks one,
// and checks the sizes of the arrays that it passes.
#include <nanobind/nanobind.h>
#include <nanobind/ndarray.h>
#include <nanobind/stl/array.h>
#include <nanobind/stl/optional.h>
#include <nanobind/stl/string.h>
#include <nanobind/stl/tuple.h>
#include <nanobind/stl/vector.h>

#include "blend.h"
#include "blur.h"
#include "groups.h"
#include "matching.h"
#include "operations.h"
#include "transform.h"

namespace nb = nanobind;
using namespace tv;

extern const char source_digest[];  // written by CMakeLists.txt

namespace {

template <class T> struct Bindings {
  // Read-only arrays are accepted too: Python passes them as inputs alone.
  using Array = nb::ndarray<const T, nb::c_contig, nb::device::cpu>;
  using Optional = std::optional<Array>;
  using Triple = std::array<Index, 3>;
  using Plan = Transform<T>;

  static T* data(const Array& array) { return const_cast<T*>(array.data()); }
  static T* data(const Optional& array) { return array ? data(*array) : nullptr; }
  template <class A> static Cell<T>* cells(const A& array) { return reinterpret_cast<Cell<T>*>(data(array)); }
  static const Plan& plan_in(const nb::capsule& capsule) { return *static_cast<Plan*>(capsule.data()); }

  static Shape shape_of(const Array& array) {
    Shape shape{Index(array.shape(0)), 1, 1, 1};
    for (std::size_t d = 1; d < array.ndim(); ++d) shape.at(4 - array.ndim() + d) = Index(array.shape(d));
    return shape;
  }

  static Arguments<T> arguments(const std::vector<Optional>& arrays, const std::vector<double>& scalars,
                                const double* control) {
    if (arrays.size() > max_arrays || scalars.size() > max_scalars) throw nb::value_error("too many arguments");
    Arguments<T> in{{}, {}, control};
    for (std::size_t i = 0; i < arrays.size(); ++i) in.array[i] = data(arrays[i]);
    for (std::size_t i = 0; i < scalars.size(); ++i) in.scalar[i] = T(scalars[i]);
    return in;
  }

  static Totals pointwise(const std::string& name, Index count, const std::vector<Optional>& arrays,
                          const std::vector<double>& scalars, double control, int threads) {
    return Operations<T>::pointwise(name, arguments(arrays, scalars, &control), count, threads);
  }

  static Totals stencil(const std::string& name, int dims, const std::array<Index, 10>& integers,
                        const std::array<double, 3>& slopes, const std::vector<Optional>& arrays,
                        const std::vector<double>& scalars, double control, int threads) {
    const auto& n = integers;
    const Grid<T> grid{n[0], {n[1], n[2], n[3]}, {n[4], n[5], n[6]}, {T(slopes[0]), T(slopes[1]), T(slopes[2])},
                       n[7] != 0, n[8] != 0, n[9] != 0};
    return Operations<T>::stencil(name, arguments(arrays, scalars, &control), grid, dims, threads);
  }

  using Table = nb::ndarray<short, nb::c_contig, nb::device::cpu>;
  using Layout = std::array<Index, 7>;

  template <class Use> static void with_patches(const Layout& n, bool cubes, Use use) {
    if (cubes) return use(Patches<true>{{n[0], n[1], n[2]}, {n[3], n[4], n[5]}, n[6]});
    use(Patches<false>{{n[0], n[1], n[2]}, {n[3], n[4], n[5]}, n[6]});
  }

  static void define(nb::module_ m) {
    const auto unlocked = nb::call_guard<nb::gil_scoped_release>();
    m.attr("lanes") = width<T>;
    m.def("pointwise", pointwise, unlocked);
    m.def("stencil", stencil, unlocked);
    m.def("correlate_separable", [](const Array& out, const Array& image, const Array& down, const Array& across,
                                    bool periodic, int threads) {
      correlate_separable(data(out), data(image), shape_of(image), data(down), down.shape(1), data(across),
                          across.shape(1), down.shape(0) > 1, periodic, threads);
    }, unlocked);
    m.def("correlate", [](const Array& out, const Array& image, const Array& kernel, bool periodic, int threads) {
      correlate(data(out), data(image), shape_of(image), data(kernel), shape_of(kernel), periodic, threads);
    }, unlocked);
    m.def("extend", [](const Array& out, const Array& image, Triple before, int threads) {
      extend(data(out), shape_of(out), data(image), shape_of(image), {0, before[0], before[1], before[2]}, threads);
    }, unlocked);
    m.def("fold", [](const Array& out, const Array& image, Triple before, int threads) {
      fold(data(out), shape_of(out), data(image), shape_of(image), {0, before[0], before[1], before[2]}, threads);
    }, unlocked);
    m.def("match_patches", [](const Table& table, const Array& guide, const Layout& layout, bool cubes, int threads) {
      with_patches(layout, cubes, [&](auto patches) {
        Matching<T, decltype(patches)::depth != 1>::run(patches, table.data(), data(guide), threads);
      });
    }, unlocked);
    m.def("filter_groups", [](const std::array<Array, 5>& given, const Table& table, const Layout& layout, bool cubes,
                              int threads) {
      with_patches(layout, cubes, [&](auto patches) {
        const auto& [out, weights, noisy, pilot, variances] = given;
        GroupFilter<T, decltype(patches)::depth != 1>::run(patches, data(out), data(weights), data(noisy), data(pilot),
                                                table.data(), data(variances), threads);
      });
    }, unlocked);

    m.def("plan", [](Triple size, bool cosine) {
      auto* plan = new Plan(size, cosine);
      nb::capsule owner(plan, [](void* p) noexcept { delete static_cast<Plan*>(p); });
      return std::make_tuple(owner, plan->blocks, plan->z.position, plan->y.position);
    });
    m.def("forward", [](const nb::capsule& plan, const Array& out, const Array& image, int threads) {
      const Plan& transform = plan_in(plan);
      nb::gil_scoped_release release;
      transform.forward(cells(out), data(image), image.shape(0), threads);
    });
    m.def("convolve", [](const nb::capsule& plan, const Array& out, const Array& image, const Array& work,
                         const Array& symbol, bool adjoint, int threads) {
      const Plan& transform = plan_in(plan);
      nb::gil_scoped_release release;
      transform.convolve(data(out), data(image), cells(work), cells(symbol), symbol.shape(0) > 1, adjoint,
                         image.shape(0), threads);
    });
    m.def("blend", [](const nb::capsule& plan, const std::array<Array, 6>& given,
                      const nb::ndarray<const int, nb::c_contig, nb::device::cpu>& table, Index kinds, bool adjoint,
                      int threads) {
      const Plan& transform = plan_in(plan);
      nb::gil_scoped_release release;
      const auto& [out, image, symbols, weights, pixels, spectra] = given;
      Blend<T>(transform, {table.data(), data(weights)}, cells(symbols), kinds)
          .run(data(out), data(image), image.shape(0), adjoint, data(pixels), cells(spectra), int(pixels.shape(0)), threads);
    });
    m.def("solve", [](const nb::capsule& plan, const std::array<Array, 5>& given,
                      const std::array<Optional, 3>& optional, std::array<double, 3> factors, int threads) {
      const Plan& transform = plan_in(plan);
      nb::gil_scoped_release release;
      const auto& [out, rhs, work, along_rows, along_x] = given;
      const auto& [symbol, spectrum, target] = optional;
      transform.solve(data(out), data(rhs), cells(work),
                      {{T(factors[0]), T(factors[1]), T(factors[2]), 1}, cells(symbol),
                       symbol && symbol->shape(0) > 1, data(along_rows), data(along_x), cells(spectrum), data(target)},
                      rhs.shape(0), threads);
    });
  }
};

}  // namespace

#define TV_MODULE(name) NB_MODULE(name, m)

TV_MODULE(TV_MODULE_NAME) {
  m.attr("source_digest") = nb::str(source_digest);
  Bindings<float>::define(m.def_submodule("float32"));
  Bindings<double>::define(m.def_submodule("float64"));
}
