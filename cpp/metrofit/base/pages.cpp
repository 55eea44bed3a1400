#include "metrofit/base/pages.hpp"

#include <cstdint>

#ifdef __linux__
#include <sys/mman.h>
#endif

namespace metrofit {

void prefer_large_pages([[maybe_unused]] void* memory, [[maybe_unused]] std::size_t bytes) {
#ifdef MADV_HUGEPAGE
  constexpr std::size_t kLargePage = 1 << 21;
  if (bytes < 2 * kLargePage) return;
  const std::size_t skipped = kLargePage - reinterpret_cast<std::uintptr_t>(memory) % kLargePage;
  // A refusal costs only time.
  madvise(static_cast<char*>(memory) + skipped, (bytes - skipped) / kLargePage * kLargePage,
          MADV_HUGEPAGE);
#endif
}

}  // namespace metrofit
