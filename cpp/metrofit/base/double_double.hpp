// Numbers of about 32 digits, as the sum of two doubles (Dekker, Knuth). For kernels only.
#pragma once

#include "metrofit/base/simd.hpp"

namespace metrofit::METROFIT_ISA {

struct DoubleDouble {
  Vec high, low;
};

inline DoubleDouble exact_sum(Vec a, Vec b) {
  const Vec sum = a + b, part = sum - a;
  return {sum, (a - (sum - part)) + (b - part)};
}

inline DoubleDouble exact_product(Vec a, Vec b) {
  const Vec product = a * b;
#if XSIMD_WITH_FMA3_AVX2 || XSIMD_WITH_AVX512F
  return {product, fms(a, b, product)};
#else
  const auto upper_half = [](Vec v) {
    const Vec spread = 134217729.0 * v;  // 2²⁷ + 1
    return spread - (spread - v);
  };
  const Vec a1 = upper_half(a), a2 = a - a1, b1 = upper_half(b), b2 = b - b1;
  return {product, ((a1 * b1 - product) + a1 * b2 + a2 * b1) + a2 * b2};
#endif
}

inline DoubleDouble operator+(DoubleDouble a, DoubleDouble b) {
  const DoubleDouble sum = exact_sum(a.high, b.high);
  return exact_sum(sum.high, sum.low + (a.low + b.low));
}

inline DoubleDouble operator-(DoubleDouble a, DoubleDouble b) {
  return a + DoubleDouble{-b.high, -b.low};
}

inline DoubleDouble operator*(DoubleDouble a, DoubleDouble b) {
  const DoubleDouble product = exact_product(a.high, b.high);
  return exact_sum(product.high, product.low + (a.high * b.low + a.low * b.high));
}

inline DoubleDouble operator*(DoubleDouble a, Vec b) { return a * DoubleDouble{b, 0.0}; }

}  // namespace metrofit::METROFIT_ISA
