#!/bin/bash
# Builds a Linux wheel for other machines into wheelhouse/, installs it with no compiler in reach,
# and tests it as the workflow does. An argument names another Python to test it with.
# It takes minutes, so it is no part of CI.
set -euo pipefail

root=$(cd "$(dirname "$0")/.." && pwd)
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
export PIP_DISABLE_PIP_VERSION_CHECK=1
unset PYTHONDONTWRITEBYTECODE # Only the modules that get imported are compiled, and only once.

"${PYTHON:-python3}" -m venv "$work/tools"
"${1:-${PYTHON:-python3}}" -m venv "$work/user"
mkdir "$work/source" "$work/checks"
git -C "$root" ls-files -z | tar -C "$root" --null -T - -cf - | tar -C "$work/source" -xf -
cd "$work"

tools/bin/pip install --quiet --no-compile abi3audit auditwheel build patchelf
tools/bin/python -m build --outdir dist source >build.log 2>&1 || { cat build.log; exit 1; }
PATH="$work/tools/bin:$PATH" auditwheel repair --wheel-dir portable dist/*.whl
wheel=$(echo "$work"/portable/*.whl)
tools/bin/abi3audit --strict --summary "$wheel"

# The PATH holds only the new environment, and pip may build nothing.
without_compiler() { env -u CC -u CXX -u PYTHONPATH PATH="$work/user/bin" "$@"; }
ln -s "$(command -v cat)" user/bin # joblib counts the cores with it
cp -r source/pyproject.toml source/scripts source/tests checks
cd checks
without_compiler python -m pip install --quiet --no-compile --only-binary :all: "${wheel}[test]"
without_compiler python scripts/check_install.py --no-binding
without_compiler python scripts/kernel_tests.py

mkdir -p "$root/wheelhouse"
cp "$wheel" "$root/wheelhouse"
echo "wheelhouse/$(basename "$wheel") works with $(without_compiler python --version)."
