#!/bin/bash
# Builds the wheel from the sdist and checks it in a new environment outside the checkout:
# first with no Qt binding, then with the window's main tests under PyQt6.
set -euo pipefail

root=$(cd "$(dirname "$0")/.." && pwd)
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
export ACTIVEEDGE_DATA=${ACTIVEEDGE_DATA:-$root/../shared/data}
export PIP_DISABLE_PIP_VERSION_CHECK=1
unset PYTHONDONTWRITEBYTECODE # Only the modules that get imported are compiled, and only once.

mkdir "$work/source" "$work/sdist"
git -C "$root" ls-files -z | tar -C "$root" --null -T - -cf - | tar -C "$work/source" -xf -
cd "$work"
"${PYTHON:-python3}" -m venv venv
venv/bin/pip install --quiet build
venv/bin/python -m build --outdir dist source >build.log 2>&1 || { cat build.log; exit 1; }
wheel=$(echo dist/*.whl)

# The tests come from the sdist too, without the package beside them.
tar -C sdist --strip-components=1 -xzf dist/*.tar.gz
rm -r source sdist/napari_activeedge sdist/*.egg-info

venv/bin/pip install --quiet --no-compile "$wheel"
venv/bin/python sdist/scripts/check_install.py --no-binding

venv/bin/pip install --quiet --no-compile "${wheel}[pyqt6,test]"
cd sdist
QT_API=pyqt6 PYTEST_QT_API=pyqt6 sh scripts/with_display.sh ../venv/bin/python -m pytest -q \
    tests/gui/steps/test_train.py tests/gui/interaction/test_tools.py tests/gui/views
