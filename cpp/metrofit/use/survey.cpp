#include "metrofit/use/survey.hpp"

#include <algorithm>
#include <cmath>
#include <vector>

#include "metrofit/use/stations.hpp"

namespace metrofit {

// The branches of the calibrated range run from `low` through `turns` to `high`.
struct Surveys::Survey {
  Root verdict = Root::missing;  // on any root that is alone
  Station left{}, low{}, high{}, right{};
  double span = 0;
  std::vector<Station> turns;
};

namespace {

// Follows a curve for as long as it keeps its direction, but for rounding.
class Branch {
 public:
  Branch(Station start, double scale, int direction = 0)
      : end_(start), scale_(scale), direction_(direction) {}

  // False if the curve turns back or breaks off before it comes to `next`.
  bool extend(Station next) {
    const double step = next.value - end_.value;
    const double noise = kRoundingOfValue * std::max(scale_, std::abs(end_.value));
    if (std::isnan(step) || step * direction_ < -noise) return false;
    if (direction_ == 0 && std::abs(step) > noise) direction_ = step > 0 ? 1 : -1;
    if (step * direction_ > 0) end_ = next;
    return true;
  }

  Station end() const { return end_; }
  int direction() const { return direction_; }

 private:
  Station end_;
  double scale_;
  int direction_;
};

Station continuation(Branch branch, const std::vector<Station>& outward) {
  for (const Station next : outward) {
    if (!branch.extend(next)) break;
  }
  return branch.end();
}

bool holds(Station a, Station b, double y) {
  return (a.value <= y && y <= b.value) || (b.value <= y && y <= a.value);
}

}  // namespace

Section::~Section() = default;

Surveys::Surveys(Index count) : surveys_(std::make_unique<Survey[]>(count)) {}

Surveys::~Surveys() = default;

void Surveys::take(Index index, Section& section, const SectionLayout& layout) {
  thread_local Stations spare;
  // A model that is a Python function may itself invert a curve, on this thread.
  Stations stations = std::move(spare);
  find_stations(section, layout, stations);
  const std::vector<Station>& inside = stations.inside;
  Survey& survey = surveys_[index];
  survey.low = inside.front();
  survey.high = inside.back();
  const double scale =
      std::fmax(0, std::fmax(std::abs(survey.low.value), std::abs(survey.high.value)));

  Branch branch(survey.low, scale);
  int first_direction = 0;
  for (std::size_t i = 1; i < inside.size(); ++i) {
    const Station previous = inside[i - 1], next = inside[i];
    if (branch.extend(next) || (std::isnan(previous.value) && std::isnan(next.value))) continue;
    if (survey.turns.empty()) first_direction = branch.direction();
    if (std::isnan(previous.value) || std::isnan(next.value)) {
      if (i > 1 && !std::isnan(previous.value)) survey.turns.push_back(previous);
      if (i + 1 < inside.size()) survey.turns.push_back(next);
      branch = Branch(next, scale);
    } else {
      survey.turns.push_back(branch.end());
      branch = Branch(branch.end(), scale, -branch.direction());
      branch.extend(next);
    }
  }
  if (survey.turns.empty()) first_direction = branch.direction();
  survey.left = continuation(Branch(survey.low, scale, -first_direction), stations.left);
  survey.right = continuation(Branch(survey.high, scale, branch.direction()), stations.right);

  double least = survey.high.value, most = least;
  int branches = 0;
  Station previous = survey.low;
  for (std::size_t k = 0; k <= survey.turns.size(); ++k) {
    const Station next = k < survey.turns.size() ? survey.turns[k] : survey.high;
    least = std::fmin(least, previous.value);
    most = std::fmax(most, previous.value);
    branches += !std::isnan(next.value - previous.value);
    previous = next;
  }
  survey.span = most - least;
  survey.verdict = branches == 0                             ? Root::undefined
                   : survey.span <= kRoundingOfValue * scale ? Root::flat
                   : branches > 1                            ? Root::curve_turns
                   : section.rises_significantly(layout.low, layout.high)
                       ? Root::found
                       : Root::rise_insignificant;
  spare = std::move(stations);
}

Bracket Surveys::bracket(Index index, double y) const {
  const Survey& survey = surveys_[index];
  if (survey.verdict >= Root::missing) return {survey.verdict};
  int roots = 0;
  Bracket result{survey.verdict};
  result.span = survey.span;
  const auto consider = [&](Station from, Station to, bool interpolate) {
    if (!holds(from, to, y)) return;
    ++roots;
    result.below = from.value < to.value ? from.x : to.x;
    result.above = from.value < to.value ? to.x : from.x;
    const double share = (y - from.value) / (to.value - from.value);
    result.start = share == 1 ? to.x : from.x;
    if (interpolate && share > 0 && share < 1) result.start += share * (to.x - from.x);
  };

  Station previous = survey.low;
  for (const Station next : survey.turns) {
    consider(previous, next, true);
    previous = next;
  }
  consider(previous, survey.high, true);
  if (roots == 0) {
    consider(survey.low, survey.left, false);
    consider(survey.high, survey.right, false);
  }
  if (roots != 1) result.root = roots == 0 ? Root::none : Root::several;
  return result;
}

}  // namespace metrofit
