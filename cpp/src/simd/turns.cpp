#include "simd/turns.hpp"

#include <unistd.h>

#include <chrono>
#include <string>

#include "wambte/error.hpp"

namespace wambte {

void Turns::lock() {
  const long own = getpid();
  for (long holder = 0; !process_.compare_exchange_strong(holder, own); holder = 0) {
    if (holder != own) {
      throw InputError(std::string("this ") + what_ +
                       " was at work when the process was forked; make a new one in the child");
    }
    if (thread_ == std::this_thread::get_id()) {
      throw InputError(std::string("a callback has called the ") + what_ +
                       " that is calling it; use another one there, or wait until the call returns");
    }
    std::this_thread::sleep_for(std::chrono::microseconds(200));
  }
  thread_ = std::this_thread::get_id();
}

void Turns::unlock() {
  thread_ = std::thread::id();
  process_ = 0;
}

}  // namespace wambte
