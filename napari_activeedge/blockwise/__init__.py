"""The pipeline over blocks of a volume too large for memory, on Dask."""

from .planning import Blocks
from .segmenting import segment_blockwise
from .storing import prepare_blockwise
