# The C++ tests under ThreadSanitizer.
source "$(dirname "$0")/../common.sh"

compile thread-sanitizer -DMETROFIT_TESTS=ON -DMETROFIT_WIDE_KERNELS=OFF \
  -DCMAKE_CXX_FLAGS=-fsanitize=thread -DCMAKE_CXX_FLAGS_RELEASE="-O1 -g1"
# GCC 12's sanitizers cannot start where addresses are randomised as widely as recent kernels do.
TSAN_OPTIONS=halt_on_error=1 setarch -R "$tools/bin/ctest" --test-dir build/thread-sanitizer \
  --output-on-failure
