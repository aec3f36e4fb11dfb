"""The pipeline over blocks of a volume too large for memory, on Dask."""

from .run import segment_blockwise

__all__ = ["segment_blockwise"]
