"""The ``activeedge`` command."""

from .entry import main
