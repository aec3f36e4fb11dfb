"""The pipeline over blocks of a volume too large for memory, on Dask."""

# ruff: noqa: F401
from .planning import Blocks
from .segmenting import segment_blockwise
from .storing import prepare_blockwise
