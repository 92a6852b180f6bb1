// The CPU kernels behind a pipe, so that check.py can run them on an emulated machine.
//
// A message is a count of blocks, each with its length. The first block names the call, the second
// has its integers and the third its reals; the rest are arrays. All come back, changed or not.
#include <cstdio>
#ifdef _WIN32
#include <fcntl.h>
#include <io.h>
#endif

#include "../../kernels/cpu/blur.h"
#include "../../kernels/cpu/groups.h"
#include "../../kernels/cpu/sweep.h"
#include "../../kernels/cpu/transform.h"

using namespace tv;

struct Block {
  Index bytes = 0;
  Scratch memory;
  template <class T> T* as() { return bytes ? reinterpret_cast<T*>(memory.get<char>(bytes)) : nullptr; }
};

constexpr int threads = 3;

template <class T> void perform(const std::string& call, std::vector<Block>& blocks) {
  Index* const n = blocks[1].as<Index>();
  double* const r = blocks[2].as<double>();
  const auto a = [&](int i) { return blocks[3 + i].as<T>(); };
  const auto cells = [&](int i) { return blocks[3 + i].as<Cell<T>>(); };
  const auto shape = [&](int i) { return Shape{n[i], n[i + 1], n[i + 2], n[i + 3]}; };
  const auto groups = [&](auto use) {
    if (n[7]) return use(Groups<T, true>({{n[0], n[1], n[2]}, {n[3], n[4], n[5]}, n[6]}));
    use(Groups<T, false>({{n[0], n[1], n[2]}, {n[3], n[4], n[5]}, n[6]}));
  };
  const auto plan = [&] { return Transform<T>({n[0], n[1], n[2]}, n[3]); };
  if (call == "about") {
    n[0] = width<T>, n[1] = has_avx2();
  } else if (call == "correlate_separable") {
    correlate_separable(a(0), a(1), shape(0), a(2), n[4], a(3), n[5], n[6], n[7], threads);
  } else if (call == "correlate") {
    correlate(a(0), a(1), shape(0), a(2), shape(4), n[8], threads);
  } else if (call == "extend") {
    extend(a(0), shape(0), a(1), shape(4), shape(8), threads);
  } else if (call == "fold") {
    fold(a(0), shape(0), a(1), shape(4), shape(8), threads);
  } else if (call == "match") {
    groups([&](const auto& g) { g.match(blocks[3].as<short>(), a(1), threads); });
  } else if (call == "filter") {
    groups([&](const auto& g) { g.filter(a(0), a(1), a(2), a(3), blocks[8].as<short>(), a(4), threads); });
  } else if (call == "plan") {
    const auto made = plan();
    n[4] = made.blocks;
    std::copy_n(made.z.position.begin(), n[0], blocks[3].as<Index>());
    std::copy_n(made.y.position.begin(), n[1], blocks[4].as<Index>());
  } else if (call == "forward") {
    plan().forward(cells(0), a(1), n[4], threads);
  } else if (call == "convolve") {
    plan().convolve(a(0), a(1), cells(2), cells(3), n[5], n[6], n[4], threads);
  } else if (call == "solve") {
    plan().solve(a(0), a(1), cells(2), {{T(r[0]), T(r[1]), T(r[2]), 1}, cells(5), n[5] != 0, a(3), a(4), cells(6), a(7)},
                 n[4], threads);
  } else {
    const Arguments<T> in{{a(0), a(1), a(2), a(3), a(4)}, {T(r[0]), T(r[1]), T(r[2]), T(r[3]), T(r[4])}, r + 5};
    const Grid<T> grid{n[1], {n[2], n[3], n[4]}, {n[5], n[6], n[7]}, {T(r[6]), T(r[7]), T(r[8])},
                       n[8] != 0, n[9] != 0, n[10] != 0};
    const Totals sums = n[0] ? Operations<T>::stencil(call, in, grid, int(n[0]), threads)
                             : Operations<T>::pointwise(call, in, n[1], threads);
    std::copy(sums.begin(), sums.end(), r);
  }
}

int main() {
#ifdef _WIN32
  _setmode(0, _O_BINARY), _setmode(1, _O_BINARY);
#endif
  for (Index count; std::fread(&count, sizeof count, 1, stdin) == 1; std::fflush(stdout)) {
    std::vector<Block> blocks(count);
    for (Block& block : blocks) {
      if (std::fread(&block.bytes, sizeof block.bytes, 1, stdin) != 1) return 1;
      if (block.bytes && std::fread(block.as<char>(), block.bytes, 1, stdin) != 1) return 1;
    }
    const std::string name(blocks[0].as<char>(), blocks[0].bytes);
    // In a thread that ends, which takes its pool of workers with it.
    std::thread([&] { (name[0] == '4' ? perform<float> : perform<double>)(name.substr(1), blocks); }).join();
    for (Block& block : blocks)
      if (block.bytes) std::fwrite(block.as<char>(), block.bytes, 1, stdout);
  }
}
