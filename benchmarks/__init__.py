"""Measurements for the docs. Run one from the repository's root: ``python -m benchmarks.NAME``."""
