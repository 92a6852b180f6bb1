// Worker threads. Each calling thread owns a pool, so callers never wait for one another,
// and a forked child starts a new one. OpenMP gives neither guarantee.
#pragma once
#include <algorithm>
#include <atomic>
#include <chrono>
#include <condition_variable>
#include <exception>
#include <functional>
#include <mutex>
#include <thread>
#include <utility>
#include <vector>

#include "platform.h"
#include "simd.h"

namespace tv {

// Converged iterates decay into subnormal numbers, which some CPUs handle 100 times slower.
struct FlushSubnormals {
#ifdef __SSE2__
  unsigned saved = _mm_getcsr();
  FlushSubnormals() { _mm_setcsr(saved | 0x8040); }
  ~FlushSubnormals() { _mm_setcsr(saved); }
#endif
};

class Pool {
 public:
  const int process = fork_mark();

  // The workers end in their own time, so the pool must outlive them.
  void dismiss() { announce([&] { stopping_ = true; }); }

  ~Pool() {
    dismiss();
    for (auto& worker : workers_) worker.join();
  }

  void run(int count, const std::function<void(int)>& task) {
    while (int(workers_.size()) < count - 1) workers_.emplace_back([this] { serve(); });
    task_ = &task, count_ = count, unfinished_ = count;
    announce([&] { unclaimed_ = count - 1; });
    perform(0);
    // The caller takes what no worker has claimed, so a descheduled worker delays nothing.
    while (claim()) {}
    for (int spins = 0; unfinished_ > 0; ++spins) relax(spins);
    if (failure_) std::rethrow_exception(std::exchange(failure_, nullptr));
  }

 private:
  static void relax(int spins) {
#ifdef __SSE2__
    if (spins % 256 != 255) return _mm_pause();
#endif
    (void)spins, std::this_thread::yield();
  }

  template <class Change> void announce(Change change) {
    { std::lock_guard<std::mutex> lock(mutex_); change(); }
    wake_.notify_all();
  }

  void perform(int index) {
    try {
      (*task_)(index);
    } catch (...) {
      std::lock_guard<std::mutex> lock(mutex_);
      failure_ = std::current_exception();
    }
    --unfinished_;
  }

  bool claim() {
    int left = unclaimed_;
    while (left > 0 && !unclaimed_.compare_exchange_weak(left, left - 1)) {}
    if (left > 0) perform(count_ - left);
    return left > 0;
  }

  void serve() {
    using Clock = std::chrono::steady_clock;
    // Waking costs more than the pause between two kernels of a step, so spin through that.
    const auto patience = std::chrono::microseconds(300);
    while (!stopping_) {
      const auto deadline = Clock::now() + patience;
      for (int spins = 0; unclaimed_ == 0 && Clock::now() < deadline; ++spins) relax(spins);
      if (claim()) continue;
      if (Clock::now() < deadline) continue;
      std::unique_lock<std::mutex> lock(mutex_);
      wake_.wait(lock, [&] { return unclaimed_ > 0 || stopping_; });
    }
  }

  std::vector<std::thread> workers_;
  std::mutex mutex_;
  std::condition_variable wake_;
  const std::function<void(int)>* task_ = nullptr;
  int count_ = 0;
  std::atomic<int> unclaimed_{0}, unfinished_{0};
  std::atomic<bool> stopping_{false};
  std::exception_ptr failure_;
};

inline Pool& own_pool() {
  // After a fork the parent's threads are gone: its pool can be neither used nor destroyed.
  struct Owner {
    Pool* pool = nullptr;
    bool usable() const { return pool && pool->process == fork_mark(); }
    ~Owner() {
      if (usable()) may_join_at_thread_exit ? delete pool : pool->dismiss();
    }
  };
  static thread_local Owner owner;
  if (!owner.usable()) owner.pool = new Pool;
  return *owner.pool;
}

// How many threads `elements` elements in `parts` indivisible parts can keep busy.
inline int useful_threads(int threads, Index parts, Index elements) {
  return int(std::max<Index>(1, std::min<Index>({threads, parts, elements / 8192})));
}

// Calls body(thread, begin, end) for `threads` even shares of [0, count).
template <class Body> void parallel(int threads, Index count, Body body) {
  const auto task = [&](int thread) {
    [[maybe_unused]] FlushSubnormals guard;
    body(thread, count * thread / threads, count * (thread + 1) / threads);
  };
  if (threads == 1) return task(0);
  own_pool().run(threads, std::cref(task));
}

// Calls body(job) for each of [0, count). A thread works through its own even share, whose data it is
// likely to hold in cache, and then helps the others. So a slow core holds up no one.
template <class Body> void share_out(int threads, Index count, Body body) {
  struct alignas(64) Share {
    std::atomic<Index> taken{0};
  };
  threads = int(std::clamp<Index>(count, 1, threads));
  std::vector<Share> shares(threads);
  parallel(threads, count, [&](int thread, Index, Index) {
    for (int turn = 0; turn < threads; ++turn) {
      const int owner = (thread + turn) % threads;
      const Index begin = count * owner / threads, end = count * (owner + 1) / threads;
      for (Index job; (job = begin + shares[owner].taken++) < end;) body(job);
    }
  });
}

}  // namespace tv
