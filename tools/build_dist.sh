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
"$tools/bin/python" tools/build_requirements.py > "$work/requirements.txt"
"$tools/bin/pip" install -q -r "$work/requirements.txt" build auditwheel patchelf ziglang==0.16.0
zig=$("$tools/bin/python" -c 'import ziglang; print(ziglang.__path__[0])')
printf '#!/bin/sh\nexec "%s" c++ -target %s "$@"\n' "$zig/zig" "$machine-linux-gnu.$glibc" > "$work/c++"
chmod +x "$work/c++"

rm -rf "$work"/{source,built}
mkdir -p dist "$work"/{source,built}
"$tools/bin/python" -m build --sdist --no-isolation --outdir "$work/built" .
tar xf "$work"/built/*.tar.gz -C "$work/source" --strip-components=1
mv "$work"/built/*.tar.gz dist

# With sources and headers always in the same place, Zig's cache compiles the core only once.
for python in "$@"; do
  CXX=$work/c++ "$python" -m pip wheel --no-deps --wheel-dir "$work/built" "$work/source" \
    --config-settings build-dir=build \
    --config-settings cmake.define.METROFIT_HEADERS_PYTHON="$tools/bin/python" \
    --config-settings cmake.define.METROFIT_ZIG="$zig"
  rm -r "$work/source/build"
done
PATH=$tools/bin:$PATH auditwheel repair --plat "manylinux_${glibc/./_}_$machine" --wheel-dir dist \
  "$work"/built/*.whl
ls -l dist
