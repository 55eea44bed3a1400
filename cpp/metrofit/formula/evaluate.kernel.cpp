#include "metrofit/formula/evaluate.hpp"

#include "metrofit/formula/machine.hpp"

namespace metrofit::METROFIT_ISA {
namespace {

// Points per run: enough to hide the dispatch, few enough for the first-level cache.
constexpr Index kBlock = 128;

bool is_scalar(const Input& table) { return table.row_stride == 0 && table.column_stride == 0; }

// Copies `count` points, and repeats the last to fill a vector.
void gather(const Input& table, Index columns, Index first, Index count, double* to) {
  Index row = first / columns, column = first % columns;
  for (Index done = 0; done < count; ++row, column = 0) {
    const Index length = columns - column < count - done ? columns - column : count - done;
    for (Index i = 0; i < length; ++i) to[done + i] = table(row, column + i);
    done += length;
  }
  for (Index i = count; i % kLanes != 0; ++i) to[i] = to[count - 1];
}

}  // namespace

void evaluate_ranges(const Program& program, const Evaluation& evaluation, Worker& worker) {
  const SlotCounts& counts = program.counts;
  const Input* const varying = evaluation.inputs + counts.uniform_inputs;
  const Output& outputs = evaluation.outputs;
  Machine machine(program, kBlock / kLanes);
  const Buffer<double> staged_inputs(counts.varying_inputs * kBlock);
  const Buffer<double> staged_outputs(counts.outputs * kBlock);

  for (int j = 0; j < counts.uniform_inputs; ++j) {
    machine.set_uniform(j, Vec(evaluation.inputs[j](0, 0)));
  }
  for (int j = 0; j < counts.varying_inputs; ++j) {
    if (!is_scalar(varying[j])) continue;
    for (Index i = 0; i < kBlock; ++i) staged_inputs[j * kBlock + i] = varying[j](0, 0);
    machine.set_varying(j, &staged_inputs[j * kBlock]);
  }

  for (Range range; worker.next(range);) {
    for (Index first = range.begin; first < range.end; first += kBlock) {
      const Index count = range.end - first < kBlock ? range.end - first : kBlock;
      const bool whole = count % kLanes == 0;
      for (int j = 0; j < counts.varying_inputs; ++j) {
        const Input& table = varying[j];
        if (is_scalar(table)) continue;
        if (whole && table.column_stride == 1 &&
            (evaluation.rows == 1 || table.row_stride == evaluation.columns)) {
          machine.set_varying(j, table.data + first);
        } else {
          gather(table, evaluation.columns, first, count, &staged_inputs[j * kBlock]);
          machine.set_varying(j, &staged_inputs[j * kBlock]);
        }
      }
      const bool in_place = whole && outputs.column_stride == 1;
      for (int j = 0; j < counts.outputs; ++j) {
        machine.set_output(j, in_place ? &outputs(j, first) : &staged_outputs[j * kBlock]);
      }
      machine.run(static_cast<int>((count + kLanes - 1) / kLanes));
      if (in_place) continue;
      for (int j = 0; j < counts.outputs; ++j) {
        for (Index i = 0; i < count; ++i) outputs(j, first + i) = staged_outputs[j * kBlock + i];
      }
    }
  }
}

}  // namespace metrofit::METROFIT_ISA
