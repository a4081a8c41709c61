// A lock for objects whose calls run a caller's callback.
#pragma once

#include <atomic>
#include <thread>

namespace wambte {

/// Lets calls from several threads take turns, as a mutex does, but throws InputError where a mutex would
/// wait for ever: when a callback calls back in, and in a child that was forked while a call was under way.
///
/// Use it with std::lock_guard.
class Turns {
 public:
  /// `what` names the object in messages.
  explicit Turns(const char* what) : what_(what) {}
  void lock();
  void unlock();

 private:
  const char* what_;
  std::atomic<long> process_{0};  ///< The one that holds the lock, or 0.
  std::atomic<std::thread::id> thread_{};
};

}  // namespace wambte
