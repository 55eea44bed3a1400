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
    for (int i = 0; i < count; ++i) outside[i] = Mask(false);
    for (int k = 0; k < variables; ++k) {
      chunks.load(job.x[k], &x[k * kChunk]);
      chunks.mark_outside(k, &x[k * kChunk], outside);
    }
    Vec* const wanted_slopes = job.u_x || job.slopes ? slopes.data() : nullptr;
    chunks.curve->evaluate(x.data(), count, {value, wanted_slopes, gradient.data()});

    chunks.curve_variance(gradient.data(), spread);
    for (int k = 0; job.components && k < m; ++k) {
      for (int i = 0; i < count; ++i) part[i] = chunks.component(gradient.data(), i, k);
      chunks.store(job.components, part, m, k);
    }
    for (int k = 0; k < variables; ++k) {
      if (job.slopes) chunks.store(job.slopes, &slopes[k * kChunk], variables, k);
      if (job.u_x) chunks.add_variance(job.u_x[k], &slopes[k * kChunk], spread);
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
