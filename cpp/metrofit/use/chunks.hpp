// A table of readings, a chunk at a time, with the fitted curve of each lane. For kernels only.
//
// Long rows lie along the lanes and short ones across them. Work on readings is element by
// element, so the bits are the same either way.
#pragma once

#include "metrofit/curve/curve.hpp"
#include "metrofit/use/readings.hpp"

namespace metrofit::METROFIT_ISA {

class ReadingChunks {
 public:
  ReadingChunks(const Model& model, const FittedCurves& curves, const ReadingTable& table,
                Worker& worker);

  // Moves to the next chunk, and sets `curve` up for it; false when the worker has none left.
  bool next();

  // `count` vectors of a table-shaped input. Spare lanes repeat a real reading.
  void load(const Input& input, Vec* out) const;
  // To a contiguous array with `width` numbers per reading, as number `offset` of them.
  void store(double* out, const Vec* values, int width = 1, int offset = 0) const;
  void store(bool* out, const Mask* values) const;

  // Element k of Fᵀg for point i of a chunk's gradient; their squares sum to the curve's variance.
  Vec component(const Vec* gradient, int i, int k) const {
    Vec sum = gradient[i] * factor[k];
    for (int j = 1; j < size; ++j) sum = fma(gradient[j * kChunk + i], factor[j * size + k], sum);
    return sum;
  }

  const int size;
  const OwnedCurve curve;
  Index members[kLanes];
  Buffer<Vec> coefficients, factor, low, high;
  int count = 0;

 private:
  void bind();
  // Where lane l of vector i lies in the table; false for a spare lane.
  bool locate(int i, int lane, Index& row, Index& column) const;

  const int variables_;
  const FittedCurves& curves_;
  const ReadingTable& table_;
  Worker& worker_;
  const bool along_;
  Range range_;
  Index row_ = 0, rows_ = 0;           // the first row in the lanes, and how many there are
  Index column_ = 0, end_column_ = 0;  // the chunk's first column, and the end of its stretch
};

}  // namespace metrofit::METROFIT_ISA
