"""Points and skeletons in files: synapses, seeds and tracings."""

from .points import Points, read_seeds, read_synapses
from .positions import labels_at
from .tracings import is_tracing, read_tracings, write_skeletons
from .trees import Tree
