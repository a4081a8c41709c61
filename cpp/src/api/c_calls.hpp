// What every function of the C API goes through, so that no exception leaves it.
#pragma once

#include <new>

#include "api/c_structs.hpp"

struct wambte_tables {
  wambte::Tables tables;
};

namespace wambte::api {

/// Keeps the message for wambte_last_error, and gives the status back.
wambte_status fail(wambte_status status, const char* message) noexcept;

template <class Call>
wambte_status guarded(const Call& call) noexcept {
  constexpr const char* kNoMemory = "out of memory; use a smaller volume, or fewer views in one call";
  try {
    call();
    return WAMBTE_OK;
  } catch (const InputError& error) {
    return fail(WAMBTE_ERROR_INPUT, error.what());
  } catch (const DeviceError& error) {
    return fail(WAMBTE_ERROR_DEVICE, error.what());
  } catch (const Cancelled& error) {
    return fail(WAMBTE_CANCELLED, error.what());
  } catch (const std::bad_alloc&) {
    return fail(WAMBTE_ERROR_MEMORY, kNoMemory);
  } catch (const std::length_error&) {
    return fail(WAMBTE_ERROR_MEMORY, kNoMemory);
  } catch (const std::exception& error) {
    return fail(WAMBTE_ERROR_OTHER, error.what());
  } catch (...) {
    return fail(WAMBTE_ERROR_OTHER, "an exception of an unknown type");
  }
}

template <class Handle, class Make>
wambte_status create(Handle** handle, const Make& make) noexcept {
  return guarded([&] {
    required(handle, "the place for the new handle") = nullptr;
    *handle = new Handle{make()};  // NOLINT(bugprone-unhandled-exception-at-new): guarded catches it.
  });
}

}  // namespace wambte::api
