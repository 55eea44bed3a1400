// Elementary functions of vectors, right over the whole range of doubles. For kernels only.
//
// A fast form covers the usual arguments, and the lanes that it does not cover go through the C
// library one by one. Which a lane gets depends on its own arguments alone.
#pragma once

#include <cmath>

#include "metrofit/base/simd.hpp"

namespace metrofit::METROFIT_ISA::functions {

inline constexpr double kSmallestNormal = std::numeric_limits<double>::min();

// Replaces the lanes of `fast` that are `wrong` by exact(arguments...).
template <class Exact, class... Arguments>
Vec mend(Vec fast, Mask wrong, Exact exact, Arguments... arguments) {
  if (none(wrong)) [[likely]] {
    return fast;
  }
  Lanes result(fast);
  for (int lane = 0; lane < kLanes; ++lane) {
    if (in_lane(wrong, lane)) result[lane] = exact(Lanes(arguments)[lane]...);
  }
  return result.vec();
}

inline Mask is_infinite(Vec v) { return abs(v) == Vec(kInfinity); }
inline Mask is_extreme(Vec v) { return (v == Vec(0.0)) | is_infinite(v); }

// xsimd's flushes subnormal results to zero, and overflows early.
inline Vec exp(Vec x) {
  const Vec size = abs(x);
  return mend(
      xsimd::exp(x), (size > Vec(708.0)) & (size < Vec(746.0)),
      [](double v) { return std::exp(v); }, x);
}

// xsimd's is wrong for subnormal arguments.
inline Vec log(Vec x) {
  return mend(
      xsimd::log(x), (x > Vec(0.0)) & (x < Vec(kSmallestNormal)),
      [](double v) { return std::log(v); }, x);
}

// The product is NaN for a negative base, 0^0 and 1^∞.
inline Vec power(Vec base, Vec exponent, Vec log_base) {
  const Vec product = exponent * log_base;
  return mend(
      exp(product), isnan(product), [](double u, double b) { return std::pow(u, b); }, base,
      exponent);
}

inline Vec power_slope(Vec base, Vec exponent, Vec value) {
  const Vec one(1.0), zero(0.0);
  const Mask at_zero = base == zero;
  const Vec limit = select(exponent > one, zero, select(exponent == one, one, Vec(kInfinity)));
  const Vec slope = where(exponent != zero, exponent * select(at_zero, limit, value / base));
  const Mask lost = (abs(value) < Vec(kSmallestNormal)) | is_infinite(value);
  return mend(
      slope, lost & ~at_zero, [](double u, double b) { return b * std::pow(u, b - 1); }, base,
      exponent);
}

#define METROFIT_BY_LANE(name)                                                          \
  template <class... Arguments>                                                         \
  Vec name(Arguments... x) {                                                            \
    return mend(Vec(0.0), Mask(true), [](auto... v) { return std::name(v...); }, x...); \
  }
METROFIT_BY_LANE(expm1)
METROFIT_BY_LANE(log10)
METROFIT_BY_LANE(log1p)
METROFIT_BY_LANE(sin)
METROFIT_BY_LANE(cos)
METROFIT_BY_LANE(tan)
METROFIT_BY_LANE(asin)
METROFIT_BY_LANE(acos)
METROFIT_BY_LANE(atan)
METROFIT_BY_LANE(sinh)
METROFIT_BY_LANE(cosh)
METROFIT_BY_LANE(tanh)
METROFIT_BY_LANE(asinh)
METROFIT_BY_LANE(acosh)
METROFIT_BY_LANE(atanh)
METROFIT_BY_LANE(atan2)
METROFIT_BY_LANE(hypot)
#undef METROFIT_BY_LANE

}  // namespace metrofit::METROFIT_ISA::functions
