#include "metrofit/formula/program.hpp"

#include <algorithm>
#include <iterator>
#include <stdexcept>
#include <utility>

namespace metrofit {
namespace {

#define METROFIT_NAME(name) #name,
constexpr const char* kNames[] = {METROFIT_OPERATIONS(METROFIT_NAME)};
#undef METROFIT_NAME

constexpr int kMostSlotsOfAKind = 1 << 20;

void require(bool holds, const char* fault) {
  if (!holds) throw std::invalid_argument(std::string("the formula's program ") + fault);
}

}  // namespace

std::vector<std::string> operation_names() { return {std::begin(kNames), std::end(kNames)}; }

Program::Program(SlotCounts slot_counts, std::vector<double> literal_values,
                 std::vector<Instruction> instructions)
    : counts(slot_counts),
      literals_(std::move(literal_values)),
      instructions_(std::move(instructions)) {
  for (const int count : {counts.uniform_inputs, counts.literals, counts.uniform_temporaries,
                          counts.varying_inputs, counts.outputs, counts.varying_temporaries}) {
    require(count >= 0 && count <= kMostSlotsOfAKind, "has too many slots");
    slots += count;
  }
  require(std::ssize(literals_) == counts.literals, "has the wrong number of literals");
  const int first_temporary = counts.uniform_inputs + counts.literals;
  first_varying = first_temporary + counts.uniform_temporaries;
  first_output = first_varying + counts.varying_inputs;

  literals = literals_.data();
  begin = instructions_.data();
  end = begin + instructions_.size();
  varying_begin =
      std::find_if(begin, end, [&](const Instruction& i) { return i.target >= first_varying; });

  std::vector<char> written(static_cast<std::size_t>(slots), 0);
  std::fill_n(written.begin(), first_temporary, char{1});
  std::fill_n(written.begin() + first_varying, counts.varying_inputs, char{1});
  for (const Instruction* step = begin; step != end; ++step) {
    const bool uniform = step < varying_begin;
    const int limit = uniform ? first_varying : slots;
    require(static_cast<std::size_t>(step->operation) < std::size(kNames),
            "has an unknown operation");
    for (const int slot : {step->a, step->b, step->c}) {
      require(slot >= 0 && slot < limit && written.begin()[slot], "reads a slot that has no value");
    }
    require(step->target >= (uniform ? first_temporary : first_output) && step->target < limit,
            "writes to a slot that it may not");
    written.begin()[step->target] = 1;
  }
  const auto outputs = written.begin() + first_output;
  require(std::count(outputs, outputs + counts.outputs, char{0}) == 0, "leaves an output unset");
}

void require_shape(const Program* program, int uniform_inputs, int varying_inputs, int outputs) {
  require(program != nullptr && program->counts.uniform_inputs == uniform_inputs &&
              program->counts.varying_inputs == varying_inputs &&
              program->counts.outputs == outputs,
          "does not match the model");
}

}  // namespace metrofit
