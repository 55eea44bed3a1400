// Vectors of doubles, for *.kernel.cpp files only.
//
// Everything in a kernel lives in namespace metrofit::METROFIT_ISA. Standard containers and Eigen
// stay out, or the linker may hand their AVX-512 copies to an older processor.
//
// A lane's result must never depend on its neighbours. `any` and `all` may skip work, but what is
// kept goes through `select`. xsimd's trigonometric functions choose their method by `all`, so
// they are not safe here.
#pragma once

#include <limits>
#include <new>
#include <xsimd/xsimd.hpp>

#include "metrofit/base/pages.hpp"
#include "metrofit/base/view.hpp"

namespace metrofit::METROFIT_ISA {

using Vec = xsimd::batch<double>;
using Mask = xsimd::batch_bool<double>;
using xsimd::select;

inline constexpr int kLanes = static_cast<int>(Vec::size);
inline constexpr double kEpsilon = std::numeric_limits<double>::epsilon();
inline constexpr double kInfinity = std::numeric_limits<double>::infinity();
inline constexpr double kNaN = std::numeric_limits<double>::quiet_NaN();

inline Vec square(Vec v) { return v * v; }
inline Mask is_finite(Vec v) { return abs(v) < Vec(kInfinity); }
inline Vec where(Mask keep, Vec v) {
#if XSIMD_WITH_SSE2 && !XSIMD_WITH_AVX512F
  return v & Vec(keep.data);  // cheaper than a blend
#else
  return select(keep, v, Vec(0.0));
#endif
}
inline bool in_lane(Mask mask, int lane) { return ((mask.mask() >> lane) & 1) != 0; }

// A vector taken apart, for work that goes lane by lane.
struct alignas(Vec) Lanes {
  double at[kLanes];

  Lanes() = default;
  explicit Lanes(Vec v) { v.store_aligned(at); }
  double& operator[](int lane) { return at[lane]; }
  double operator[](int lane) const { return at[lane]; }
  Vec vec() const { return Vec::load_aligned(at); }
};

// Uninitialised, aligned working memory.
template <class T>
class Buffer {
 public:
  Buffer() = default;
  explicit Buffer(Index size) { reserve(size); }
  Buffer(const Buffer&) = delete;
  Buffer& operator=(const Buffer&) = delete;
  ~Buffer() { ::operator delete(data_, kAlignment); }

  // Growing discards the contents.
  void reserve(Index size) {
    if (size <= capacity_) return;
    const std::size_t bytes = static_cast<std::size_t>(size) * sizeof(T);
    void* larger = ::operator new(bytes, kAlignment);
    prefer_large_pages(larger, bytes);
    ::operator delete(data_, kAlignment);
    data_ = static_cast<T*>(larger);
    capacity_ = size;
  }
  T* data() const { return data_; }
  T& operator[](Index i) const { return data_[i]; }

 private:
  static constexpr std::align_val_t kAlignment{64};
  T* data_ = nullptr;
  Index capacity_ = 0;
};

}  // namespace metrofit::METROFIT_ISA
