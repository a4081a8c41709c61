// Choosing among the builds of the CPU kernels at run time.
#pragma once

#include <string>
#include <vector>

namespace wambte {

enum class Isa { kBaseline, kAvx2, kAvx512 };

/// The instruction sets that this build has and this processor runs, slowest first.
std::vector<Isa> supported_isas();
const char* isa_name(Isa isa);
/// The set of that name, or the fastest for "" and "auto". Throws InputError if it cannot run here.
Isa choose_isa(const std::string& name);

}  // namespace wambte

// WAMBTE_DECLARE_KERNEL(void f(int)) declares f in each set's namespace; backend_cpu/kernels/ defines it.
// WAMBTE_KERNEL(isa, f) is the address of that set's f.
// clang-format off
#ifdef WAMBTE_X86
#define WAMBTE_DECLARE_KERNEL(...) \
  namespace baseline { __VA_ARGS__; } namespace avx2 { __VA_ARGS__; } namespace avx512 { __VA_ARGS__; }
#define WAMBTE_KERNEL(isa, name) \
  ((isa) == Isa::kAvx512 ? &avx512::name : (isa) == Isa::kAvx2 ? &avx2::name : &baseline::name)
#else
#define WAMBTE_DECLARE_KERNEL(...) namespace baseline { __VA_ARGS__; }
#define WAMBTE_KERNEL(isa, name) (static_cast<void>(isa), &baseline::name)
#endif
// clang-format on
