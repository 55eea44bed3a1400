# The README's test command, with compiler warnings as errors.
source "$(dirname "$0")/../common.sh"

export CMAKE_ARGS="-DMETROFIT_WERROR=ON ${CMAKE_ARGS:-}"
python3 -m venv .venv && .venv/bin/pip install '.[test]' && .venv/bin/pytest
