// Fits a batch of lines with uncertainty in x and y, uses one, and checks the answers.
//
// The points are Pearson's (1901), with York's weights (1966). Member k has them raised by k, so
// all share the published slope.
#include <cmath>
#include <cstdio>
#include <metrofit/polynomials.hpp>
#include <vector>

static std::vector<double> from_weights(std::vector<double> weights) {
  for (double& weight : weights) weight = 1 / std::sqrt(weight);
  return weights;
}

int main() {
  const std::vector<double> x{0, 0.9, 1.8, 2.6, 3.3, 4.4, 5.2, 6.1, 6.5, 7.4};
  const std::vector<double> first_y{5.9, 5.4, 4.4, 4.6, 3.5, 3.7, 2.8, 2.8, 2.4, 1.5};
  const auto u_x = from_weights({1000, 1000, 500, 800, 200, 80, 60, 20, 1.8, 1});
  const auto u_y = from_weights({1, 1.8, 4, 8, 20, 20, 70, 70, 100, 500});
  std::vector<double> y;
  for (int k = 0; k < 1000; ++k) {
    for (double value : first_y) y.push_back(value + k);
  }

  const metrofit::Polynomials lines({.points = 10, .x = x, .y = y, .u_x = u_x, .u_y = u_y});
  const metrofit::FittedPolynomial first = lines[0];
  const metrofit::Reading at_four = lines.predict(1, 4.0)[0];
  std::printf("a0 = %.4f, u = %.4f\n", first.parameters[0], first.u(0));
  std::printf("a1 = %.4f, u = %.4f\n", first.parameters[1], first.u(1));
  std::printf("chi2 = %.3f, Q = %.3f\n", first.chi2, first.q);
  std::printf("y(4) = %.4f, u = %.4f\n", at_four.value, at_four.u);

  const auto is = [](double found, double wanted) { return std::abs(found - wanted) < 1e-6; };
  int right = 0;
  for (int k = 0; k < lines.size(); ++k) {
    const metrofit::FittedPolynomial line = lines[k];
    right += line.ok() && is(line.parameters[0], 5.479910 + k) &&
             is(line.parameters[1], -0.480533) && is(line.u(1), 0.057985) &&
             is(line.chi2, 11.866353);
  }
  std::printf("%d of 1000 lines agree with the published solution\n", right);
  return right == 1000 ? 0 : 1;
}
