"""Runs the tests that hold the compiled kernels to their references. They need no Qt or PyTorch.

Run it from the folder that holds ``tests``. Arguments go to pytest.
"""

import sys

import pytest

TESTS = [
    "tests/agglomeration",
    "tests/forest",
    "tests/graph",
    "tests/io/test_labels.py",
    "tests/learning/test_multigrid.py",
    "tests/pixels/test_batch.py",
    "tests/pixels/test_filters.py",
    "tests/superpixels",
]

if __name__ == "__main__":
    # pytest-qt stops the whole run where no Qt binding is installed.
    sys.exit(pytest.main(["-q", "-p", "no:pytest-qt", *TESTS, *sys.argv[1:]]))
