// Asks the processor what it has. This is a kernel file because only those see xsimd.
#include "metrofit/base/isa.hpp"
#include "metrofit/base/simd.hpp"

// Only the baseline copy may exist: the question is asked before the answer is known.
#ifdef METROFIT_ISA_baseline
namespace metrofit::baseline {

Isa widest_isa() {
#ifdef METROFIT_WIDE_KERNELS
  const auto available = xsimd::available_architectures();
  if (available.avx512dq && available.avx512cd) return Isa::avx512;
  if (available.fma3_avx2) return Isa::avx2;
#endif
  return Isa::baseline;
}

}  // namespace metrofit::baseline
#endif
