# The NEON kernels: the extension, cross-compiled, in Debian's arm64 Python under qemu-user.
source "$(dirname "$0")/../common.sh"

work=$PWD/build/arm64
root=$work/root
if [[ ! -x $work/python ]]; then
  # The packages are only unpacked, by an apt with a state of its own: the system stays as it is.
  mkdir -p "$work"/{lists,archives}/partial "$root"
  touch "$work/status"
  apt=(apt-get -qq -o APT::Architecture=arm64 -o APT::Architectures=arm64 -o APT::Sandbox::User=root
    -o Dir::State::lists="$work/lists" -o Dir::State::status="$work/status" -o Dir::Cache="$work")
  "${apt[@]}" update
  (cd "$work/archives" && "${apt[@]}" download python3.11-minimal libpython3.11-{minimal,stdlib,dev} \
    libc6 libgcc-s1 libstdc++6 libexpat1 zlib1g libffi8 libssl3 libbz2-1.0 liblzma5)
  for package in "$work"/archives/*.deb; do dpkg-deb -x "$package" "$root"; done
  "$tools/bin/pip" install -q --target "$work/numpy" --only-binary :all: --python-version 3.11 \
    --platform manylinux_2_28_aarch64 numpy
  printf '#!/bin/sh\nexec qemu-aarch64 -L "%s" "%s" "$@"\n' "$root" "$root/usr/bin/python3.11" \
    > "$work/python"
  chmod +x "$work/python"
fi

# CMake asks the interpreter for its headers only if an emulator is named, but ours brings its own.
compile_package aarch64 "$work/python" -DMETROFIT_WERROR=ON -DCMAKE_SYSTEM_NAME=Linux \
  -DCMAKE_SYSTEM_PROCESSOR=aarch64 -DCMAKE_CXX_COMPILER=aarch64-linux-gnu-g++ \
  -DCMAKE_CROSSCOMPILING_EMULATOR=env -DCMAKE_POLICY_DEFAULT_CMP0190=NEW \
  -DCMAKE_CXX_FLAGS="-idirafter $root/usr/include"
save_answers
PYTHONPATH=$PWD/build/aarch64/site:$work/numpy "$work/python" tools/check_kernels.py \
  --against build/answers.npz --expect baseline
