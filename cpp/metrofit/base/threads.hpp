// Threads that take ranges of work from a counter.
//
// They are started for a call and joined before it returns, so nothing outlives a call or a fork.
#pragma once

#include <functional>

#include "metrofit/base/view.hpp"

namespace metrofit {

struct Execution {
  // 0: METROFIT_THREADS, or else the cores that the process may use.
  int threads = 0;
  // Called on the calling thread about ten times a second. It stops the work by throwing.
  std::function<void(Index done, Index total)> report;
};

struct Range {
  Index begin = 0;
  Index end = 0;
};

class Worker {
 public:
  struct Shared;
  Worker(Shared& shared, bool is_caller) : shared_(shared), is_caller_(is_caller) {}

  // Takes the next range; false when none is left.
  bool next(Range& range);
  // For long work inside one range: reports progress, and throws if the call has been stopped.
  void checkpoint();

 private:
  Shared& shared_;
  bool is_caller_;
  Index taken_ = 0;
};

// Runs `body` once per thread, over [0, count) in ranges of `grain`. A range should be worth a
// thread's start, about 0.1 ms. The first exception stops every thread and is rethrown.
void run_parallel(Index count, Index grain, const Execution& execution,
                  const std::function<void(Worker&)>& body);

int default_threads();

}  // namespace metrofit
