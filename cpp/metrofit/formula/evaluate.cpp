#include "metrofit/formula/evaluate.hpp"

#include <algorithm>

namespace metrofit {

void evaluate(const Program& program, const Evaluation& evaluation, const Execution& execution) {
  constexpr Index kOperationsPerRange = 1 << 19;
  constexpr Index kBlock = 256;
  const Index length = program.end - program.varying_begin + 1;
  const Index grain = kBlock * std::max<Index>(kOperationsPerRange / length / kBlock, 1);
  const auto kernel = METROFIT_KERNEL(evaluate_ranges);
  run_parallel(evaluation.rows * evaluation.columns, grain, execution,
               [&](Worker& worker) { kernel(program, evaluation, worker); });
}

}  // namespace metrofit
