// What the stand-in asks of AddressSanitizer. A build without it runs the same kernels in the same order, but
// does not notice a pointer to the wrong side or an index out of bounds.
#pragma once

#include <cstddef>

#ifdef STAND_IN_SANITIZED

#include <sanitizer/asan_interface.h>
#include <sanitizer/common_interface_defs.h>

// GCC does not install the header that declares it.
extern "C" int __sanitizer_install_malloc_and_free_hooks(void (*on_malloc)(const volatile void*, std::size_t),
                                                         void (*on_free)(const volatile void*));

constexpr bool kStandInSanitized = true;

#else

inline void __asan_poison_memory_region(const volatile void*, std::size_t) {}
inline void __asan_unpoison_memory_region(const volatile void*, std::size_t) {}
inline void __sanitizer_start_switch_fiber(void**, const void*, std::size_t) {}
inline void __sanitizer_finish_switch_fiber(void*, const void**, std::size_t*) {}
inline int __sanitizer_install_malloc_and_free_hooks(void (*)(const volatile void*, std::size_t),
                                                     void (*)(const volatile void*)) {
  return 0;
}

constexpr bool kStandInSanitized = false;

#endif
