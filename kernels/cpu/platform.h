// All that differs between systems and processors, SIMD aside.
#pragma once
#ifndef _WIN32
#include <unistd.h>
#endif
#ifdef __x86_64__
#include <cpuid.h>
#endif

namespace tv {

#ifdef _WIN32
// Windows ends a thread under a lock that any other thread needs in order to end.
constexpr bool may_join_at_thread_exit = false;
inline int fork_mark() { return 0; }
#else
constexpr bool may_join_at_thread_exit = true;
// Changes in a forked child.
inline int fork_mark() { return int(getpid()); }
#endif

// With FMA, and with a system that saves the wide registers.
inline bool has_avx2() {
#ifdef __x86_64__
  unsigned a, b, c, d;
  constexpr unsigned needed = bit_FMA | bit_OSXSAVE | bit_AVX;
  if (!__get_cpuid(1, &a, &b, &c, &d) || (c & needed) != needed) return false;
  __asm__("xgetbv" : "=a"(a), "=d"(d) : "c"(0));
  return (a & 6) == 6 && __get_cpuid_count(7, 0, &a, &b, &c, &d) && (b & bit_AVX2);
#else
  return false;
#endif
}

}  // namespace tv
