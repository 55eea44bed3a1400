// Points of a section between which it is monotonic. For survey.cpp.
#pragma once

#include <vector>

#include "metrofit/use/survey.hpp"

namespace metrofit {

// A value of NaN marks a break in the curve: a pole, or a gap in its domain.
struct Station {
  double x, value;
};

// Each list runs from an end of the calibrated range: `inside` from the low one to the high one,
// and the others outward.
struct Stations {
  std::vector<Station> inside, left, right;
};

void find_stations(Section& section, const SectionLayout& layout, Stations& stations);

}  // namespace metrofit
