# Style in all the code, and types in the package.
source "$(dirname "$0")/../common.sh"

status=0
"$tools/bin/ruff" check . || status=1
"$tools/bin/ruff" format --check . || status=1
git ls-files -z '*.cpp' '*.hpp' | xargs -0 "$tools/bin/clang-format" --dry-run -Werror || status=1
"$tools/bin/mypy" --python-executable "$venv/bin/python" || status=1
exit $status
