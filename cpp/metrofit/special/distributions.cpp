#include "metrofit/special/distributions.hpp"

#include <boost/math/distributions/chi_squared.hpp>
#include <boost/math/distributions/fisher_f.hpp>
#include <boost/math/distributions/non_central_f.hpp>
#include <boost/math/distributions/non_central_t.hpp>
#include <boost/math/distributions/normal.hpp>
#include <boost/math/distributions/students_t.hpp>
#include <boost/math/special_functions/gamma.hpp>
#include <boost/math/tools/toms748_solve.hpp>
#include <cmath>
#include <cstdint>
#include <limits>

namespace metrofit {

namespace {

namespace math = boost::math;
namespace policies = boost::math::policies;

using Policy = policies::policy<policies::overflow_error<policies::ignore_error>,
                                policies::promote_double<false>>;
using Normal = math::normal_distribution<double, Policy>;
using StudentT = math::students_t_distribution<double, Policy>;
using FisherF = math::fisher_f_distribution<double, Policy>;

constexpr double kNaN = std::numeric_limits<double>::quiet_NaN();
// Beyond this, t and F equal their limits to rounding, and Boost's iterations give up.
constexpr double kEndlessDof = 1e15;

// Boost throws outside a domain and where a series fails; neither may pass for a number.
template <class Compute>
double or_nan(const Compute& compute) {
  try {
    return compute();
  } catch (const std::exception&) {
    return kNaN;
  }
}

}  // namespace

double gammq(double a, double x) {
  if (!(a > 0 && x >= 0) || std::isinf(a)) return kNaN;
  if (std::isinf(x)) return 0;
  return or_nan([&] { return math::gamma_q(a, x, Policy()); });
}

double normal_cdf(double x) { return 0.5 * std::erfc(-x / std::sqrt(2.0)); }

double t_cdf(double x, double dof) {
  if (!(dof > 0) || std::isnan(x)) return kNaN;
  return dof > kEndlessDof ? normal_cdf(x) : or_nan([&] { return cdf(StudentT(dof), x); });
}

double t_quantile(double p, double dof) {
  if (!(dof > 0)) return kNaN;
  return or_nan(
      [&] { return dof > kEndlessDof ? quantile(Normal(), p) : quantile(StudentT(dof), p); });
}

double chi2_quantile(double p, double dof) {
  if (!(dof > 0)) return kNaN;
  return or_nan([&] { return quantile(math::chi_squared_distribution<double, Policy>(dof), p); });
}

double f_quantile(double p, double dof1, double dof2) {
  if (!(dof1 > 0 && dof2 > 0)) return kNaN;
  if (dof2 > kEndlessDof) return chi2_quantile(p, dof1) / dof1;
  return or_nan([&] { return quantile(FisherF(dof1, dof2), p); });
}

double f_tail(double x, double dof1, double dof2) {
  if (!(dof1 > 0 && dof2 > 0 && x >= 0)) return kNaN;
  if (dof2 > kEndlessDof || std::isinf(x)) return gammq(dof1 / 2, dof1 * x / 2);
  return or_nan([&] { return cdf(complement(FisherF(dof1, dof2), x)); });
}

double noncentral_f_cdf(double x, double dof1, double dof2, double noncentrality) {
  return or_nan([&] {
    return cdf(math::non_central_f_distribution<double, Policy>(dof1, dof2, noncentrality), x);
  });
}

double t_noncentrality(double x, double p, double dof) {
  if (!(dof > 0 && p > 0 && p < 1 && std::isfinite(x))) return kNaN;
  if (dof > kEndlessDof) return x - t_quantile(p, dof);
  return or_nan([&] {
    const auto excess = [&](double shift) {
      return cdf(math::non_central_t_distribution<double, Policy>(dof, shift), x) - p;
    };
    double low = x - 1;
    double high = x + 1;
    for (double step = 1; excess(low) < 0; step *= 2) low -= step;
    for (double step = 1; excess(high) > 0; step *= 2) high += step;
    std::uintmax_t iterations = 200;
    const auto root = math::tools::toms748_solve(
        excess, low, high, math::tools::eps_tolerance<double>(48), iterations, Policy());
    return (root.first + root.second) / 2;
  });
}

}  // namespace metrofit
