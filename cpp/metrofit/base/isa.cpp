#include "metrofit/base/isa.hpp"

#include <algorithm>
#include <cstdlib>
#include <stdexcept>
#include <string>

namespace metrofit {

namespace baseline {
Isa widest_isa();
}

namespace {

Isa choose_isa() {
  const Isa widest = baseline::widest_isa();
  const char* wanted = std::getenv("METROFIT_ISA");
  if (wanted == nullptr || *wanted == '\0') return widest;
  for (Isa isa : {Isa::baseline, Isa::avx2, Isa::avx512}) {
    if (std::string(wanted) == name_of(isa)) return std::min(isa, widest);
  }
  throw std::invalid_argument("METROFIT_ISA must be baseline, avx2 or avx512; got '" +
                              std::string(wanted) + "'");
}

}  // namespace

Isa active_isa() {
  static const Isa chosen = choose_isa();
  return chosen;
}

const char* name_of(Isa isa) {
  return isa == Isa::avx512 ? "avx512" : isa == Isa::avx2 ? "avx2" : "baseline";
}

const char* version() { return METROFIT_VERSION; }

const char* compiler() {
#if defined(__clang__)
  return "Clang " __clang_version__;
#elif defined(__GNUC__)
  return "GCC " __VERSION__;
#elif defined(_MSC_VER)
  return "MSVC";
#else
  return "unknown";
#endif
}

}  // namespace metrofit
