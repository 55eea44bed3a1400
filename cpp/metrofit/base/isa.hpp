// The choice, at run time, among kernels compiled for several instruction sets.
#pragma once

namespace metrofit {

enum class Isa { baseline, avx2, avx512 };

// The widest set that this build and processor have, lowered by the variable METROFIT_ISA.
Isa active_isa();
const char* name_of(Isa isa);

const char* version();
const char* compiler();

}  // namespace metrofit

// Inside namespace metrofit, declares a function that a *.kernel.cpp file defines.
#define METROFIT_DECLARE_KERNEL(...) \
  namespace baseline {               \
  __VA_ARGS__;                       \
  }                                  \
  namespace avx2 {                   \
  __VA_ARGS__;                       \
  }                                  \
  namespace avx512 {                 \
  __VA_ARGS__;                       \
  }

// The copy of a declared kernel to call on this processor.
#ifdef METROFIT_WIDE_KERNELS
#define METROFIT_KERNEL(name)                  \
  (active_isa() == Isa::avx512 ? &avx512::name \
   : active_isa() == Isa::avx2 ? &avx2::name   \
                               : &baseline::name)
#else
#define METROFIT_KERNEL(name) (&baseline::name)
#endif
