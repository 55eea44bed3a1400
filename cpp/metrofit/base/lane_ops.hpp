// Operations on lanes that xsimd lacks, or does slowly. For kernels only.
#pragma once

#include <cstdint>
#include <cstring>

#include "metrofit/base/simd.hpp"

namespace metrofit::METROFIT_ISA {

// 1 / v to an ulp or so; not finite for 0 and infinity. AVX-512 divides slower than it refines.
inline Vec reciprocal(Vec v) {
#if XSIMD_WITH_AVX512F
  Vec r = _mm512_maskz_rcp14_pd(0xff, v);
  r = fma(fnma(v, r, Vec(1.0)), r, r);
  return fma(fnma(v, r, Vec(1.0)), r, r);
#else
  return 1.0 / v;
#endif
}

inline Vec quotient(Vec a, Vec b) {
#if XSIMD_WITH_AVX512F
  return a * reciprocal(b);
#else
  return a / b;
#endif
}

// Writes lane l of a and b side by side, at out + l * stride.
inline void store_pairs(Vec a, Vec b, double* out, Index stride) {
  const Lanes first(zip_lo(a, b)), second(zip_hi(a, b));
  for (int l = 0; l < kLanes / 2; ++l) {
    std::memcpy(out + l * stride, first.at + 2 * l, 2 * sizeof(double));
    std::memcpy(out + (l + kLanes / 2) * stride, second.at + 2 * l, 2 * sizeof(double));
  }
}

// Reads kLanes numbers from each of kLanes rows, so that lane l of out[i] is rows[l][first + i].
inline void load_transposed(const double* const* rows, Index first, Vec* out) {
#if XSIMD_WITH_AVX512F
  // Pairing half rows as they are loaded saves a third of the shuffles.
  const __m512i even = _mm512_setr_epi64(0, 1, 8, 9, 4, 5, 12, 13);
  const __m512i odd = _mm512_setr_epi64(2, 3, 10, 11, 6, 7, 14, 15);
  for (int half = 0; half < 8; half += 4) {
    __m512d pair[4];
    for (int l = 0; l < 4; ++l) {
      const __m512d lower = _mm512_castpd256_pd512(_mm256_loadu_pd(rows[l] + first + half));
      pair[l] =
          _mm512_mask_broadcast_f64x4(lower, 0xf0, _mm256_loadu_pd(rows[l + 4] + first + half));
    }
    const __m512d a = _mm512_maskz_unpacklo_pd(0xff, pair[0], pair[1]);
    const __m512d b = _mm512_maskz_unpackhi_pd(0xff, pair[0], pair[1]);
    const __m512d c = _mm512_maskz_unpacklo_pd(0xff, pair[2], pair[3]);
    const __m512d d = _mm512_maskz_unpackhi_pd(0xff, pair[2], pair[3]);
    out[half] = _mm512_permutex2var_pd(a, even, c);
    out[half + 1] = _mm512_permutex2var_pd(b, even, d);
    out[half + 2] = _mm512_permutex2var_pd(a, odd, c);
    out[half + 3] = _mm512_permutex2var_pd(b, odd, d);
  }
#elif XSIMD_WITH_AVX2
  for (int half = 0; half < 4; half += 2) {
    const auto pair = [&](int l) {
      const __m256d lower = _mm256_castpd128_pd256(_mm_loadu_pd(rows[l] + first + half));
      return _mm256_insertf128_pd(lower, _mm_loadu_pd(rows[l + 2] + first + half), 1);
    };
    const __m256d even = pair(0), odd = pair(1);
    out[half] = _mm256_unpacklo_pd(even, odd);
    out[half + 1] = _mm256_unpackhi_pd(even, odd);
  }
#else
  Vec tile[kLanes];
  for (int l = 0; l < kLanes; ++l) tile[l] = Vec::load_unaligned(rows[l] + first);
  xsimd::transpose(tile, tile + kLanes);
  for (int l = 0; l < kLanes; ++l) out[l] = tile[l];
#endif
}

// Asks the memory for vectors that will be read later. They need not exist.
struct Prefetcher {
  std::uintptr_t first;

  void fetch([[maybe_unused]] Index vector) const {
#ifdef __GNUC__
    const auto offset = static_cast<std::uintptr_t>(vector) * sizeof(Vec);
    __builtin_prefetch(reinterpret_cast<const void*>(first + offset));
#endif
  }
};

// 0, 1, 2, ...
inline Vec lane_numbers() {
  Lanes numbers;
  for (int l = 0; l < kLanes; ++l) numbers[l] = l;
  return numbers.vec();
}

}  // namespace metrofit::METROFIT_ISA
