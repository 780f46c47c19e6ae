// Work that several threads share.
#pragma once

#include <atomic>
#include <system_error>
#include <thread>
#include <vector>

namespace jlsd {

// Call work(task, thread) for each task, in rising order, on whichever thread is free. It must not
// throw. Threads are numbered from 0, which is the caller's.
template <class Work>
void in_parallel(int threads, size_t tasks, Work work) {
  std::atomic<size_t> next{0};
  const auto take_tasks = [&](int thread) {
    for (size_t task = next++; task < tasks; task = next++) work(task, thread);
  };
  std::vector<std::thread> others;
  others.reserve(threads);
  try {
    for (int thread = 1; thread < threads; ++thread) others.emplace_back(take_tasks, thread);
  } catch (const std::system_error&) {
    // Those that did start do all of the work.
  }
  take_tasks(0);
  for (std::thread& other : others) other.join();
}

}  // namespace jlsd
