// Columns written out as rows of text, with every digit of each number.
#pragma once

#include <array>
#include <cstdint>
#include <span>
#include <string>
#include <string_view>
#include <variant>
#include <vector>

namespace metrofit::table {

using Column = std::variant<std::span<const double>, std::span<const std::int64_t>,
                            std::vector<std::string_view>>;

// The spellings of NaN, minus infinity and infinity.
using NonFinite = std::array<std::string, 3>;

// `between` has what stands before each cell of a row, and then what ends the row.
std::string join_rows(const std::vector<Column>& columns, const std::vector<std::string>& between,
                      const NonFinite& non_finite);

}  // namespace metrofit::table
