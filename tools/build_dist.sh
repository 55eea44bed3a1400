#!/usr/bin/env bash
# Builds the sdist and, from it, a portable Linux wheel for each interpreter named, into dist/.
#
#   tools/build_dist.sh [PYTHON...]
#
# Zig's Clang is the compiler: it links against an old glibc and brings its own C++ runtime, so
# neither a container nor a system compiler is needed.
set -euo pipefail
cd "$(dirname "$0")/.."
(($#)) || set -- python3

glibc=2.17
machine=$(uname -m)
work=$PWD/build/dist
tools=$work/tools

export PIP_DISABLE_PIP_VERSION_CHECK=1
[[ -d $tools ]] || "$1" -m venv "$tools"
"$tools/bin/pip" install -q build auditwheel patchelf ziglang==0.16.0
zig=$("$tools/bin/python" -c 'import ziglang; print(ziglang.__path__[0])')
printf '#!/bin/sh\nexec "%s" c++ -g0 -target %s "$@"\n' "$zig/zig" "$machine-linux-gnu.$glibc" > "$work/c++"
chmod +x "$work/c++"

rm -rf "$work/built"
"$tools/bin/python" -m build --sdist --outdir "$work/built" .
sdist=("$work"/built/*.tar.gz)
for python in "$@"; do
  CXX=$work/c++ "$python" -m pip wheel --no-deps --no-cache-dir --wheel-dir "$work/built" "$sdist" \
    --config-settings cmake.define.METROFIT_ZIG="$zig"
done
PATH=$tools/bin:$PATH auditwheel repair --plat "manylinux_${glibc/./_}_$machine" --wheel-dir dist \
  "$work"/built/*.whl
cp "$sdist" dist
ls -l dist
