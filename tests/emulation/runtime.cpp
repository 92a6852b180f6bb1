// Runs a CUDA kernel on the CPU, a block at a time, with each waiting thread on its own stack.
//
// Kernels are compiled with -fsanitize=kernel-address, which calls the functions at the end of
// this file before every load and store. An access outside the launch's arrays is a fault; so is
// a race on shared memory, or a read of shared memory that the block has not written.
#include <ucontext.h>

#include <cstdint>
#include <cstring>
#include <vector>

#include "device.h"

Registers registers;
alignas(16) double shared_memory[48 * 1024 / 8];

namespace {

constexpr unsigned most_threads = 1024;
constexpr std::size_t stack_size = 64 * 1024;
constexpr int nobody = -1, several = -2;

struct Word {
  bool written = false;
  long epoch = -1;
  int writer = nobody, reader = nobody;
};
struct Fiber {
  ucontext_t context;
  unsigned thread;
};

char stacks[most_threads][stack_size];
Fiber fibers[most_threads], *running;
ucontext_t scheduler;
std::vector<Fiber*> waiting;
std::vector<Word> words;
const std::uintptr_t* arrays;
std::size_t array_count, shared_bytes;
void (*kernel)(const char*);
const char *slots, *fault;
unsigned started, finished;
long epoch;
bool backwards;

void fail(const char* why) {
  fault = why;
  setcontext(&scheduler);
}

// A fiber runs thread after thread until one of them stops at a barrier.
void run_threads() {
  while (started < registers.threads.x) {
    running->thread = threadIdx.x = backwards ? registers.threads.x - 1 - started : started;
    ++started;
    kernel(slots);
    ++finished;
  }
}

void run_block() {
  words.assign(shared_bytes / 4, Word{});
  waiting.clear();
  started = finished = 0, ++epoch;
  for (unsigned next = 0; started < registers.threads.x && !fault; ++next) {
    running = &fibers[next];
    getcontext(&running->context);
    running->context.uc_stack.ss_sp = stacks[next];
    running->context.uc_stack.ss_size = stack_size;
    running->context.uc_link = &scheduler;
    makecontext(&running->context, run_threads, 0);
    swapcontext(&scheduler, &running->context);
  }
  while (!waiting.empty() && !fault) {
    if (finished) fault = "a barrier that not every thread reaches";
    ++epoch;
    for (Fiber* fiber : std::exchange(waiting, {})) {
      if (fault) break;
      running = fiber, threadIdx.x = fiber->thread;
      swapcontext(&scheduler, &fiber->context);
    }
  }
}

bool within(std::uintptr_t address, std::size_t size, const void* start, std::size_t length) {
  const auto first = reinterpret_cast<std::uintptr_t>(start);
  return address >= first && address + size <= first + length;
}

void check(std::uintptr_t address, std::size_t size, bool write) {
  if (!running || within(address, size, stacks[running - fibers], stack_size)) return;
  if (within(address, size, &registers, sizeof registers)) return;
  for (std::size_t i = 0; i < array_count; ++i)
    if (address >= arrays[2 * i] && address + size <= arrays[2 * i + 1]) return;
  if (!within(address, size, shared_memory, shared_bytes)) fail("an access out of bounds");
  const int me = int(threadIdx.x);
  const std::size_t offset = address - reinterpret_cast<std::uintptr_t>(shared_memory);
  for (std::size_t i = offset / 4; i < (offset + size) / 4; ++i) {
    Word& word = words[i];
    if (word.epoch != epoch) word.epoch = epoch, word.writer = word.reader = nobody;
    const auto other = [&](int thread) { return thread != nobody && thread != me; };
    if (other(word.writer) || (write && other(word.reader))) fail("a race on shared memory");
    if (write) word.written = true, word.writer = me;
    else if (!word.written) fail("a read of unwritten shared memory");
    else word.reader = other(word.reader) ? several : me;
  }
}

}  // namespace

void __syncthreads() {
  waiting.push_back(running);
  swapcontext(&running->context, &scheduler);
}

// Returns the fault, or null. `bounds` has the first and the past-the-end address of each array.
extern "C" const char* launch(void (*entry)(const char*), const char* arguments, unsigned blocks, unsigned threads,
                              std::size_t shared, const std::uintptr_t* bounds, std::size_t count, bool reversed) {
  if (blocks < 1 || blocks > 0x7fffffffu || threads < 1 || threads > most_threads || shared > sizeof shared_memory)
    return "an invalid launch configuration";
  kernel = entry, slots = arguments, shared_bytes = shared, arrays = bounds, array_count = count;
  backwards = reversed, fault = nullptr;
  registers.blocks.x = blocks, registers.threads.x = threads;
  for (unsigned block = 0; block < blocks && !fault; ++block) {
    blockIdx.x = backwards ? blocks - 1 - block : block;
    run_block();
  }
  running = nullptr;
  return fault;
}

#define HOOKS(size)                                                                             \
  extern "C" void __asan_load##size##_noabort(std::uintptr_t at) { check(at, size, false); }    \
  extern "C" void __asan_store##size##_noabort(std::uintptr_t at) { check(at, size, true); }
HOOKS(1) HOOKS(2) HOOKS(4) HOOKS(8) HOOKS(16)
extern "C" void __asan_loadN_noabort(std::uintptr_t at, std::size_t size) { check(at, size, false); }
extern "C" void __asan_storeN_noabort(std::uintptr_t at, std::size_t size) { check(at, size, true); }
extern "C" void __asan_handle_no_return() {}
