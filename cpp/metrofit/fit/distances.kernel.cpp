#include "metrofit/fit/distances.hpp"

#include "metrofit/base/lane_ops.hpp"
#include "metrofit/fit/weighted.hpp"

namespace metrofit::METROFIT_ISA {

namespace {

// In units of u(x). The distance errs by its square.
constexpr double kTolerance = 1e-8;
// A first guess just off the measured x escapes a vertex, and the cusp of x^b at a blank.
constexpr double kNudge = 1e-3;
constexpr int kQuickSteps = 6;
constexpr int kPatientSteps = 200;

}  // namespace

Distances::Distances(const Block& block, Curve& curve, int parameters)
    : block_(block),
      curve_(curve),
      parameters_(parameters),
      x_(block.variables * kChunk),
      values_(kChunk),
      slopes_(block.variables * kChunk),
      good_(block.variables * kChunk),
      last_steps_(block.variables * kChunk),
      steps_(block.variables) {}

void Distances::begin(const Vec* parameters, Mask active, Mask nearby) {
  shifts_.reserve((block_.rows / kChunk + 1) * kChunk * block_.variables);
  curve_.set_parameters(parameters);
  active_ = active;
  nearby_ = nearby;
}

// Evaluates the curve at the chunk's shifted points.
void Distances::place(Index first, int count) {
  const Index base = block_.at(0, first);
  const Vec *const x = &block_.x[base], *const u_x = &block_.u_x[base];
  const Vec* const shifts = &shifts_[base];
  Vec* const placed = x_.data();
  for (int k = 0, variables = block_.variables; k < variables; ++k) {
    for (int n = k * kChunk; n < k * kChunk + count; ++n) placed[n] = fma(shifts[n], u_x[n], x[n]);
  }
  curve_.evaluate(placed, count, {values_.data(), slopes_.data(), nullptr});
}

// Sets a point's e and σ² and its steps in ξ, and returns their squared length. kVariables, if not
// 0, is the number of variables made known to the compiler.
template <int kVariables>
inline Vec Distances::tangent(Index first, int i, Vec* steps, Mask& settled) {
  const int variables = kVariables > 0 ? kVariables : block_.variables;
  const Index row = first + i, base = first * variables + i;
  const Vec u_y = block_.u_y[row];
  const Vec shared = block_.points.r_xy ? block_.r_xy[row] * u_y : Vec(0.0);
  Vec residual = block_.y[row] - values_[i], variance = square(u_y);
  Vec magnitude = abs(block_.y[row]);
  for (int k = 0; k < variables; ++k) {
    const Vec u_x = block_.u_x[base + k * kChunk], x = block_.x[base + k * kChunk];
    const Vec slope = where(u_x != Vec(0.0), slopes_[k * kChunk + i]);
    const Vec effect = slope * u_x;
    // The shift as it was rounded, which matters when x is a timestamp.
    residual = fma(slope, x_[k * kChunk + i] - x, residual);
    steps[k] = effect - shared;
    variance = fma(effect, steps[k] - shared, variance);
    magnitude = fma(abs(slope), abs(x), magnitude);
  }
  const Vec weight = reciprocal(variance), pull = residual * weight;
  Vec length = 0.0;
  for (int k = 0; k < variables; ++k) {
    steps[k] = fms(steps[k], pull, shifts_[base + k * kChunk]);
    length = fma(steps[k], steps[k], length);
  }
  const Vec rounding = square(4 * kEpsilon * magnitude) * weight;
  settled = length <= kTolerance * kTolerance + rounding;
  feet_[i].residual = residual;
  feet_[i].variance = variance;
  return length;
}

// One plain step for the points still moving; true if any still is.
template <int kVariables>
bool Distances::step_quickly(Index first, int count) {
  const int variables = kVariables > 0 ? kVariables : block_.variables;
  Vec only_step;
  Vec* const steps = kVariables == 1 ? &only_step : steps_.data();
  Vec* const shifts = &shifts_[first * variables];
  Mask moving(false);
  for (int i = 0; i < count; ++i) {
    Mask settled;
    tangent<kVariables>(first, i, steps, settled);
    feet_[i].moving = feet_[i].moving & ~settled;
    for (int k = 0; k < variables; ++k) shifts[k * kChunk + i] += where(feet_[i].moving, steps[k]);
    moving = moving | feet_[i].moving;
  }
  return any(moving);
}

// A step scaled by the secant through the last two, which backs off from outside the domain.
void Distances::step_patiently(Index first, int i) {
  Foot& foot = feet_[i];
  Trail& trail = trails_[i];
  const int variables = block_.variables;
  const Index row = first + i;
  Vec* const shifts = &shifts_[first * variables + i];
  Mask settled;
  const Mask inside = is_finite(tangent<0>(first, i, steps_.data(), settled));

  // A blank stays at the edge of the domain if the curve moves away from its y from there on.
  const Vec measured_residual = block_.y[row] - values_[i];
  const Mask held = foot.moving & trail.at_edge & (measured_residual * trail.towards <= Vec(0.0));
  foot.moving = foot.moving & ~held & ~(settled & ~trail.at_edge);
  const Mask advance = foot.moving & inside & ~trail.at_edge;
  const Mask retreat = foot.moving & ~advance;

  Vec last_length = 0.0, overlap = 0.0, crossing = 0.0, change = 0.0;
  for (int k = 0; k < variables; ++k) {
    const int n = k * kChunk + i;
    last_length = fma(last_steps_[n], last_steps_[n], last_length);
    overlap = fma(last_steps_[n], steps_[k], overlap);
    crossing = fma(good_[n], shifts[k * kChunk], crossing);
    change += effect_of(slopes_[n], block_.u_x[block_.at(k, row)]) * shifts[k * kChunk];
  }
  const Vec secant = select(last_length > overlap, last_length / (last_length - overlap), Vec(2.0));
  const Vec factor = select(last_length > Vec(0.0), clip(secant, Vec(0.1), Vec(2.0)), Vec(1.0));
  trail.damping = select(advance, min(trail.damping * factor, Vec(16.0)), trail.damping);
  trail.towards = select(advance, change, trail.towards);

  const Mask to_edge = retreat & ~trail.at_edge & (crossing < Vec(0.0));
  for (int k = 0; k < variables; ++k) {
    const int n = k * kChunk + i;
    const Vec shift = shifts[k * kChunk];
    const Vec back = select(trail.at_edge, good_[n] / 8.0, 0.5 * (shift + good_[n]));
    shifts[k * kChunk] = select(advance, fma(trail.damping, steps_[k], shift),
                                select(retreat, where(~to_edge, back), shift));
    good_[n] = select(advance, shift, good_[n]);
    last_steps_[n] = where(advance, steps_[k]);
  }
  trail.at_edge = to_edge | (trail.at_edge & ~foot.moving);
}

void Distances::search_patiently(Index first, int count) {
  const Index base = block_.at(0, first);
  for (int i = 0; i < count; ++i) {
    trails_[i] = {1.0, Mask(false), 0.0};
    for (int n = i; n < block_.variables * kChunk; n += kChunk) {
      shifts_[base + n] = select(feet_[i].moving, Vec(kNudge), shifts_[base + n]);
      good_[n] = last_steps_[n] = 0.0;
    }
  }
  for (int step = 0; step < kPatientSteps; ++step) {
    place(first, count);
    Mask moving(false);
    for (int i = 0; i < count; ++i) {
      if (none(feet_[i].moving)) continue;
      step_patiently(first, i);
      moving = moving | feet_[i].moving;
    }
    if (none(moving)) break;
  }
  for (int i = 0; i < count; ++i) {
    for (int n = i; n < block_.variables * kChunk; n += kChunk) {
      slopes_[n] = where(~trails_[i].at_edge, slopes_[n]);
    }
    Mask settled;
    tangent<0>(first, i, steps_.data(), settled);
  }
}

void Distances::fill(Index first, int count, Vec* rows, const PointNotes* notes) {
  const Index base = block_.at(0, first);
  const int variables = block_.variables;
  for (int i = 0; i < count; ++i) {
    feet_[i].moving = active_ & block_.present(first + i);
    for (int n = i; n < variables * kChunk; n += kChunk) {
      shifts_[base + n] = select(nearby_, shifts_[base + n], Vec(kNudge));
    }
  }
  bool moving = true;
  for (int step = 0; moving && step < kQuickSteps; ++step) {
    place(first, count);
    moving = variables == 1 ? step_quickly<1>(first, count) : step_quickly<0>(first, count);
  }
  if (moving) search_patiently(first, count);

  curve_.evaluate(x_.data(), count, {values_.data(), nullptr, rows});
  for (int i = 0, m = parameters_; i < count; ++i) {
    const Foot& foot = feet_[i];
    const Vec sigma = sqrt(select(foot.moving, Vec(kNaN), foot.variance));
    const Vec weight = where(block_.present(first + i), reciprocal(sigma));
    weigh_row(rows, m, i, weight, foot.residual, block_.y[first + i]);
    if (!notes) continue;
    notes->sigma[i] = sigma;
    for (int n = i; n < variables * kChunk; n += kChunk) notes->x_adjusted[n] = x_[n];
  }
}

}  // namespace metrofit::METROFIT_ISA
