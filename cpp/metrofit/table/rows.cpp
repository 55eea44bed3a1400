#include "metrofit/table/rows.hpp"

#include <algorithm>
#include <cmath>
#include <stdexcept>

#include "metrofit/table/numerals.hpp"

namespace metrofit::table {
namespace {

std::size_t size_of(const Column& column) {
  return std::visit([](const auto& cells) { return cells.size(); }, column);
}

struct Writer {
  const NonFinite& non_finite;
  std::string text;

  void append(std::string_view cell) { text += cell; }
  void append(std::int64_t cell) { text += std::to_string(cell); }
  void append(double cell) {
    if (std::isfinite(cell)) return append_numeral(text, cell);
    text += non_finite[std::isnan(cell) ? 0 : cell < 0 ? 1 : 2];
  }
};

}  // namespace

std::string join_rows(const std::vector<Column>& columns, const std::vector<std::string>& between,
                      const NonFinite& non_finite) {
  const std::size_t rows = columns.empty() ? 0 : size_of(columns[0]);
  const auto is_as_long = [rows](const Column& column) { return size_of(column) == rows; };
  if (between.size() != columns.size() + 1 ||
      !std::all_of(columns.begin(), columns.end(), is_as_long)) {
    throw std::invalid_argument("the columns and what stands between them do not match");
  }
  Writer writer{non_finite, {}};
  for (std::size_t row = 0; row < rows; ++row) {
    for (std::size_t column = 0; column < columns.size(); ++column) {
      writer.text += between[column];
      std::visit([&](const auto& cells) { writer.append(cells[row]); }, columns[column]);
    }
    writer.text += between.back();
  }
  return std::move(writer.text);
}

}  // namespace metrofit::table
