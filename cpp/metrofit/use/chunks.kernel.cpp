#include "metrofit/use/chunks.hpp"

namespace metrofit::METROFIT_ISA {

namespace {

Index smaller(Index a, Index b) { return a < b ? a : b; }

}  // namespace

ReadingChunks::ReadingChunks(const Model& model, const FittedCurves& curves,
                             const ReadingTable& table, Worker& worker)
    : size(model.parameters),
      curve(model),
      coefficients(size),
      factor(size * size),
      low(model.variables),
      high(model.variables),
      variables_(model.variables),
      curves_(curves),
      table_(table),
      worker_(worker),
      along_(table.columns > kChunk || table.rows == 1) {}

bool ReadingChunks::next() {
  column_ += along_ ? kChunk * kLanes : kChunk;
  if (column_ >= end_column_) {
    if (range_.begin == range_.end && !worker_.next(range_)) return false;
    const Index per_row = table_.stretches_per_row();
    row_ = range_.begin / per_row;
    rows_ = along_ ? 1 : smaller(kLanes, range_.end - range_.begin);
    column_ = range_.begin % per_row * ReadingTable::kStretch;
    end_column_ = smaller(column_ + ReadingTable::kStretch, table_.columns);
    range_.begin += rows_;
    bind();
  }
  const Index left = end_column_ - column_;
  count = static_cast<int>(smaller(kChunk, along_ ? (left + kLanes - 1) / kLanes : left));
  return true;
}

void ReadingChunks::bind() {
  for (int l = 0; l < kLanes; ++l) {
    const Index row = row_ + smaller(l, rows_ - 1);
    members[l] = table_.members ? table_.members[row] : row;
  }
  const auto gather = [&](const double* array, int width, int j) {
    if (rows_ == 1) return Vec(array[members[0] * width + j]);
    Lanes values;
    for (int l = 0; l < kLanes; ++l) values[l] = array[members[l] * width + j];
    return values.vec();
  };
  for (int j = 0; j < size; ++j) coefficients[j] = gather(curves_.coefficients, size, j);
  for (int j = 0; j < size * size; ++j) factor[j] = gather(curves_.factor, size * size, j);
  for (int k = 0; k < variables_; ++k) {
    low[k] = gather(curves_.range, 2 * variables_, 2 * k);
    high[k] = gather(curves_.range, 2 * variables_, 2 * k + 1);
  }
  curve->bind(members, low.data(), high.data());
  curve->set_parameters(coefficients.data());
}

inline bool ReadingChunks::locate(int i, int lane, Index& row, Index& column) const {
  const Index wanted = along_ ? column_ + i * kLanes + lane : column_ + i;
  row = row_ + smaller(lane, rows_ - 1);
  column = smaller(wanted, end_column_ - 1);
  return along_ ? wanted < end_column_ : lane < rows_;
}

void ReadingChunks::load(const Input& input, Vec* out) const {
  int i = 0;
  if (input.column_stride == 0 && (rows_ == 1 || input.row_stride == 0)) {
    for (const Vec value(input(row_, 0)); i < count; ++i) out[i] = value;
  } else if (along_ && input.column_stride == 1) {
    const double* const first = &input(row_, column_);
    for (const Index whole = smaller(count, (end_column_ - column_) / kLanes); i < whole; ++i) {
      out[i] = Vec::load_unaligned(first + i * kLanes);
    }
  }
  for (Index row, column; i < count; ++i) {
    Lanes values;
    for (int l = 0; l < kLanes; ++l) {
      locate(i, l, row, column);
      values[l] = input(row, column);
    }
    out[i] = values.vec();
  }
}

void ReadingChunks::store(double* out, const Vec* values, int width, int offset) const {
  int i = 0;
  if (along_ && width == 1) {
    double* const first = out + row_ * table_.columns + column_;
    for (const Index whole = smaller(count, (end_column_ - column_) / kLanes); i < whole; ++i) {
      values[i].store_unaligned(first + i * kLanes);
    }
  }
  for (Index row, column; i < count; ++i) {
    const Lanes lanes(values[i]);
    for (int l = 0; l < kLanes && locate(i, l, row, column); ++l) {
      out[(row * table_.columns + column) * width + offset] = lanes[l];
    }
  }
}

void ReadingChunks::store(bool* out, const Mask* values) const {
  int i = 0;
  if (along_) {
    bool* const first = out + row_ * table_.columns + column_;
    for (const Index whole = smaller(count, (end_column_ - column_) / kLanes); i < whole; ++i) {
      const auto bits = values[i].mask();
      for (int l = 0; l < kLanes; ++l) first[i * kLanes + l] = ((bits >> l) & 1) != 0;
    }
  }
  for (Index row, column; i < count; ++i) {
    for (int l = 0; l < kLanes && locate(i, l, row, column); ++l) {
      out[row * table_.columns + column] = in_lane(values[i], l);
    }
  }
}

}  // namespace metrofit::METROFIT_ISA
