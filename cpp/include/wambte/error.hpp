// The exceptions that the library throws.
#pragma once

#include <stdexcept>

#if defined(__GNUC__)
#define WAMBTE_VISIBLE __attribute__((visibility("default")))
#else
#define WAMBTE_VISIBLE
#endif

namespace wambte {

/// A value that the caller gave cannot be used. The text names it and the mend.
struct WAMBTE_VISIBLE InputError : std::invalid_argument {
  using std::invalid_argument::invalid_argument;
};

/// A GPU was asked for and is missing, or failed.
struct WAMBTE_VISIBLE DeviceError : std::runtime_error {
  using std::runtime_error::runtime_error;
};

/// The caller's progress function asked to stop.
struct WAMBTE_VISIBLE Cancelled : std::runtime_error {
  Cancelled() : std::runtime_error("cancelled") {}
};

}  // namespace wambte
