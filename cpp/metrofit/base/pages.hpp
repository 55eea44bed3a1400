// Advice to the operating system about memory.
#pragma once

#include <cstddef>

namespace metrofit {

// Faulting in a long fit's working memory in small pages would take longer than the fit.
void prefer_large_pages(void* memory, std::size_t bytes);

}  // namespace metrofit
