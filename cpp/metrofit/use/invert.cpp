#include "metrofit/use/invert.hpp"

#include <vector>

namespace metrofit {

void invert(const Inversion& inversion, const Execution& execution) {
  const ReadingTable& table = inversion.table;
  if (table.stretches() == 0) return;
  const Index sections = inversion.is_line() ? 0
                         : inversion.given   ? table.rows * table.columns
                                             : inversion.members;
  Surveys surveys(sections);
  if (sections > 0) {
    std::vector<char> wanted;
    if (table.members && !inversion.given) {
      wanted.resize(sections);
      for (Index row = 0; row < table.rows; ++row) wanted[table.members[row]] = 1;
    }
    // Progress is that of the readings, so the survey only listens for a stop.
    Execution quiet{execution.threads, {}};
    if (execution.report)
      quiet.report = [&](Index, Index) { execution.report(0, table.stretches()); };
    const auto survey = METROFIT_KERNEL(survey_sections);
    run_parallel(sections, 128, quiet, [&](Worker& worker) {
      survey(inversion, wanted.empty() ? nullptr : wanted.data(), surveys, worker);
    });
  }
  const auto kernel = METROFIT_KERNEL(invert_readings);
  run_parallel(table.stretches(), table.grain(sections > 0 ? 8192 : 65536), execution,
               [&](Worker& worker) { kernel(inversion, surveys, worker); });
}

}  // namespace metrofit
