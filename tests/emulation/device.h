// The CUDA language, as far as our kernels use it, for an ordinary C++ compiler.
#pragma once
#include <cmath>
#include <cstddef>
#include <string>
#include <type_traits>
#include <utility>

using std::log;
using std::sqrt;

struct Coordinate {
  unsigned x;
};
struct Registers {
  Coordinate thread, block, threads, blocks;
};
extern Registers registers;
extern double shared_memory[];
void __syncthreads();

// Threads take turns here, so a plain addition is atomic.
template <class T> void atomicAdd(T* to, T value) { *to += value; }

#define threadIdx registers.thread
#define blockIdx registers.block
#define blockDim registers.threads
#define gridDim registers.blocks
#define TV_KERNEL static void

// A letter for each parameter: lower case for a scalar and upper case for a pointer.
template <class T> constexpr char letter() {
  if constexpr (std::is_pointer_v<T>) {
    using Element = std::remove_cv_t<std::remove_pointer_t<T>>;
    if constexpr (std::is_class_v<Element>) return sizeof(Element) == 8 ? 'C' : 'Z';
    else if constexpr (std::is_same_v<Element, short>) return 'H';
    else if constexpr (std::is_same_v<Element, unsigned long long>) return 'Q';
    else return letter<Element>() - 'a' + 'A';
  } else {
    static_assert(std::is_floating_point_v<T> || std::is_same_v<T, long long> || std::is_same_v<T, int>);
    return std::is_same_v<T, float> ? 'f' : std::is_same_v<T, double> ? 'd' : std::is_same_v<T, int> ? 'i' : 'q';
  }
}

template <class... A> struct Signature {
  static constexpr char text[] = {letter<A>()..., 0};
};
template <class... A> const char* signature(void (*)(A...)) { return Signature<A...>::text; }

// Arguments arrive as the driver takes them: raw bytes, here in slots of eight.
template <class... A, std::size_t... I>
__attribute__((no_sanitize("kernel-address"))) void unpack(void (*kernel)(A...), const char* slots,
                                                           std::index_sequence<I...>) {
  void (*volatile checked)(A...) = kernel;  // not inlined here, where nothing is checked
  checked(*reinterpret_cast<const A*>(slots + 8 * I)...);
}
template <class... A> void unpack(void (*kernel)(A...), const char* slots) {
  unpack(kernel, slots, std::index_sequence_for<A...>{});
}

#define EXPORT(name)                                                         \
  extern "C" void run_##name(const char* slots) { unpack(name, slots); }     \
  extern "C" const char* signature_##name() { return signature(name); }
