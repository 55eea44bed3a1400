#!/usr/bin/env bash
# Installs dist/'s wheel, its sdist and this repository's HEAD in clean environments outside the
# checkout, for each interpreter named, and calibrates with each.
#
#   [SOURCES="wheel sdist git"] tools/check_dist.sh [PYTHON...]
set -euo pipefail
checkout=$(realpath "$(dirname "$0")/..")
(($#)) || set -- python3
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
unset PYTHONPATH

for python in "$@"; do
  for source in ${SOURCES:-wheel sdist git}; do
    echo "=== $source on $("$python" --version)"
    "$python" -m venv --clear "$work/venv"
    case $source in
      wheel) what=("$checkout"/dist/*-"$("$python" -c \
        'import sys; print("cp%d%d" % sys.version_info[:2])')"-manylinux*.whl) ;;
      sdist) what=("$checkout"/dist/*.tar.gz) ;;
      git) what=("git+file://$checkout") ;;
      *) echo "no such source: $source" >&2; exit 2 ;;
    esac
    "$work/venv/bin/pip" install -q --disable-pip-version-check --no-cache-dir "${what[@]}"
    (cd "$work" && venv/bin/python "$checkout/tools/check_install.py")
  done
done
