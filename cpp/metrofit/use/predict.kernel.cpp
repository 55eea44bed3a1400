#include "metrofit/use/predict.hpp"

#include "metrofit/use/chunks.hpp"

namespace metrofit::METROFIT_ISA {

bool predict_readings(const Prediction& job, Worker& worker) {
  ReadingChunks chunks(job.model, job.curves, job.table, worker);
  const int m = chunks.size, variables = job.model.variables;
  const Buffer<Vec> x(variables * kChunk), slopes(variables * kChunk), gradient(m * kChunk);
  Vec value[kChunk], spread[kChunk], part[kChunk];
  Mask outside[kChunk], finite(true);

  while (chunks.next()) {
    const int count = chunks.count;
    for (int i = 0; i < count; ++i) {
      spread[i] = 0.0;
      outside[i] = Mask(false);
    }
    for (int k = 0; k < variables; ++k) {
      Vec* const at = &x[k * kChunk];
      chunks.load(job.x[k], at);
      const Vec low = chunks.low[k], high = chunks.high[k];
      for (int i = 0; i < count; ++i) outside[i] = outside[i] | (at[i] < low) | (at[i] > high);
    }
    Vec* const wanted_slopes = job.u_x || job.slopes ? slopes.data() : nullptr;
    chunks.curve->evaluate(x.data(), count, {value, wanted_slopes, gradient.data()});

    for (int k = 0; k < m; ++k) {
      for (int i = 0; i < count; ++i) {
        part[i] = chunks.component(gradient.data(), i, k);
        spread[i] = fma(part[i], part[i], spread[i]);
      }
      if (job.components) chunks.store(job.components, part, m, k);
    }
    for (int k = 0; k < variables; ++k) {
      const Vec* const slope = &slopes[k * kChunk];
      if (job.slopes) chunks.store(job.slopes, slope, variables, k);
      if (!job.u_x) continue;
      chunks.load(job.u_x[k], part);
      for (int i = 0; i < count; ++i) spread[i] += square(effect_of(slope[i], part[i]));
    }
    for (int i = 0; i < count; ++i) {
      spread[i] = select(value[i] == value[i], sqrt(spread[i]), Vec(kNaN));
      finite = finite & is_finite(value[i] + spread[i]);
    }
    chunks.store(job.value, value);
    chunks.store(job.u, spread);
    chunks.store(job.extrapolated, outside);
  }
  return all(finite);
}

}  // namespace metrofit::METROFIT_ISA
