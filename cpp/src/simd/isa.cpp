#include "simd/isa.hpp"

#include "wambte/error.hpp"

namespace wambte {

std::vector<Isa> supported_isas() {
  std::vector<Isa> found{Isa::kBaseline};
#ifdef WAMBTE_X86
  if (!__builtin_cpu_supports("avx2") || !__builtin_cpu_supports("fma")) return found;
  found.push_back(Isa::kAvx2);
  if (__builtin_cpu_supports("avx512f") && __builtin_cpu_supports("avx512dq") &&
      __builtin_cpu_supports("avx512bw") && __builtin_cpu_supports("avx512vl")) {
    found.push_back(Isa::kAvx512);
  }
#endif
  return found;
}

const char* isa_name(Isa isa) {
  if (isa == Isa::kAvx512) return "avx512";
  return isa == Isa::kAvx2 ? "avx2" : "baseline";
}

Isa choose_isa(const std::string& name) {
  const std::vector<Isa> supported = supported_isas();
  if (name.empty() || name == "auto") return supported.back();
  std::string names = "auto";
  for (const Isa isa : supported) {
    if (name == isa_name(isa)) return isa;
    names += std::string(", ") + isa_name(isa);
  }
  throw InputError("the instruction set '" + name + "' does not run here; use one of: " + names);
}

}  // namespace wambte
