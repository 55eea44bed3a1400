// A Program's outputs at every point of arrays.
#pragma once

#include "metrofit/base/isa.hpp"
#include "metrofit/base/threads.hpp"
#include "metrofit/formula/program.hpp"

namespace metrofit {

// The points form a table, and are numbered along its rows.
struct Evaluation {
  Index rows = 1;
  Index columns = 0;
  const Input* inputs = nullptr;  // a table for each input; a uniform one is read at (0, 0)
  Output outputs;                 // (output, point)
};

void evaluate(const Program& program, const Evaluation& evaluation, const Execution& execution);

METROFIT_DECLARE_KERNEL(void evaluate_ranges(const Program&, const Evaluation&, Worker&))

}  // namespace metrofit
