// The owning interface, against the textbook formulas of a least-squares line.
#include <array>
#include <cmath>
#include <limits>
#include <stdexcept>
#include <vector>

#include "check.hpp"
#include "metrofit/polynomials.hpp"

namespace {

using namespace metrofit;

// y = 1 + 2x + e, with e orthogonal to the line: Σe² = 4, the mean x is 1.5 and Sxx = 5.
constexpr std::array kX{0.0, 1.0, 2.0, 3.0};
constexpr std::array kY{2.0, 2.0, 4.0, 8.0};

bool is(double found, double wanted) { return std::abs(found - wanted) < 1e-12; }

void given_uncertainties_are_believed() {
  const Polynomials fits({.points = 4, .x = kX, .y = kY, .u_y = 0.5});
  const FittedPolynomial line = fits[0];
  CHECK(fits.size() == 1 && line.ok() && line.n_points == 4 && line.residual_dof == 2);
  CHECK(is(line.parameters[0], 1) && is(line.parameters[1], 2));
  CHECK(is(line.u(1), 0.5 / std::sqrt(5)) && is(line.covariance[1], -1.5 * 0.25 / 5));
  CHECK(is(line.chi2, 16) && is(line.q, std::exp(-8)) && is(line.r2, 20.0 / 24));

  const auto y = fits.predict(2, std::array{1.5, 4.0}, std::array{0.1, 0.0});
  CHECK(is(y[0].value, 4) && is(y[0].u, std::hypot(0.25, 0.2)) && !y[0].extrapolated);
  CHECK(is(y[1].value, 9) && is(y[1].u, 0.5 * std::sqrt(1.5)) && y[1].extrapolated);
  const InvertedReading x = fits.invert(1, 4.0, 0.5)[0];
  CHECK(is(x.value, 1.5) && is(x.u, std::hypot(0.5, 0.25) / 2) && x.root == Root::found);
}

void the_scatter_stands_in_for_unknown_uncertainties() {
  const Polynomials plain({.points = 4, .x = kX, .y = kY});
  const Polynomials relative({.points = 4, .x = kX, .y = kY, .u_y = 7}, {.relative = true});
  CHECK(is(plain[0].u(1), std::sqrt(2.0 / 5)) && std::isnan(plain[0].q));
  CHECK(is(relative[0].u(1), std::sqrt(2.0 / 5)) && std::isnan(relative[0].q));
  // The slope is 3.2 times its uncertainty, and Student's t for two degrees of freedom is 4.3.
  CHECK(plain.invert(1, 4.0, 0)[0].root == Root::rise_insignificant);
}

void a_bad_member_leaves_the_others_alone() {
  const double missing = std::numeric_limits<double>::quiet_NaN();
  const std::vector<double> y{2, missing, missing, 8, 2, 2, 4, 8};
  const Polynomials fits({.points = 4, .x = kX, .y = y, .u_y = 0.01}, {.degree = 2});
  CHECK(fits[0].outcome == Outcome::too_few_points && std::isnan(fits[0].u(0)));
  CHECK(is(fits[1].parameters[0], 2) && is(fits[1].parameters[1], -1));
  CHECK(is(fits[1].parameters[2], 1));
  const auto x = fits.invert(2, std::array{4.0, 1.9}, 0);
  CHECK(x[0].root == Root::missing && is(x[2].value, 2) && x[3].root == Root::several);
}

void wrong_calls_are_refused() {
  const auto refused = [](const auto& call) { return throws<std::invalid_argument>(call); };
  const std::array three{1.0, 2.0, 3.0};
  CHECK(refused([&] { Polynomials({.points = 0, .x = kX, .y = kY}); }));
  CHECK(refused([&] { Polynomials({.points = 3, .x = kX, .y = kY}); }));
  CHECK(refused([&] { Polynomials({.points = 4, .x = kX}); }));
  CHECK(refused([&] { Polynomials({.points = 4, .x = kX, .y = kY, .u_y = three}); }));
  CHECK(refused([&] { Polynomials({.points = 4, .x = kX, .y = kY, .r_xy = 0.5}); }));
  CHECK(refused([&] { Polynomials({.points = 4, .x = kX, .y = kY}, {.degree = -1}); }));

  const Polynomials fits({.points = 4, .x = kX, .y = kY});
  CHECK(refused([&] { fits.predict(2, three); }));
  CHECK(refused([&] { fits.predict(1, 1.0, -0.1); }));
  CHECK(refused([&] { fits.invert(1, 1.0, {}); }));
  CHECK(throws<std::out_of_range>([&] { fits[1]; }));
  CHECK(throws<std::out_of_range>([&] { fits[0].u(2); }));
  CHECK(Polynomials({.points = 4, .x = kX, .y = std::vector<double>{}}).size() == 0);
}

}  // namespace

int main() {
  given_uncertainties_are_believed();
  the_scatter_stands_in_for_unknown_uncertainties();
  a_bad_member_leaves_the_others_alone();
  wrong_calls_are_refused();
}
