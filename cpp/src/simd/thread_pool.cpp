#include "simd/thread_pool.hpp"

#include <unistd.h>

#include <algorithm>
#include <string>
#include <utility>

#ifdef __linux__
#include <sched.h>
#endif

#include "wambte/error.hpp"

namespace wambte {
namespace {

using Clock = std::chrono::steady_clock;
constexpr auto kPollInterval = std::chrono::milliseconds(50);
constexpr int kMostThreads = 1024;

// A stage of one view ends within a task's length, and a thread that sleeps through that is slow to wake.
template <class Ready>
void spin_briefly(Ready ready) {
  const auto until = Clock::now() + std::chrono::milliseconds(2);
  while (!ready() && Clock::now() < until) std::this_thread::yield();
}

}  // namespace

int available_threads() {
#ifdef __linux__
  cpu_set_t set;
  if (sched_getaffinity(0, sizeof set, &set) == 0) return std::max(1, CPU_COUNT(&set));
#endif
  return std::max(1, static_cast<int>(std::thread::hardware_concurrency()));
}

void Executor::run(std::size_t count, const Task& task) const {
  if (worker_ < 0) return pool_->run(count, task);
  for (std::size_t i = 0; i < count; ++i) {
    pool_->checkpoint(worker_);
    task(i, *this);
  }
}

void Executor::checkpoint() const { pool_->checkpoint(worker()); }

int Executor::threads() const { return worker_ < 0 ? pool_->threads() : 1; }

ThreadPool::ThreadPool(int threads) : threads_(threads == 0 ? available_threads() : threads) {
  if (threads < 0 || threads > kMostThreads) {
    throw InputError("threads is " + std::to_string(threads) + "; give 1 to " + std::to_string(kMostThreads) +
                     ", or 0 for all processors");
  }
  start();
}

void ThreadPool::start() {
  crew_ = std::make_unique<Crew>();
  crew_->process = getpid();
  task_ = nullptr;
  busy_ = 0;
  try {
    for (int worker = 1; worker < threads_; ++worker)
      crew_->helpers.emplace_back([this, worker] { serve(worker); });
  } catch (...) {
    stop();
    throw;
  }
}

ThreadPool::~ThreadPool() { stop(); }

void ThreadPool::stop() {
  if (!crew_ || crew_->process != getpid()) {
    [[maybe_unused]] const Crew* abandoned = crew_.release();
    return;
  }
  {
    const std::lock_guard lock(crew_->mutex);
    crew_->stopping = true;
    ++round_;
  }
  crew_->wake.notify_all();
  for (std::thread& helper : crew_->helpers) helper.join();
  crew_.reset();
}

Executor ThreadPool::executor(Poll poll) {
  if (!crew_ || crew_->process != getpid()) {
    stop();
    start();
  }
  poll_ = std::move(poll);
  last_poll_ = {};
  failed_ = false;
  return {this, -1};
}

void ThreadPool::checkpoint(int worker) {
  if (failed_) throw Cancelled();  // Unwinds this task; the first error is the one that the caller sees.
  if (worker != 0 || !poll_ || Clock::now() - last_poll_ < kPollInterval) return;
  last_poll_ = Clock::now();
  poll_();
}

void ThreadPool::fail() {
  const std::lock_guard lock(crew_->mutex);
  if (!error_) error_ = std::current_exception();
  failed_ = true;
}

void ThreadPool::drain(int worker) {
  const Executor inner(this, worker);
  try {
    for (std::size_t i = next_++; i < count_; i = next_++) {
      checkpoint(worker);
      (*task_)(i, inner);
    }
  } catch (...) {
    fail();
  }
}

void ThreadPool::serve(int worker) {
  for (std::size_t seen = 0;;) {
    spin_briefly([&] { return round_ != seen; });
    {
      std::unique_lock lock(crew_->mutex);
      crew_->wake.wait(lock, [&] { return round_ != seen; });
      if (crew_->stopping) return;
      seen = round_;
      if (task_ == nullptr) continue;  // The others finished this round first.
      ++busy_;
    }
    drain(worker);
    const std::lock_guard lock(crew_->mutex);
    if (--busy_ == 0) crew_->done.notify_one();
  }
}

void ThreadPool::run(std::size_t count, const Executor::Task& task) {
  {
    const std::lock_guard lock(crew_->mutex);
    task_ = &task;
    count_ = count;
    next_ = 0;
    failed_ = false;
    if (count > 1) ++round_;
  }
  if (count > 1) crew_->wake.notify_all();
  drain(0);
  if (crew_->process != getpid())
    throw InputError("a callback forked the process and returned in the child, which cannot finish the work");
  spin_briefly([&] { return busy_ == 0; });
  std::unique_lock lock(crew_->mutex);
  while (!crew_->done.wait_for(lock, kPollInterval, [&] { return busy_ == 0; })) {
    lock.unlock();
    try {
      checkpoint(0);
    } catch (...) {
      fail();
    }
    lock.lock();
  }
  task_ = nullptr;
  if (error_) std::rethrow_exception(std::exchange(error_, nullptr));
}

}  // namespace wambte
