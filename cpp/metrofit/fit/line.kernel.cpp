// Straight lines, at the global minimum of χ² = Σ w e², where e = v − a − m t and w = 1 / σ²(m).
//
// Newton's method from the least-squares line finds a minimum in about three passes. One more
// inequality usually proves it global. With S = Σ w (t − t̄)² and L² = max w·var(t), no σ changes by
// more than the fraction L|δ| when the slope changes by δ. That confines any better slope to
// L|δ| < 4κ² / (1 − κ²), where κ² = χ² L² / S, and for κ² ≤ 0.02 χ² is convex throughout that
// window. The other lanes get a search over all directions.
#include "metrofit/base/lane_ops.hpp"
#include "metrofit/fit/details.hpp"
#include "metrofit/fit/line_points.hpp"
#include "metrofit/fit/solution.hpp"

namespace metrofit::METROFIT_ISA {

namespace {

// In standard uncertainties. The step is still taken, which squares the error.
constexpr double kLastStep = 1e-6;
constexpr int kQuickSteps = 8;
constexpr int kPatientSteps = 40;

// Weighted sums about a line. τ = t − pivot, and X is τ adjusted to the nearest point of the line.
struct Sums {
  Vec w, e, ee, tau, tau_tau, tau_e, x, xx, xe, x_tau;
  Vec bend;       // Σ (w e)² var(t)
  Vec sharpness;  // L²
};

template <bool kCorrelated>
Sums sum_about(const LinePoints& points, const Line& line) {
  const Vec zero(0.0);
  Sums s{zero, zero, zero, zero, zero, zero, zero, zero, zero, zero, zero, zero};
  const LinePoint* const end = points.at + points.block.rows;
  for (const LinePoint* point = points.at; point != end; ++point) {
    const Vec tau = point->t - line.pivot;
    const Vec e = fnma(line.slope, tau, point->v - line.level);
    Vec pull = line.slope * point->var_t;
    if (kCorrelated) pull -= point->cov;
    const Vec variance = fma(line.slope, kCorrelated ? pull - point->cov : pull, point->var_v);
    const Vec w = point->presence * reciprocal(variance);
    const Vec we = w * e, w_tau = w * tau, w_var = w * point->var_t;
    const Vec x = fma(we, pull, tau), wx = w * x, wee = we * e;
    s.w += w;
    s.e += we;
    s.ee += wee;
    s.tau += w_tau;
    s.tau_tau = fma(w_tau, tau, s.tau_tau);
    s.tau_e = fma(we, tau, s.tau_e);
    s.x += wx;
    s.xx = fma(wx, x, s.xx);
    s.xe = fma(we, x, s.xe);
    s.x_tau = fma(wx, tau, s.x_tau);
    s.bend = fma(wee, w_var, s.bend);
    s.sharpness = max(s.sharpness, w_var);
  }
  const Block& block = points.block;
  if (!block.along) return s;
  return {block.sum(s.w),       block.sum(s.e),     block.sum(s.ee),   block.sum(s.tau),
          block.sum(s.tau_tau), block.sum(s.tau_e), block.sum(s.x),    block.sum(s.xx),
          block.sum(s.xe),      block.sum(s.x_tau), block.sum(s.bend), block.greatest(s.sharpness)};
}

struct Minimum {
  Line line;
  Vec level_variance;  // at the pivot
  Vec information;     // 1 / var(slope)
  Vec chi2, total, steps;
  Mask reached, global;
};

// Moves the active lanes from `found.line` to the nearest minimum, and leaves the others alone.
template <bool kCorrelated>
void descend(const LinePoints& points, bool relative, int most_steps, Mask active, Minimum& found) {
  const Vec per_point = reciprocal(points.block.count);
  for (int step = 0; step < most_steps && any(active); ++step) {
    const Line line = found.line;
    const Sums s = sum_about<kCorrelated>(points, line);
    const Vec inverse_weight = reciprocal(s.w);
    const Vec freedom = points.anchored ? Vec(0.0) : inverse_weight;

    // The Hessian has Z = 2X − τ where Gauss-Newton has X.
    const Vec z = 2.0 * s.x - s.tau, z_mean = z * freedom, x_mean = s.x * freedom;
    const Vec information = fnma(x_mean, s.x, s.xx);
    const Vec hessian = fnma(z_mean, z, 4.0 * (s.xx - s.x_tau) + (s.tau_tau - s.bend));
    const Mask convex = hessian > Vec(0.0);
    const Vec lever = select(convex, z_mean, x_mean);
    const Vec slope_step = fnma(lever, s.e, s.xe) / select(convex, hessian, information);
    const Vec level_step = fma(x_mean - lever, slope_step, s.e * freedom);  // at the new pivot

    const Vec size = fma(square(level_step), s.w, square(slope_step) * information);
    const Vec scatter = relative ? s.ee * per_point : min(s.ee * per_point, Vec(1.0));
    const Vec rounding = square(4 * kEpsilon * (1.0 + abs(line.slope))) * s.w;
    // Sums about a pivot far from the weighted mean have cancelled, and must be taken again.
    const Mask centred = information > 0.001 * s.xx;
    const Mask done =
        active & convex & centred & (size <= fma(Vec(kLastStep * kLastStep), scatter, rounding));

    found.line = {select(active, line.pivot + x_mean, line.pivot),
                  select(active, fma(line.slope, x_mean, line.level + level_step), line.level),
                  select(active, line.slope + slope_step, line.slope)};
    found.steps += where(active, 1.0);
    active = active & ~done;
    if (none(done)) continue;

    const Vec spread = fnma(s.tau * freedom, s.tau, s.tau_tau);
    const Vec v_sum = fma(line.slope, s.tau, s.e);
    const Vec total = fma(line.slope, fma(line.slope, s.tau_tau, 2.0 * s.tau_e), s.ee) -
                      square(v_sum) * inverse_weight;
    found.level_variance = select(done, freedom, found.level_variance);
    found.information = select(done, information, found.information);
    found.chi2 = select(done, s.ee, found.chi2);
    found.total = select(done, total, found.total);
    found.reached = found.reached | done;
    found.global = found.global | (done & (s.ee * s.sharpness <= kProvesGlobal * spread));
  }
}

// Fills `out`, and returns the unweighted least-squares line.
Line prepare(const Block& block, const Frame& across, const Frame& up, LinePoint* out) {
  const bool uncertain_x = block.points.u_x != nullptr;
  const bool correlated = static_cast<bool>(block.points.r_xy);
  const Vec *const x = block.x.data(), *const y = block.y.data();
  const Vec *const u_x = block.u_x.data(), *const u_y = block.u_y.data();
  const Vec *const r_xy = block.r_xy.data(), *const presence = block.presence.data();
  Vec t_sum = 0.0, v_sum = 0.0, tt = 0.0, tv = 0.0;
  for (Index i = 0, rows = block.rows; i < rows; ++i) {
    const Vec t = across.working(x[i]) * presence[i], v = up.working(y[i]) * presence[i];
    const Vec u_t = uncertain_x ? u_x[i] * across.inverse_width : Vec(0.0);
    const Vec u_v = u_y[i] * up.inverse_width;
    out[i] = {t,          v, square(u_t), square(u_v), correlated ? r_xy[i] * u_t * u_v : Vec(0.0),
              presence[i]};
    t_sum += t;
    v_sum += v;
    tt = fma(t, t, tt);
    tv = fma(t, v, tv);
  }
  t_sum = block.sum(t_sum);
  const Vec per_point = reciprocal(block.count);
  const Vec t_mean = t_sum * per_point, v_mean = block.sum(v_sum) * per_point;
  return {t_mean, v_mean, fnma(v_mean, t_sum, block.sum(tv)) / fnma(t_mean, t_sum, block.sum(tt))};
}

template <bool kCorrelated>
Minimum minimise(LinePoints& points, const Line& start, bool relative, Block& block) {
  Minimum found{start, 0.0, 0.0, 0.0, 0.0, 0.0, Mask(false), Mask(false)};
  descend<kCorrelated>(points, relative, kQuickSteps, block.ok(), found);
  const Mask doubtful = block.ok() & ~found.global;
  if (none(doubtful)) return found;

  const LineSearch best = search_directions(points, doubtful);
  found.line = {select(doubtful, best.line.pivot, found.line.pivot),
                select(doubtful, best.line.level, found.line.level),
                select(doubtful, best.line.slope, found.line.slope)};
  found.reached = found.reached & ~doubtful;
  descend<kCorrelated>(points, relative, kPatientSteps, doubtful, found);

  const Mask lowest = found.reached & best.attained_by(found.chi2);
  const Mask steep =
      (lowest & is_vertical(found.line.slope, found.information)) | (~lowest & best.steep());
  block.fail(doubtful & ~best.complete, Outcome::undetermined);
  block.fail(doubtful & steep, Outcome::vertical);
  block.fail(doubtful & ~lowest, Outcome::not_converged);
  return found;
}

}  // namespace

void fit_lines(const FitJob& job, Worker& worker) {
  const Input& anchor = job.options.anchor;
  const int parameters = anchor ? 1 : 2;
  Block block(job, worker, parameters);
  Solution solution(2);
  Buffer<LinePoint> buffer;

  while (block.next()) {
    const Frame across(block.low[0], block.high[0]), up(block.y_low, block.y_high);
    buffer.reserve(block.rows);
    Line start = prepare(block, across, up, buffer.data());
    if (anchor) {
      const Vec t = across.working(block.per_member(anchor, 0));
      const Vec v = up.working(block.per_member(anchor, 1));
      start = {t, v, (start.level - v) / (start.pivot - t)};
      block.fail((block.low[0] == block.high[0]) & (t == Vec(0.0)), Outcome::equal_x);
    } else {
      block.fail(block.low[0] == block.high[0], Outcome::equal_x);
    }
    LinePoints points{block, buffer.data(), static_cast<bool>(anchor), start};
    const bool relative = job.options.relative;
    const Minimum found = job.points.r_xy ? minimise<true>(points, start, relative, block)
                                          : minimise<false>(points, start, relative, block);

    const Vec height = up.half_width;
    const Vec u_slope = height / sqrt(found.information);
    const Line& line = found.line;
    solution.coefficients[0] = fma(fnma(line.slope, line.pivot, line.level), height, up.centre);
    solution.coefficients[1] = line.slope * height;
    solution.factor[0] = height * sqrt(found.level_variance);
    solution.factor[1] = -line.pivot * u_slope;
    solution.factor[2] = 0.0;
    solution.factor[3] = u_slope;
    solution.chi2 = found.chi2;
    solution.total = found.total;
    solution.dof = block.count - Vec(parameters);
    solution.iterations = found.steps;
    solution.weakest = 1.0;
    solution.express(job.model, block);
    if (job.results.residuals) describe_line_points(job, block, solution);
    solution.store(job, block);
  }
}

}  // namespace metrofit::METROFIT_ISA
