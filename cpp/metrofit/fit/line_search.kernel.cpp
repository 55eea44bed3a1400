// The global minimum of a line's χ², by branch and bound over its direction.
//
// The direction (p, q) = (1 − |s|, s), s in [−1, 1], has residuals e = p v − q t − a with variances
// σ² = p² var(v) − 2 p q cov + q² var(t). For any λ that sums to zero, Cauchy-Schwarz gives
//     χ²(s) ≥ (Σ λ e(s))² / Σ λ² σ²(s),
// with equality at the s where λ = e / σ². While the numerator keeps its sign, this bound is least
// at an end of an interval. So one evaluation, in its middle, bounds a whole interval to second
// order, and an interval that cannot beat the best χ² so far is dropped.
#include "metrofit/fit/line_points.hpp"

namespace metrofit::METROFIT_ISA {

namespace {

constexpr int kDeepest = 48;
// Only a χ² that hardly depends on the direction needs more, and then no line is the best.
constexpr int kMostEvaluations = 20000;

struct Interval {
  double middle, half_width;
  int depth;
};

struct Evaluation {
  Line line;
  Vec chi2;
  Vec bound;
};

Evaluation evaluate(const LinePoints& points, Vec s, Vec half_width) {
  const Block& block = points.block;
  const Vec p = 1.0 - abs(s), q = s;
  const Vec dp = select(s > Vec(0.0), Vec(-1.0), Vec(1.0));  // and dq = 1
  const auto weight = [&](const LinePoint& point) {
    return point.presence / (p * (p * point.var_v - 2.0 * q * point.cov) + q * q * point.var_t);
  };

  Vec t_mean = points.anchor.pivot, v_mean = points.anchor.level;
  if (!points.anchored) {
    Vec total = 0.0, t_sum = 0.0, v_sum = 0.0;
    for (Index i = 0; i < block.rows; ++i) {
      const Vec w = weight(points.at[i]);
      total += w;
      t_sum = fma(w, points.at[i].t, t_sum);
      v_sum = fma(w, points.at[i].v, v_sum);
    }
    total = block.sum(total);
    t_mean = block.sum(t_sum) / total;
    v_mean = block.sum(v_sum) / total;
  }

  // At s + δ the numerator is χ² + δ·drift, and the denominator χ² + 2δ·linear + δ²·quadratic.
  Vec chi2 = 0.0, drift = 0.0, linear = 0.0, quadratic = 0.0;
  for (Index i = 0; i < block.rows; ++i) {
    const LinePoint& point = points.at[i];
    const Vec t = point.t - t_mean, v = point.v - v_mean;
    const Vec e = p * v - q * t;
    const Vec lambda = weight(point) * e;
    const Vec g = p * (dp * point.var_v - point.cov) + q * (point.var_t - dp * point.cov);
    chi2 = fma(lambda, e, chi2);
    drift = fma(lambda, dp * v - t, drift);
    linear = fma(lambda * g, lambda, linear);
    quadratic = fma(lambda * (point.var_v - 2.0 * dp * point.cov + point.var_t), lambda, quadratic);
  }
  chi2 = block.sum(chi2);
  drift = block.sum(drift);
  linear = block.sum(linear);
  quadratic = block.sum(quadratic);

  const auto bound_at = [&](Vec delta) {
    const Vec top = fma(delta, drift, chi2);
    const Vec bottom = chi2 + delta * (2.0 * linear + delta * quadratic);
    return where(top > Vec(0.0), top * (top / max(bottom, kEpsilon * chi2)));
  };
  return {{t_mean, v_mean, q / p}, chi2, min(bound_at(-half_width), bound_at(half_width))};
}

}  // namespace

LineSearch search_directions(const LinePoints& points, Mask wanted) {
  Interval stacks[kLanes][kDeepest + 4];
  int heights[kLanes];
  for (int l = 0; l < kLanes; ++l) {
    stacks[l][0] = {-0.5, 0.5, 0};
    stacks[l][1] = {0.5, 0.5, 0};
    heights[l] = in_lane(wanted, l) ? 2 : 0;
  }

  LineSearch best{{0.0, 0.0, 0.0}, kInfinity, Mask(false)};
  for (int evaluations = 0;; ++evaluations) {
    Lanes middle, half_width, height;
    for (int l = 0; l < kLanes; ++l) {
      const Interval& top = stacks[l][heights[l] > 0 ? heights[l] - 1 : 0];
      middle[l] = top.middle;
      half_width[l] = top.half_width;
      height[l] = heights[l];
    }
    const Mask searching = height.vec() > Vec(0.0);
    best.complete = ~searching & is_finite(best.chi2);
    if (none(searching) || evaluations == kMostEvaluations) return best;
    if (points.block.along) points.block.worker.checkpoint();

    const Evaluation found = evaluate(points, middle.vec(), half_width.vec());
    const Mask better = searching & (found.chi2 < best.chi2);
    best.chi2 = select(better, found.chi2, best.chi2);
    best.line = {select(better, found.line.pivot, best.line.pivot),
                 select(better, found.line.level, best.line.level),
                 select(better, found.line.slope, best.line.slope)};

    const Mask beaten = found.bound >= best.chi2 * (1 - kSearchTolerance);
    for (int l = 0; l < kLanes; ++l) {
      if (heights[l] == 0) continue;
      const Interval done = stacks[l][--heights[l]];
      if (in_lane(beaten, l) || done.depth == kDeepest) continue;
      for (const double side : {-0.5, 0.5}) {
        stacks[l][heights[l]++] = {done.middle + side * done.half_width, done.half_width / 2,
                                   done.depth + 1};
      }
    }
  }
}

}  // namespace metrofit::METROFIT_ISA
