// A block's points as the line solver sees them: x and y mapped to t and v in [−1, 1].
#pragma once

#include "metrofit/fit/block.hpp"

namespace metrofit::METROFIT_ISA {

struct LinePoint {
  Vec t, v, var_t, var_v, cov, presence;
};

// v = level + slope · (t − pivot). The pivot follows the weighted mean, where sums cancel least.
struct Line {
  Vec pivot, level, slope;
};

struct LinePoints {
  const Block& block;
  const LinePoint* at;
  // The line must pass through (t, v) = (anchor.pivot, anchor.level).
  bool anchored;
  Line anchor;
};

struct LineSearch {
  Line line;
  Vec chi2;
  Mask complete;  // no direction is left that could do better
};

// Searches every direction for the least χ², in the lanes wanted.
LineSearch search_directions(const LinePoints& points, Mask wanted);

// The search proves its χ² the least to within this fraction.
inline constexpr double kSearchTolerance = 1e-9;

}  // namespace metrofit::METROFIT_ISA
