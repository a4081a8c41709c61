// Threads that run numbered tasks, with progress and cancelling.
#pragma once

#include <atomic>
#include <chrono>
#include <condition_variable>
#include <cstddef>
#include <exception>
#include <functional>
#include <memory>
#include <mutex>
#include <thread>
#include <vector>

namespace wambte {

class ThreadPool;

/// Called now and then on the thread that started the work. It throws to stop the work.
using Poll = std::function<void()>;

/// The right to run tasks: on all threads of a pool, or, inside one of its tasks, on that thread alone.
///
/// Tasks go to whichever thread is free. For a result that does not depend on the thread count, cut the
/// work into a fixed number of tasks, give each its own output, and add those in order.
class Executor {
 public:
  using Task = std::function<void(std::size_t index, const Executor& inner)>;

  /// Runs tasks 0 to count - 1, waits for them, and throws the first exception that one threw.
  void run(std::size_t count, const Task& task) const;
  /// Lets a long task be stopped here.
  void checkpoint() const;
  /// The threads that `run` uses.
  [[nodiscard]] int threads() const;
  /// Which thread of the pool this is, for choosing scratch memory. 0 outside a task.
  [[nodiscard]] int worker() const { return worker_ < 0 ? 0 : worker_; }

 private:
  friend class ThreadPool;
  Executor(ThreadPool* pool, int worker) : pool_(pool), worker_(worker) {}
  ThreadPool* pool_;
  int worker_;
};

/// One caller at a time may use a pool. The caller is its worker 0.
///
/// A forked child has none of its parent's threads, so a pool that it inherits starts new ones.
class ThreadPool {
 public:
  /// 0 threads means one for each processor that this process may use.
  explicit ThreadPool(int threads);
  ~ThreadPool();
  ThreadPool(const ThreadPool&) = delete;
  ThreadPool& operator=(const ThreadPool&) = delete;

  [[nodiscard]] int threads() const { return threads_; }
  /// `poll` is called between tasks, about every 50 ms, until the next call of this function.
  Executor executor(Poll poll = {});

 private:
  friend class Executor;
  void run(std::size_t count, const Executor::Task& task);
  void serve(int worker);
  void drain(int worker);
  void checkpoint(int worker);
  void fail();
  void start();
  void stop();

  /// What only the process that made it can use, or even destroy: joining a thread that is not there, or
  /// destroying a condition that it waits on, would never end.
  struct Crew {
    long process;
    std::vector<std::thread> helpers;
    std::mutex mutex;
    std::condition_variable wake, done;
    bool stopping = false;
  };

  int threads_;
  std::unique_ptr<Crew> crew_;
  const Executor::Task* task_ = nullptr;
  std::size_t count_ = 0;
  std::atomic<std::size_t> next_{0}, round_{0};
  std::atomic<int> busy_{0};
  std::atomic<bool> failed_{false};
  std::exception_ptr error_;
  Poll poll_;
  std::chrono::steady_clock::time_point last_poll_;
};

/// The processors that this process may use.
int available_threads();

}  // namespace wambte
