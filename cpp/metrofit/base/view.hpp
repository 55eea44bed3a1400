// A strided view of an array that the caller owns.
#pragma once

#include <cstddef>

namespace metrofit {

using Index = std::ptrdiff_t;

// Strides count elements. A stride of zero repeats one row or one column.
template <class T>
struct View {
  T* data = nullptr;
  Index row_stride = 0;
  Index column_stride = 0;

  explicit operator bool() const { return data != nullptr; }
  T& operator()(Index row, Index column) const {
    return data[row * row_stride + column * column_stride];
  }
};

using Input = View<const double>;
using Output = View<double>;

}  // namespace metrofit
